"""Fit the weights of `tuned-rule` that ship, on validation instances.

python -m mec_experiments.tuning.rules [PROBLEM ...]
"""

import json
import sys

import mec_gym
from mec_gym.core.episodes import open_episodes
from mec_gym.core.sequential import shortened
from mec_gym.files.atomic import write_file
from mec_gym.search.linear_rule import fit_rule, rule_file

_STEPS = 12_000_000
_ROUNDS = 80


def fit(name: str) -> None:
    """Write the weights of each of a problem's presets."""
    problem, weights = mec_gym.get_problem(name), {}
    for preset in problem.presets:
        short = shortened(problem, 0.5)  # as the policies' days
        scenario = problem.scenario(preset, **short)
        layout = open_episodes(problem, problem.generate(1, scenario).data, 1).layout
        fitted = fit_rule(problem, scenario, _STEPS * layout.size, _ROUNDS)
        rounded = (float(f"{weight:.5g}") for weight in fitted / abs(fitted).max())
        weights[preset] = dict(zip(layout.features, rounded, strict=True))
        print(name, preset, weights[preset], flush=True)
    write_file(rule_file(problem), json.dumps({name: weights}, indent=1) + "\n")


if __name__ == "__main__":
    ruled = [n for n in mec_gym.list_problems() if "tuned-rule" in mec_gym.get_problem(n).solvers]
    for problem_name in sys.argv[1:] or ruled:
        fit(problem_name)
