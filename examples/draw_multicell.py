"""Draw the README's picture: three answers to the benchmark's most typical multicell instance."""

import sys

import numpy as np
from matplotlib.figure import Figure

import mec_gym
from mec_agents import run_policy, shipped_policy

problem, instances = (
    mec_gym.get_problem("multicell"),
    mec_gym.load_benchmark("multicell").instances[:100],
)
solutions = {
    "hJTORA": problem.solve(instances, "hjtora"),
    "learned": run_policy(shipped_policy("multicell"), instances),
    "optimum": problem.solve(instances, "exact"),
}
utility = np.array([solution.objective for solution in solutions.values()])
share = utility / utility[-1]
k = int(np.abs(share - share.mean(axis=1, keepdims=True)).sum(axis=0).argmin())

figure = Figure(figsize=(10, 3.1), layout="compressed")
for axes, (name, solution) in zip(
    figure.subplots(1, 3, sharey=True), solutions.items(), strict=True
):
    problem.picture(
        axes, instances[k].data, {key: v[k : k + 1] for key, v in solution.decision.items()}
    )
    axes.set_title(f"{name}: utility {solution.objective[k]:.2f}")
    axes.label_outer()
    axes.get_legend().set_visible(name == "optimum")
figure.savefig(sys.argv[1] if len(sys.argv) > 1 else "multicell.png", dpi=110)
