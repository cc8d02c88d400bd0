"""How close the references come to the optimum, and what they cost."""

import numpy as np

import mec_gym
from mec_experiments.bench.environments import gap_rate
from mec_experiments.bench.timing import figure, processor_seconds, spread, verdict
from mec_experiments.tables.rows import mean_of
from mec_experiments.tables.statistics import over_instances
from mec_experiments.tables.table import Table, duration, interval, percent, share_text
from mec_gym.benchmark.sets import SIZES, set_path

_INSTANCES = 20  # for each repeat
_DAYS = 4


def _sets() -> list[tuple[str, str, int]]:
    return [
        (name, scenario, size)
        for name in mec_gym.list_problems()
        for scenario in mec_gym.get_problem(name).presets
        for size in SIZES
        if not mec_gym.get_problem(name).sequential and set_path(name, scenario, size, 1).is_file()
    ]


def bounds_table(repeats: int) -> Table:
    """`best` at its default budget, on the first instances of every set."""
    rows = []
    for name, scenario, size in _sets():
        problem, frozen = mec_gym.get_problem(name), mec_gym.load_benchmark(name, scenario, size)
        instances = frozen.instances[: _INSTANCES * repeats]
        problem.solve(instances[:1], "best")  # compiles
        spent_s, best = processor_seconds(problem.solve, instances, "best")
        to_bound = -mean_of(problem.gap(instances, best.bound, best.objective))
        stored = mean_of(problem.gap(instances, frozen.best[: len(instances)], best.objective))
        target = verdict([100 * to_bound], 1, at_most=True)
        cells = [share_text(best.optimal.mean()), percent(to_bound), target, percent(stored)]
        rows.append([f"{name} {scenario} {size}x", *cells, duration(spent_s / len(instances))])
    columns = ["set", "proven", "gap to the bound", "target, in %", "the stored best's gap", "time"]
    note = f"On the first {_INSTANCES * repeats} instances of each set, or all if it has fewer."
    return Table("best and its bound", columns, rows, [note])


def planners_table(repeats: int) -> Table:
    """The planners of `online` against `priced`, on `steady` days of 20 s."""
    problem, rows = mec_gym.get_problem("online"), []
    days = problem.generate(_DAYS * repeats, horizon_s=20)
    problem.solve(problem.generate(1, horizon_s=0.5), "rollout")  # compiles
    priced = problem.solve(days, "priced").objective
    for name, target in (("hindsight", 13), ("rollout", 2)):
        spent_s, solution = processor_seconds(problem.solve, days, name)
        saved = -problem.gap(days, solution.objective, priced)
        cells = [interval(over_instances(saved)), verdict([100 * saved.mean()], target)]
        rows.append([name, *cells, duration(spent_s / len(days))])
    columns = ["planner", "cost below priced", "target, in %", "time for a day"]
    return Table("Planners", columns, rows, [f"{len(days)} days; brackets hold 95% intervals."])


def gap_reward_table(repeats: int) -> Table:
    """The gap reward on `cooperative`, with its usual expert and with a quick one."""
    env_id = "mec_gym/Cooperative-v0"
    usual, quick = np.array(
        [(gap_rate(env_id), gap_rate(env_id, expert="tuned-rule")) for _ in range(repeats)]
    ).T
    row = [*(figure(float(np.median(rates))) for rates in (usual, quick)), spread(quick / usual)]
    columns = ["steps/s with relax-round", "with tuned-rule", "speed-up", "target"]
    return Table("The gap reward on cooperative", columns, [[*row, verdict(quick / usual, 10)]])
