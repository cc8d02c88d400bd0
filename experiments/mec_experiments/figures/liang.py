"""Liang et al., Figures 2 to 5."""

from typing import Any

import mec_gym
from mec_experiments.figures.sampling import add_solvers
from mec_experiments.reports.canvas import Claim, Figure, Panel
from mec_gym.problems.vm_energy.model import least_deadline_s
from mec_gym.schema.instances import Instances

_RATE, _ENERGY = mec_gym.get_problem("vm-rate"), mec_gym.get_problem("vm-energy")
_RATE_SCHEMES = ("dinkelbach", "lp-rounding", "greedy", "all-offload")
_ENERGY_SCHEMES = ("exact", "greedy", "all-offload")
_DEGRADATIONS = [k / 20 for k in range(7)]


def figure_2(trials: int) -> Figure:
    panel = Panel("Users", "Mean sum rate (Mbit/s)")
    for users in range(4, 13):
        add_solvers(panel, users, _RATE.generate(trials, users=users), _RATE_SCHEMES, 1e-6)
    claims = [
        Claim(
            f"the optimum above {solver}, 12 users",
            stated,
            f"{panel.ratio('dinkelbach', solver, 12) - 1:.1%}",
        )
        for solver, stated in zip(_RATE_SCHEMES[1:], ("3%", "6%", "20%"), strict=True)
    ]
    peak = max(range(4, 13), key=lambda users: panel.value("all-offload", users))
    return Figure([panel], (*claims, Claim("all-offload peaks at", "10 users", f"{peak} users")))


def figure_3(trials: int) -> Figure:
    panel = Panel("Degradation factor d (no unit)", "Mean sum rate (Mbit/s)")
    for d in _DEGRADATIONS:
        add_solvers(panel, d, _RATE.generate(trials, users=10, degradation=d), _RATE_SCHEMES, 1e-6)
    return Figure(
        [panel],
        (
            Claim(
                "greedy below the optimum at d = 0",
                "0%",
                f"{1 - panel.ratio('greedy', 'dinkelbach', 0):.1%}",
            ),
        ),
    )


def _feasible_throughout(trials: int, **tightest: Any) -> Instances:
    """Draws that are feasible at the tightest point of a sweep, so that all points share them."""
    pool = _ENERGY.generate(min(200 * trials, 200_000), infeasible="keep", **tightest)
    return pool[least_deadline_s(pool.data) <= pool.deadline_s][:trials]


def _with(instances: Instances, name: str, value: float) -> Instances:
    return Instances(
        instances.problem, instances.data._replace(**{name: 0 * getattr(instances, name) + value})
    )


def figure_4(trials: int) -> Figure:
    panel, instances = (
        Panel("Deadline (ms)", "Mean device energy (mJ)"),
        _feasible_throughout(trials, deadline_s=0.03),
    )
    for ms in range(30, 51, 4):
        add_solvers(panel, ms, _with(instances, "deadline_s", ms / 1e3), _ENERGY_SCHEMES, 1e3)
    return Figure(
        [panel],
        (
            Claim(
                "greedy below all-offload at 30 ms",
                "14%",
                f"{abs(1 - panel.ratio('greedy', 'all-offload', 30)):.1%}",
            ),
        ),
    )


def figure_5(trials: int) -> Figure:
    panel = Panel("Degradation factor d (no unit)", "Mean device energy (mJ)")
    instances = _feasible_throughout(trials, degradation=_DEGRADATIONS[-2])
    for d in _DEGRADATIONS[:-1]:
        add_solvers(panel, d, _with(instances, "degradation", d), _ENERGY_SCHEMES, 1e3)
    worst = max(panel.ratio("greedy", "exact", d) for d in _DEGRADATIONS[:-1]) - 1
    return Figure([panel], (Claim("greedy above the optimum", "close", f"at most {worst:.1%}"),))


FIGURES = (figure_2, figure_3, figure_4, figure_5)
