"""The instances that a batch of environments plays, drawn ahead in bulk."""

from typing import Generic

import numpy as np

from mec_gym.core.generation import draw_batch, validate
from mec_gym.core.model import Model
from mec_gym.core.scenario import Scenario
from mec_gym.errors import InputError, within
from mec_gym.kernels.arrays import Array, Data, rebuilt
from mec_gym.kernels.jit import small_kernel
from mec_gym.kernels.rng import Draws, subkeys
from mec_gym.moved import renamed_attributes
from mec_gym.schema.instances import Instances, firm_sizes, padded
from mec_gym.schema.limits import BATCH_VALUES, at_most

_AHEAD_INSTANCES = 128
_AHEAD_VALUES = 2**21
_CHUNK_VALUES = 2**16  # a generator's temporary arrays then stay in the processor's cache


@small_kernel
def _take_turns(started: Array, drawn: Array, depth: int, envs: Array, rows: Array) -> bool:
    """Count an episode for each environment, and write its row. False if one is not drawn yet."""
    ready = True
    for k in range(len(envs)):
        e = envs[k]
        rows[k], ready = started[e] % depth * len(started) + e, ready and started[e] < drawn[e]
        started[e] += 1
    return ready


class InstanceSampler(Generic[Data]):
    """A table with a ring of upcoming instances for each environment, and one row for a given
    instance.

    Episode k of an environment depends on the environment's key and on k, not on when it was drawn.
    `in_order`, the environments take the given instances in turn, and then start over.
    """

    _in_order = False  # for older pickles

    def __init__(
        self,
        problem: Model[Data],
        source: Scenario | Instances[Data],
        envs: int,
        in_order: bool = False,
    ) -> None:
        self._source, self._envs, self._in_order = source, envs, in_order
        self._problem = problem
        if isinstance(source, Instances) and len(source) == 0:
            raise InputError("instances: the batch is empty")
        if isinstance(source, Scenario):
            source.expect_one_size("an environment")
        elif in_order and len(source) % envs:
            raise InputError(
                f"in_order: {envs} environments cannot share {len(source)} instances equally, so "
                "some would be played more often than others"
            )
        sample = self._draw(np.zeros(1, np.uint64), np.zeros(1, np.int64))
        with within("the scenario draws a bad value"):
            validate(problem, sample)
        values = sum(array.size for array in sample)
        at_most("environments x values of an instance", 2 * envs * values, BATCH_VALUES)
        wanted = max(4, _AHEAD_INSTANCES // envs)
        self._depth = max(1, min(wanted, _AHEAD_VALUES // (envs * values)))
        self._chunk = max(1, _CHUNK_VALUES // values)
        rows = (self._depth + 1) * envs
        self.data = rebuilt(sample, [np.repeat(array, rows, axis=0) for array in sample])
        # Freeing one large block tells glibc to keep such memory. Otherwise it hands the
        # generator's temporary arrays back to the system, and faults them in again each time.
        np.empty(_AHEAD_VALUES)
        self._keys = np.zeros(envs, np.uint64)
        self._started = np.zeros(envs, np.int64)
        self._drawn = np.zeros(envs, np.int64)

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update(renamed_attributes(state))

    @property
    def source(self) -> Scenario | Instances[Data]:
        """What the instances are drawn from."""
        return self._source

    def seed(self, envs: Array, keys: Array) -> None:
        """Start new streams for these environments."""
        self._keys[envs] = keys
        self._started[envs] = self._drawn[envs] = 0

    def next_rows(self, envs: Array) -> Array:
        """The rows of the environments' next instances."""
        rows = np.empty(len(envs), np.int64)
        if not _take_turns(self._started, self._drawn, self._depth, envs, rows):
            self._refill()
        return rows

    def given_rows(self, envs: Array, instances: Instances) -> Array:
        """Store one instance for all these environments, or one for each, and return their rows."""
        own = Instances(self._problem.name, self.data)
        if firm_sizes(instances.data) != firm_sizes(own.data):
            raise InputError(
                f"the instance has {instances.describe()}, but this environment's spaces are for "
                f"{own.describe()}; build it with gym.make(id, instances=instance)"
            )
        if len(instances) not in (1, len(envs)):
            raise InputError(f"give 1 or {len(envs)} instances, not {len(instances)}")
        rows = self._depth * self._envs + envs
        fitted = []
        for (name, field), array, given in zip(
            own.fields.items(), self.data, instances.data, strict=True
        ):
            with within(
                f"build the environment with gym.make(id, instances=instance), for its {name}"
            ):
                fitted.append(padded(given, array.shape[1]) if field.padded else given)
        for array, given in zip(self.data, fitted, strict=True):
            array[rows] = given
        return rows

    def _refill(self) -> None:
        # A stream's first instance comes alone, since many callers reseed before every episode.
        until = np.where(self._started <= 1, self._started, self._started - 1 + self._depth)
        episodes = self._drawn + np.arange(self._depth)[:, None]
        ahead, envs = np.nonzero(episodes < until)
        episode = episodes[ahead, envs]
        keys, turns = subkeys(self._keys[envs], episode), episode * self._envs + envs
        rows = episode % self._depth * self._envs + envs
        for start in range(0, len(rows), self._chunk):
            part = slice(start, start + self._chunk)
            for array, new in zip(self.data, self._draw(keys[part], turns[part]), strict=True):
                array[rows[part]] = new
        self._drawn = np.maximum(self._drawn, until)

    def _draw(self, keys: Array, turns: Array) -> Data:
        if isinstance(self._source, Instances):
            count = len(self._source)
            picked = turns % count if self._in_order else Draws(keys).integers("instance", count)
            return self._source[picked].data
        return draw_batch(self._problem, self._source, keys)
