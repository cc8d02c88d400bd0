"""Draw the picture on each problem's page: the expert's decision on one instance."""

import sys
from pathlib import Path

from matplotlib.figure import Figure

import mec_gym

FOLDER = Path(__file__).parents[1] / "problems"
SETTINGS = {
    "makespan": {"scenario": "hard", "users": 8},
    "flowshop-energy": {"scenario": "hard", "users": 8},
    "vm-rate": {"scenario": "hard", "users": 12},
    "vm-energy": {"scenario": "hard", "users": 12},
    "wireless-powered": {"users": 10},
    "harvesting": {"scenario": "hard", "horizon": 100},
    "online": {"horizon_s": 5},
    "stable-queues": {"scenario": "light", "horizon": 100},
    "uav": {"scenario": "hard"},
}

SOLVERS = {"uav": "chase"}  # whose expert does not fly

for name in sys.argv[1:] or mec_gym.list_problems():
    problem = mec_gym.get_problem(name)
    instance = problem.generate(1, **SETTINGS.get(name, {}))
    figure = Figure(figsize=(7, 3.8), layout="constrained")
    problem.picture(
        figure.add_subplot(),
        instance.data,
        problem.solve(instance, SOLVERS.get(name, "expert")).decision,
    )
    figure.savefig(FOLDER / f"{name}.png", dpi=100)
