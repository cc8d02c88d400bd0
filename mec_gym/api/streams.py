"""The separate streams of instances, for tests, validation, training and the benchmark."""

import dataclasses
from collections.abc import Iterator

import numpy as np

from mec_gym.core.generation import draw_batch, validate
from mec_gym.core.model import Model
from mec_gym.core.scenario import Scenario
from mec_gym.errors import InputError, unknown, within
from mec_gym.kernels.arrays import Data
from mec_gym.kernels.rng import named_key, subkeys
from mec_gym.schema.arguments import read_count, read_seed
from mec_gym.schema.instances import Instances
from mec_gym.schema.limits import at_most

STREAMS = ("test", "validation", "train", "benchmark")
_CHUNK_VALUES = 2**20


def generate_batches(
    problem: Model[Data],
    count: int,
    scenario: Scenario,
    seed: int,
    stream: str,
    most_values: int | None = None,
) -> Iterator[Instances[Data]]:
    """The instances of `generate`, a few at a time."""
    count, seed = read_count(count), read_seed(seed)
    if stream not in STREAMS:
        raise unknown("stream", stream, STREAMS)
    key, in_order = named_key(stream, seed), stream == "test"
    if in_order and count > (scenario.set_size or count):
        raise InputError(f"count: it is {count:,}, but the set has {scenario.set_size:,} instances")
    own = dataclasses.replace(scenario, stream=stream)
    values = sum(array.size for array in draw_batch(problem, own, np.array([key])))
    if most_values is not None:
        at_most("count x values of an instance", count * values, most_values)
    size = 1 if scenario.loose_sizes else max(1, _CHUNK_VALUES // values)
    for first in range(0, count, size):
        rows = np.arange(first, min(count, first + size))
        data = draw_batch(problem, own, subkeys(key, rows), rows if in_order else None)
        with within("the scenario draws a bad value"):
            validate(problem, data)
        yield Instances(problem.name, data, scenario)
