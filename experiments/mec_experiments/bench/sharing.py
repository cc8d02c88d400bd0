"""What the planner and the bound of a model with `shared` cost."""

import contextlib
import functools
import runpy
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from mec_experiments.bench.declared import declared_models
from mec_experiments.bench.timing import (
    figure,
    peak_bytes,
    processor_seconds,
    seconds,
    spread,
    verdict,
)
from mec_experiments.starters.writing import source_of
from mec_experiments.tables.table import Table
from mec_gym.api.problem import Problem
from mec_gym.declared.model import Declared
from mec_gym.kernels.arrays import Array, NamedArrays
from mec_gym.kernels.threads import core_count
from mec_gym.planning.pricing import Pricing
from mec_gym.planning.relaxation import Prices, Relaxation
from mec_gym.planning.study import study_of
from mec_gym.registry.registering import unregister
from mec_gym.schema.instances import Instances

_INSTANCES = 50
_PLAIN_PPO = {"steps": 2_000_000, "envs": 768, "matrix_rate": 0, "validation_count": 32}


def _padded(ends: Array) -> tuple[Array, Array]:
    """The parts of each item, as a rectangle of their places; and which of those are real."""
    lengths = np.diff(ends := ends.astype(np.int64))
    steps = np.arange(lengths.max())
    return (ends[:-1, None] + steps).clip(0, ends[-1] - 1), steps < lengths[:, None]


def numpy_induction(relaxed: Relaxation, prices: Prices) -> Callable[[], Array]:
    """The induction on the same table, in rectangular arrays. It gives the first slot's values."""
    table, shape = relaxed.solved.table, relaxed.shape
    tolls = relaxed.charges(prices.shares, prices.tolls).tolls
    actions, legal = (a.reshape(*shape[:4], -1) for a in _padded(relaxed.solved.sorted.action_ends))
    (branches, drawn), (options, offered) = _padded(table.branch_ends), _padded(table.option_ends)
    corners, reached = _padded(table.corner_ends)
    stages = []
    for stage in range(shape.stages):
        branch = branches[actions[:, stage]]
        option = options[branch]
        loss = table.loss[option] + np.einsum("a...k,ak->a...", table.spent[option], tolls)
        paid = table.paid[option][..., relaxed.slices.field] * table.needs[branch][..., None, :]
        weights, points = (table.weight[corners] * reached)[option], table.point[corners][option]
        loss = np.where(offered[branch], loss, np.inf)
        stages.append((loss, paid, points, weights, drawn[actions[:, stage]], legal[:, stage]))

    def induce() -> Array:
        values = np.zeros((shape.points, shape.agents))
        for slot in reversed(range(relaxed.slots)):
            loss, paid, points, weights, real, allowed = stages[min(slot, shape.stages - 1)]
            later = np.einsum("...c,...c->...", values.take(points), weights)
            least = (loss + np.einsum("...e,e->...", paid, prices.shares[slot]) + later).min(
                axis=-1
            )
            best = np.where(allowed, np.where(real, least, 0).sum(axis=-1), np.inf).min(axis=-1)
            values = np.einsum("aps,sa->pa", best, relaxed.noise.seen_weights)
        return values

    return induce


def _pricing(model: Declared, instances: Instances[NamedArrays]) -> Pricing:
    return study_of(model, instances.data, instances.origin, 1.0, core_count()).pricing


def _against_numpy(pricing: Pricing, relaxed: Relaxation, repeats: int) -> list[float]:
    prices = pricing.prices.stretched(relaxed.slots)
    plain, charges = numpy_induction(relaxed, prices), relaxed.charges(*prices[:2])
    np.testing.assert_allclose(relaxed.solved.solve(charges)[0], plain(), 1e-9)
    return [seconds(plain) / seconds(lambda: relaxed.solved.solve(charges)) for _ in range(repeats)]


def _row(problem: Problem[NamedArrays], model: Declared, repeats: int) -> list[str]:
    from mec_agents import train  # loads torch

    for name in ("best", "bound"):  # compiles
        problem.solve(problem.generate(1, horizon=2), name, budget=0.1)
    instances = problem.generate(_INSTANCES)
    both_s = seconds(lambda: [problem.solve(instances, name) for name in ("best", "bound")])
    with tempfile.TemporaryDirectory() as folder:
        run = functools.partial(train, algo="ippo", settings=_PLAIN_PPO, progress=False)
        share = both_s / seconds(lambda: run(problem.name, Path(folder, "run")))
    pricing = _pricing(model, instances)
    relaxed = Relaxation(pricing.dynamics, instances.data, 0, pricing.method, True)
    gains, costs = _against_numpy(pricing, relaxed, repeats), []
    for factor in (1, 10):
        sized = problem.generate(
            1, problem.scenario(**{str(model.agents): factor * relaxed.shape.agents})
        )
        bound = functools.partial(_pricing(model, sized).bound, sized.data, 0)
        costs.append((min(processor_seconds(bound)[0] for _ in range(2)), peak_bytes(bound)))
    time, memory = np.divide(costs[1], costs[0])
    return [
        *(problem.name, spread(gains), verdict(gains, 10)),
        *(figure(share), verdict([share], 1, at_most=True)),
        *(figure(time), figure(memory), verdict([max(time, memory)], 12, at_most=True)),
    ]


@contextlib.contextmanager
def _template(template: str) -> Iterator[None]:
    with tempfile.TemporaryDirectory() as folder:
        name = f"{template.replace('-', '_')}_template"
        (path := Path(folder, "model.py")).write_text(source_of(template, name), "utf-8")
        runpy.run_path(str(path))
    try:
        yield
    finally:
        unregister(name)


def sharing_table(repeats: int) -> Table:
    """Each registered model that has the bound of `shared`; or if there is none, the templates."""
    with contextlib.ExitStack() as stack:
        if not any(problem.shared is not None for problem, _ in declared_models()):
            for template in ("three-tier", "queues", "caching"):
                stack.enter_context(_template(template))
        own = (p for p, _ in declared_models() if p.shared is not None and "bound" in p.solvers)
        rows = [_row(problem, problem.model, repeats) for problem in own]
    columns = [
        *("problem", "induction, times NumPy's speed", "target"),
        *(f"best and bound on {_INSTANCES} instances, in trainings of plain PPO", "target"),
        *("a bound's time at 10x the agents", "its memory", "target"),
    ]
    note = (
        "NumPy solves the same table, in rectangular arrays. best and bound include their fitting."
    )
    return Table("Shared resources", columns, rows, [note])
