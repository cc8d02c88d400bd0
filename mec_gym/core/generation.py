"""Drawing a problem's instances from a scenario."""

import dataclasses
from typing import Any

import numpy as np

from mec_gym.core.model import Model
from mec_gym.core.scenario import INSTANCE_SET, Scenario
from mec_gym.errors import within
from mec_gym.kernels.arrays import Array, Data
from mec_gym.kernels.rng import Draws, sized


def _draw(model: Model[Data], scenario: Scenario, draws: Draws) -> Data:
    return model._extended(model.draw(scenario, sized(draws, scenario.sizes)), scenario, draws)


def draw_batch(
    model: Model[Data], scenario: Scenario, keys: Array, rows: Array | None = None
) -> Data:
    """`Model.draw`, with the fields of the scenario's set of instances if it has one. Without
    `rows`, each key picks its member of the set."""
    if scenario.ranges:
        if len(keys) > 1:
            scenario.expect_one_size("a batch")
        if INSTANCE_SET in scenario.ranges and rows is not None:
            group, row = scenario.ranges[INSTANCE_SET].places[rows[0]]
            scenario, rows = one_group(scenario, group), np.array([row])
        parts = [
            draw_batch(
                model,
                sample_ranges(model, scenario, key),
                key,
                None if rows is None else rows[k : k + 1],
            )
            for k, key in enumerate(keys[:, None])
        ]
        return model.data_type(*map(np.concatenate, zip(*parts, strict=True)))
    draws, members = Draws(keys), scenario.members
    if members is None:
        return _draw(model, scenario, draws)
    rows = draws.integers("instance", scenario.set_size or 1) if rows is None else rows
    given = {name: values[rows] for name, values in members.items()}
    if given.keys() != model.fields.keys():
        data = _draw(model, dataclasses.replace(scenario, given=given), draws)
        given = dict(zip(model.fields, data, strict=True)) | given
    return model.data_type(*(given[name] for name in model.fields))


def one_group(scenario: Scenario, group: int) -> Scenario:
    """A scenario with a `MixedSet`, cut down to one of its groups."""
    ranges = dict(scenario.ranges)
    mixed = ranges.pop(INSTANCE_SET)
    values = scenario.values | mixed.sizes[group] | {INSTANCE_SET: mixed.groups[group]}
    return dataclasses.replace(scenario, values=values, sizes=mixed.sizes[group], ranges=ranges)


def sample_ranges(model: Model[Data], scenario: Scenario, key: Array) -> Scenario:
    """The scenario with one value from each of its ranges, for an array of one key."""
    if (mixed := scenario.ranges.get(INSTANCE_SET)) is not None:
        member = Draws(key).integers("group", len(mixed.places)).item()
        scenario = one_group(scenario, mixed.places[member, 0])
    if not scenario.ranges:
        return scenario
    drawn = scenario.from_ranges(Draws(key))
    values = scenario.values | drawn
    sizes = model.derive_sizes({axis: values[axis] for axis in scenario.sizes if axis in values})
    return dataclasses.replace(
        scenario, overrides=scenario.overrides | drawn, values=values, sizes=sizes, ranges={}
    )


def validate(model: Model[Data], data: Data) -> None:
    """Refuse instances whose fields are out of range or do not fit together."""
    for (name, field), array in zip(model.fields.items(), data, strict=True):
        with within(name):
            field.check(array)
    model.check_together(data)


def tunables_of(model: Model[Data]) -> dict[str, Any]:
    """By algorithm, the scenario parameters that only it reads, with the values to try."""
    return {
        name: solver.parameters for name, solver in model.algorithms.items() if solver.parameters
    }


def changed_parameters(model: Model[Data], scenario: Scenario, preset: Scenario) -> list[str]:
    """The parameters in which a scenario differs from a preset, except those of algorithms."""
    tunable = {name for grids in tunables_of(model).values() for name in grids}
    return [name for name in scenario.changes_from(preset) if name not in tunable]
