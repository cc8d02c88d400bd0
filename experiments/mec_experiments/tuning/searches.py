"""Tune `anneal`, `genetic` and `swarm` on validation instances, with as many settings for each.

    python -m mec_experiments.tuning.searches [METHOD ...]

One setting serves every problem, so each is ranked by the geometric mean of its gaps.
"""

import functools
import itertools
import sys
from typing import Any

import numpy as np

import mec_gym
from mec_gym.core.solver import Effort
from mec_gym.schema.instances import instance_keys
from mec_gym.search.anneal import anneal
from mec_gym.search.driver import search
from mec_gym.search.genetic import genetic
from mec_gym.search.swarm import swarm

GRIDS: dict[Any, dict[str, tuple[float, ...]]] = {
    anneal: {"first_share": (0.01, 0.03, 0.06, 0.15), "last_share": (0.0003, 0.002, 0.01)},
    genetic: {"members": (10, 30, 90), "crossing": (0.3, 0.8), "mutation": (0.1, 0.5)},
    swarm: {"members": (5, 20), "inertia": (0.1, 0.4, 0.7), "kicks": (1, 3)},
}
SETS = (
    ("multicell", "paper"),
    ("multicell", "hard"),
    ("cooperative", "hard"),
    ("vm-rate", "hard"),
    ("makespan", "hard"),
)
_COUNT = 40
_FLOOR = 1e-3  # a smaller gap counts as solved


def main(names: list[str]) -> None:
    """Print the mean gap to `best` of each setting on each set."""
    cases = []
    for name, scenario in SETS:
        problem = mec_gym.get_problem(name)
        instances = problem.generate(_COUNT, scenario, stream="validation")
        cases.append((problem, instances, problem.solve(instances, "best").objective))
    for method, grid in GRIDS.items():
        for values in itertools.product(*grid.values()) if method.__name__ in names else ():
            setting, gaps = dict(zip(grid, values, strict=True)), []
            for problem, instances, best in cases:
                effort = Effort(instance_keys(instances.data, 0))
                found = search(
                    functools.partial(method, **setting), problem, instances.data, effort
                )
                gaps.append(
                    problem.gap(instances, problem.assess(instances, found).objective, best).mean()
                )
            merit = np.exp(np.log(np.add(gaps, _FLOOR)).mean())
            print(method.__name__, setting, f"{merit:.3%}", *(f"{g:.2%}" for g in gaps), flush=True)


if __name__ == "__main__":
    main(sys.argv[1:] or [method.__name__ for method in GRIDS])
