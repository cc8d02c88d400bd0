"""Xing et al., Figures 2 to 4."""

import mec_gym
from mec_experiments.figures.sampling import add_solvers
from mec_experiments.reports.canvas import Claim, Figure, Panel

_PROBLEM = mec_gym.get_problem("cooperative")
_SCHEMES = (
    "relax-round",
    "random-search",
    "fastest-helper",
    "best-channel",
    "random",
    "all-local",
    "exact",
)
_LATENCY = "Mean latency (ms)"


def figure_2(trials: int) -> Figure:
    panel, budgets = Panel("Energy budget (dB re 1 J)", _LATENCY, log_y=True), range(-20, 1, 4)
    for db in budgets:
        add_solvers(
            panel, db, _PROBLEM.generate(trials, energy_budget_j=10 ** (db / 10)), _SCHEMES, 1e3
        )
    wins = [db for db in budgets if panel.ratio("fastest-helper", "random", db) < 1]
    claims = (
        Claim(
            "relax-round against random-search, 1 J",
            "a negligible gap",
            f"{panel.ratio('relax-round', 'random-search', 0) - 1:+.1%}",
        ),
        Claim(
            "fastest-helper beats random",
            "above -8.5 dB",
            f"from {wins[0]} dB" if wins else "nowhere",
        ),
    )
    return Figure([panel], claims)


def figure_3(trials: int) -> Figure:
    panel = Panel("Helpers' speed (GHz)", _LATENCY, log_y=True)
    for ghz in (1.0, 1.5, 2.0, 2.5, 3.0):
        add_solvers(
            panel, ghz, _PROBLEM.generate(trials, tasks=6, helper_hz=ghz * 1e9), _SCHEMES, 1e3
        )
    shares = ", ".join(
        f"{panel.series['best-channel'][ghz].infeasible:.0%} at {ghz:g} GHz"
        for ghz in (2.0, 2.5, 3.0)
    )
    return Figure([panel], (Claim("best-channel breaks a budget", "above 2 GHz", shares),))


def figure_4(trials: int) -> Figure:
    panel, sizes = Panel("Tasks", _LATENCY, log_y=True), range(4, 13, 2)
    for tasks in sizes:
        add_solvers(
            panel,
            tasks,
            _PROBLEM.generate(trials, tasks=tasks, helpers=4, energy_budget_j=0.1),
            _SCHEMES,
            1e3,
        )
    wins = sum(panel.ratio("best-channel", "all-local", tasks) < 1 for tasks in sizes)
    return Figure(
        [panel],
        (Claim("best-channel beats all-local", "at every size", f"at {wins} of {len(sizes)}"),),
    )


FIGURES = (figure_2, figure_3, figure_4)
