"""The instances on which planners are fitted and validated, and what is kept of the results."""

import hashlib
import threading
import weakref
from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar, cast

import numpy as np

from mec_gym.core.generation import draw_batch, sample_ranges
from mec_gym.core.scenario import INSTANCE_SET, Scenario
from mec_gym.core.solver import Effort
from mec_gym.declared.controller import act_by, remember
from mec_gym.declared.episodes import DeclaredEpisodes
from mec_gym.declared.model import KEY, TRACE, Declared, declares, own_part, rows_of, sizes_in
from mec_gym.errors import InputError
from mec_gym.kernels.arrays import Array, NamedArrays
from mec_gym.kernels.rng import named_key, subkeys
from mec_gym.schema.instances import sizes_of

Found = TypeVar("Found")
_KEPT, _PROBES, _PROBED_SLOTS = 32, 8, 16
_LOCK = threading.Lock()
_KNOWN: weakref.WeakKeyDictionary[Declared, dict[bytes, object]] = weakref.WeakKeyDictionary()


def is_traced(data: NamedArrays) -> bool:
    """Whether some of the noise is given."""
    return any(getattr(data, name).shape[1] for name in data._fields if name.startswith(TRACE))


def first_instance(model: Declared, scenario: Scenario | None) -> NamedArrays:
    """One that stands for a scenario."""
    key = np.array([named_key("validation", "dp")])
    return draw_batch(model, sample_ranges(model, scenario or model.scenario(), key), key)


def instance_of_size(model: Declared, sizes: dict[str, int]) -> NamedArrays | None:
    """One of the default scenario at these sizes, unless that lists a value for each user."""
    own = {a: n for a, n in sizes.items() if a in next(iter(model.presets.values()))}
    try:
        return first_instance(model, model.scenario(**own))
    except InputError:
        return None


def _form(model: Declared, data: NamedArrays) -> list[object]:
    firm = ("horizon", *model.carried_sizes)
    return [sizes_of(own_part(model, data)), *(int(getattr(data, name)[0]) for name in firm)]


class Samples:
    """Instances like some given ones, which never have their noise. They come from the scenario,
    if that is known and has their sizes. Otherwise they are the given ones, under other noise."""

    def __init__(self, model: Declared, data: NamedArrays, scenario: Scenario | None) -> None:
        self.model, self._data, self._scenario = model, data, None
        self.traced = is_traced(data)
        """Whether the given ones have a trace, which these may lack."""
        if scenario is not None and INSTANCE_SET not in scenario.ranges:
            if pinned := {n: v for n, v in sizes_in(model, data).items() if n in scenario.ranges}:
                ranges = {n: own for n, own in scenario.ranges.items() if n not in pinned}
                values, sizes = (
                    scenario.values | pinned,
                    scenario.sizes | sizes_of(own_part(model, data)),
                )
                scenario = replace(scenario, values=values, sizes=sizes, ranges=ranges)
            fits = _form(model, first_instance(model, scenario)) == _form(model, data)
            self._scenario = scenario if fits else None

    def draw(self, stream: str, count: int, distinct: int | None = None) -> NamedArrays:
        """So many episodes of "train" or "validation", of `distinct` instances if that is given."""
        keys = subkeys(named_key("planning", stream), np.arange(count))
        rows, scenario = np.arange(count) % (distinct or count), self._scenario
        if scenario is None:
            data = rows_of(self._data, rows % len(self._data.horizon))
        else:
            data = draw_batch(self.model, replace(scenario, stream=stream), keys[rows])
        if scenario is None or scenario.members is not None:  # whose traces are those of the test
            traces = (name for name in data._fields if name.startswith(TRACE))
            data = data._replace(**dict.fromkeys(traces, np.zeros((count, 0, 0))))
        return data._replace(**{KEY: (keys >> np.uint64(12)).astype(np.int64)})

    def _digest(self) -> bytes:
        """Of the instances, and of what the model and its rules do on them. A user's code can read
        anything, so nothing else tells whether it has changed."""
        model, digest, rows = self.model, hashlib.sha256(), np.arange(_PROBES)
        data = self.draw("validation", _PROBES)
        arrays: list[Array] = [
            *data,
            *(own_part(model, self._data) if self._scenario is None else ()),
        ]
        if not model.origin.built_in:
            episodes = DeclaredEpisodes(model, data, _PROBES, False)
            for name in model.controllers:
                remember(name, episodes)
            episodes.start(rows, rows)
            for _ in range(min(_PROBED_SLOTS, int(data.horizon.min()))):
                if len(live := np.flatnonzero(~episodes.board.done)):
                    arrays += [act_by(n, episodes, live, Effort(rows)) for n in model.controllers]
                episodes.step(episodes.random_actions(episodes.state.key))
            arrays += [*episodes.state.totals.values(), *episodes.now]
            grid = declares(model, "grid") and model.grid(dict(episodes.dynamics.sizes))
            declared = grid, model.shared, dict(model.limits)
            with np.printoptions(threshold=10**6, precision=17):
                digest.update(repr(declared).encode())
        for array in arrays:
            digest.update(str(array.shape).encode() + array.tobytes())
        return digest.digest()

    def once(self, make: Callable[[], Found], *settings: object) -> Found:
        """What `make` gives, which is kept while instances, model and settings are the same."""
        key = self._digest() + repr((self.traced, settings)).encode()
        with _LOCK:
            known = _KNOWN.setdefault(self.model, {})
            if key not in known:
                if len(known) == _KEPT:
                    del known[next(iter(known))]
                known[key] = make()
            return cast(Found, known[key])
