"""How close the references come to the optimum, and what they cost."""

import numpy as np

import mec_gym
from mec_experiments.bench.environments import gap_rate, random_legal
from mec_experiments.bench.timing import figure, processor_seconds, spread, verdict
from mec_experiments.tables.rows import mean_of
from mec_experiments.tables.statistics import over_instances
from mec_experiments.tables.table import Table, duration, interval, percent, share_text
from mec_gym.benchmark.sets import SIZES, set_path
from mec_gym.envs.batch import Batch
from mec_gym.kernels.arrays import Data
from mec_gym.schema.instances import Instances

_INSTANCES = 20  # for each repeat
_DAYS = 4
_MOST_LABELLED, _SOLVING_S = 256, 0.3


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


def _labelling(name: str, instances: Instances[Data]) -> tuple[float, int]:
    """The processor time that all regrets of an episode of random play on each instance take, and
    the number of states."""
    batch, random = (
        Batch(name, len(instances), instances=instances, threads=1),
        np.random.default_rng(0),
    )
    batch.restart(batch.all_envs, instances)
    board, spent_s, states = batch.episodes.board, 0.0, 0
    while not board.done.all():
        spent_s += processor_seconds(batch.regrets)[0]
        states += int((~board.done).sum())
        batch.step(random_legal(random, board.mask))
    return spent_s, states


def regrets_table(repeats: int) -> Table:
    """All regrets of an episode, beside one `best` on its instance."""
    rows = []
    for name in mec_gym.list_problems():
        problem = mec_gym.get_problem(name)
        for scenario in () if problem.sequential else problem.presets:
            instances = problem.generate(_MOST_LABELLED, scenario)
            _labelling(name, instances[:2])  # compiles
            solve_s = processor_seconds(problem.solve, instances[:4], "best", threads=1)[0] / 4
            instances = instances[: max(4, int(_SOLVING_S / solve_s))]
            ratios, rates = [], []
            for _ in range(repeats):
                spent_s, states = _labelling(name, instances)
                ratios.append(
                    spent_s / processor_seconds(problem.solve, instances, "best", threads=1)[0]
                )
                rates.append(states / spent_s)
            cells = [spread(ratios), verdict(ratios, 10, at_most=True), figure(np.median(rates))]
            rows.append([f"{name} {scenario}", str(len(instances)), *cells])
    columns = ["problem", "episodes at once", "solves", "target", "labelled states a second"]
    note = "Under random play, on one thread. The solve of the whole instance is counted too."
    return Table("All regrets of an episode", columns, rows, [note])
