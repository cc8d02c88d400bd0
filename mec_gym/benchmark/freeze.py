"""Write the missing sets of the current benchmark version. A set that exists is never changed.

python -m mec_gym.benchmark.freeze [PROBLEM ...]
"""

import sys

from mec_gym.benchmark.sets import FORMAT, SIZES, VERSION, checksum, set_path
from mec_gym.files.atomic import plain, write_json
from mec_gym.registry import get_problem, list_problems

INSTANCES = {1: 1000, 2: 100, 4: 100}
DAYS = {1: 100, 2: 30, 4: 30}


def freeze(name: str, scenario: str, size: int) -> None:
    problem = get_problem(name)
    overrides = problem.enlarge(problem.scenario(scenario), size) if size > 1 else {}
    count = (DAYS if problem.episodes.truncates else INSTANCES)[size]
    instances = problem.generate(count, scenario, size, "benchmark", **overrides)
    solution = problem.solve(instances, problem.reference)
    document = {
        "format": FORMAT,
        "seed": size,
        "overrides": overrides,
        "checksum": checksum(instances),
        "reference": problem.reference,
        "best": solution.objective,
        "bound": solution.bound,
        "optimal": solution.optimal.astype(int),
    }
    write_json(set_path(name, scenario, size, VERSION), plain(document))
    print(f"{name} {scenario} x{size}: {solution.optimal.mean():.0%} proven", flush=True)


if __name__ == "__main__":
    for name in sys.argv[1:] or list_problems():
        for scenario in get_problem(name).presets:
            for size in SIZES:
                if not set_path(name, scenario, size, VERSION).exists():
                    freeze(name, scenario, size)
