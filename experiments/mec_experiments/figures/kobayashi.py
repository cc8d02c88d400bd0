"""Kobayashi and Adachi, Figures 5 to 9 and 11 to 13."""

import numpy as np

import mec_gym
from mec_experiments.figures.sampling import add_bars, add_solvers, objectives, run_times_s
from mec_experiments.reports.canvas import Claim, Figure, Panel
from mec_gym.problems.makespan.solvers import bisect, order_splits
from mec_gym.schema.instances import Instances

_PROBLEM = mec_gym.get_problem("makespan")
_SCHEMES = ("johnson", "bisection", "all-offload-johnson", "all-offload", "all-local")
_USERS = (10, 20, 30, 40, 50, 100)
_TIME = "Mean completion time (s)"


def _reduction(setting: str, paper: str, ratio: float) -> Claim:
    return Claim(f"johnson below bisection in series, {setting}", paper, f"{1 - ratio:.1%}")


def figure_5(trials: int) -> Figure:
    """The completion time with and without the solver's own running time."""
    panel = Panel("Users", _TIME)
    for users in _USERS:
        instances = _PROBLEM.generate(trials, users=users)
        time_s = objectives(instances, "johnson")
        panel.add("johnson", users, time_s)
        panel.add("with its running time", users, time_s + run_times_s(instances, "johnson").mean())
    added = max(panel.ratio("with its running time", "johnson", users) for users in _USERS) - 1
    return Figure(
        [panel],
        (Claim("the algorithm's own time adds", "nothing visible", f"at most {added:.3%}"),),
    )


def figure_6(trials: int) -> Figure:
    """Algorithm 2's trial times on one instance, and over all as a multiple of the final time."""
    instances = _PROBLEM.generate(trials)
    trials_s, final_s = (
        bisect(instances.data, schedule=True, trials=16)[2],
        objectives(instances, "johnson"),
    )
    one = Panel("Iteration", "Trial completion time (s)", "One instance")
    every = Panel("Iteration", "Mean distance from the final time (s)", "All instances", log_y=True)
    for k in range(trials_s.shape[1]):
        one.add(
            "passes the tests" if trials_s[0, k] >= final_s[0] * (1 - 1e-9) else "fails them",
            k + 1,
            trials_s[:1, k],
        )
        every.add("johnson", k + 1, np.abs(trials_s[:, k] - final_s))
    return Figure([one, every])


def figure_7(trials: int) -> Figure:
    panel, instances = Panel("Scheme", _TIME), _PROBLEM.generate(trials)
    add_bars(panel, "10 users", instances, (*_SCHEMES, "bisection-pipelined"))
    serial, pipelined = (
        panel.value("10 users", "johnson") / panel.value("10 users", reading)
        for reading in ("bisection", "bisection-pipelined")
    )
    same = Claim("the same, with bisection under the common scorer", "-", f"{1 - pipelined:.1%}")
    return Figure([panel], (_reduction("10 users, 10 MHz", "22%", serial), same))


def figure_8(trials: int) -> Figure:
    panel = Panel("Users", _TIME, log_y=True)
    for users in _USERS:
        add_solvers(panel, users, _PROBLEM.generate(trials, users=users), _SCHEMES)
    return Figure(
        [panel], (_reduction("100 users, 10 MHz", "25%", panel.ratio("johnson", "bisection", 100)),)
    )


def figure_9(trials: int) -> Figure:
    panels = {
        users: Panel("Bandwidth (MHz)", _TIME, f"{users} users", log_y=True) for users in (10, 100)
    }
    for users, panel in panels.items():
        for mhz in (10, 20, 50, 100):
            add_solvers(
                panel, mhz, _PROBLEM.generate(trials, users=users, bandwidth_hz=mhz * 1e6), _SCHEMES
            )
    return Figure(
        list(panels.values()),
        (_reduction("100 users, 100 MHz", "48%", panels[100].ratio("johnson", "bisection", 100)),),
    )


def figure_11(trials: int) -> Figure:
    panel, speeds = Panel("Server speed (GHz)", _TIME, log_y=True), range(5, 31, 5)
    for duplex in ("tdd", "fdd"):
        for ghz in speeds:
            instances = _PROBLEM.generate(trials, duplex=duplex, server_hz=ghz * 1e9)
            for solver in ("johnson", "all-offload-johnson"):
                panel.add(f"{solver}, {duplex.upper()}", ghz, objectives(instances, solver))
    wins = sum(panel.ratio("johnson, TDD", "johnson, FDD", ghz) < 1 for ghz in speeds)
    return Figure(
        [panel],
        (Claim("TDD is faster than FDD", "at every server speed", f"at {wins} of {len(speeds)}"),),
    )


def figure_12(trials: int) -> Figure:
    panel, tdd_s = (
        Panel("Uplink share of the band (no unit)", _TIME),
        objectives(_PROBLEM.generate(trials), "johnson"),
    )
    shares = [k / 10 for k in range(1, 10)]
    for share in shares:
        panel.add(
            "johnson, FDD",
            share,
            objectives(_PROBLEM.generate(trials, duplex="fdd", uplink_share=share), "johnson"),
        )
        panel.add("johnson, TDD", share, tdd_s)
    best = min(shares, key=lambda share: panel.value("johnson, FDD", share))
    return Figure([panel], (Claim("the best uplink share under FDD", "0.5", str(best)),))


def _quantised_s(instances: Instances) -> np.ndarray:
    """Johnson's split rounded down to whole kilobits."""
    bits = np.floor(_PROBLEM.solve(instances, "johnson").decision["offload_bits"] / 1e3) * 1e3
    rows = np.arange(len(bits))
    return _PROBLEM.score(
        instances.data,
        rows,
        {"order": order_splits(instances.data, rows, bits), "offload_bits": bits},
    )


def figure_13(trials: int) -> Figure:
    panel = Panel("Users", _TIME)
    for users in (2, 3):
        instances = _PROBLEM.generate(trials, users=users)
        add_solvers(panel, users, instances, ("exact", "johnson"))
        panel.add("johnson, in whole kbit", users, _quantised_s(instances))
    return Figure(
        [panel],
        (
            Claim(
                "johnson above the optimum, 3 users",
                "slightly",
                f"{panel.ratio('johnson', 'exact', 3) - 1:.1%}",
            ),
        ),
    )


FIGURES = (figure_5, figure_6, figure_7, figure_8, figure_9, figure_11, figure_12, figure_13)
