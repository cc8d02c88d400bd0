"""Tune the prices of `priced` and the V of `lyapunov` on validation days, and print the grids.

python -m mec_experiments.tuning.online
"""

import itertools

import numpy as np

import mec_gym

DAYS = 64
GRIDS = {
    "priced": {
        "band_price": (0.5, 0.6, 0.7, 0.9, 1.1, 1.3, 1.6),
        "server_price": (0, 1.5, 3, 4.5, 6),
    },
    "lyapunov": {"lyapunov_v": (0.5, 1, 1.5, 2, 3, 5)},
}


def main() -> None:
    problem = mec_gym.get_problem("online")
    for scenario, (solver, grid) in itertools.product(problem.presets, GRIDS.items()):
        points = [
            dict(zip(grid, values, strict=True)) for values in itertools.product(*grid.values())
        ]
        days = (problem.generate(DAYS, scenario, stream="validation", **point) for point in points)
        costs = np.array([problem.solve(day, solver).objective.mean() for day in days])
        print(f"{scenario}, {solver}: {points[costs.argmin()]} costs {costs.min():.1f}")
        print(costs.reshape([len(values) for values in grid.values()]).round(1), flush=True)


if __name__ == "__main__":
    main()
