"""Guo et al., Figures 4 and 5.

Under Rayleigh fading the energy has no finite mean, so these figures show medians.
"""

import numpy as np

import mec_gym
from mec_experiments.figures.sampling import (
    add_solvers,
    external_objectives,
    objectives,
    run_times_s,
)
from mec_experiments.reports.canvas import Claim, Figure, Panel

_PROBLEM = mec_gym.get_problem("flowshop-energy")
_SCHEMES = ("johnson", "optimal-time", "equal-time", "size-time")


def figure_4(trials: int) -> Figure:
    energy = Panel("Users", "Median weighted energy (mJ)", statistic=np.median)
    clock, worst = Panel("Users", "Time for an instance (ms)", log_y=True), 0.0
    for users in range(2, 9):
        instances = _PROBLEM.generate(trials, users=users)
        add_solvers(energy, users, instances, ("exact", "johnson"), 1e3)
        gaps = _PROBLEM.gap(
            instances, objectives(instances, "johnson"), objectives(instances, "exact")
        )
        worst = max(worst, gaps.mean())
        for solver in ("exact", "johnson"):
            clock.add(solver, users, 1e3 * run_times_s(instances, solver))
    claims = (
        Claim("Algorithm 1 above the optimal radio energy", "very close", f"at most {worst:.4%}"),
        Claim(
            "the optimum's time over Algorithm 1's, 8 users",
            "far larger",
            f"{clock.ratio('exact', 'johnson', 8):.1f} times",
        ),
    )
    return Figure([energy, clock], claims)


def figure_5(trials: int) -> Figure:
    panels = []
    sweeps = (
        ("Users", "users", range(4, 13, 2), 1),
        ("Deadline (ms)", "deadline_s", range(60, 101, 10), 1e-3),
    )
    for label, parameter, values, unit in sweeps:
        panels.append(Panel(label, "Median radio energy (mJ)", log_y=True, statistic=np.median))
        for x in values:
            instances = _PROBLEM.generate(trials, **{parameter: x * unit})  # type: ignore[arg-type]
            found = {solver: objectives(instances, solver) for solver in _SCHEMES}
            for name, energy_j in (found | external_objectives(instances)).items():
                panels[-1].add(name, x, 1e3 * (energy_j - _PROBLEM.offset(instances.data)))
    worst = max(_SCHEMES, key=lambda solver: panels[0].value(solver, 8))
    ratios = ", ".join(
        f"{solver} {panels[0].ratio(solver, 'johnson', 8):.1f}" for solver in _SCHEMES[1:]
    )
    claims = (
        Claim("the baselines' radio energy over Algorithm 1's, 8 users", "much larger", ratios),
        Claim("the worst baseline, 8 users", "size-time", worst),
    )
    return Figure(panels, claims)


FIGURES = (figure_4, figure_5)
