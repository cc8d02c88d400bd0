"""The kinds of observation: engineered features, or the raw instance and state."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium import spaces

from mec_gym.api.problem import Problem
from mec_gym.core.board import BOUND
from mec_gym.core.episodes import Episodes
from mec_gym.core.generation import tunables_of
from mec_gym.core.model import Model
from mec_gym.errors import InputError, unknown
from mec_gym.kernels.arrays import Array, Data, Parts
from mec_gym.schema.limits import BATCH_VALUES, at_most
from mec_gym.schema.scaling import LIMIT, RawLayout, Scaling, typical_of

Observation = Array | dict[str, Array]
Index = int | slice | Array
OBSERVATIONS = ("features", "raw")
_SAMPLE = 64


def pick(observations: Parts, index: Index) -> Any:
    """Some of a batch of observations of either kind."""
    if isinstance(observations, dict):
        return {name: values[index] for name, values in observations.items()}
    return observations[index]


def joined(batches: Sequence[Any]) -> Any:
    """One batch of observations of either kind from several."""
    if isinstance(batches[0], dict):
        return {name: np.concatenate([b[name] for b in batches]) for name in batches[0]}
    return np.concatenate(batches)


class Features:
    """The rows that the episodes write."""

    def __init__(self, episodes: Episodes[Data]) -> None:
        self._episodes = episodes
        episodes.keep_features()
        self.layout: Any = episodes.layout
        self.space: spaces.Space[Any] = spaces.Box(-BOUND, BOUND, (self.layout.size,), np.float32)

    def start(self, envs: Array) -> None:
        """Take note that these environments have begun new episodes."""

    def observe(self, index: Index = slice(None)) -> Any:
        """A copy of what these environments show."""
        return self._episodes.board.observation[index].copy()

    def observe_features(self, index: Index) -> Parts:
        """`observe` without the rest of the instance, which can be most of it."""
        return self._episodes.board.observation[index, : self.layout.size - self.layout.rest]


def field_layout(problem: Problem[Data]) -> dict[str, Scaling]:
    """How each field is scaled: around its size in the default scenario, whichever is played."""
    sample = problem.generate(_SAMPLE, stream="validation").data
    layout, hidden = {}, {*problem.hidden}.union(*tunables_of(problem).values())
    for (name, field), values in zip(problem.fields.items(), sample, strict=True):
        if name not in hidden:
            positive = field.low > 0 and not (field.optional or field.choices)
            layout[name] = Scaling(
                field.axes, "log" if positive else "asinh", field.unit, typical_of(values)
            )
    return layout


class Raw(Features):
    """Each field of the instance, and the state of the episode. A field that is not given is 0."""

    def __init__(self, episodes: Episodes[Any]) -> None:
        self._episodes, envs = episodes, len(episodes.board.done)
        fields = field_layout(episodes.problem) if episodes.shows_fields else {}
        self._state = episodes.raw_layout()
        if clash := fields.keys() & self._state.keys():
            raise InputError(f"the field '{clash.pop()}' has the name of a part of the raw state")
        shapes = {name: getattr(episodes.data, name).shape[1:] for name in fields}
        shapes = {name: shape for name, shape in shapes.items() if 0 not in shape}
        at_most(
            "the size of the observations", envs * sum(map(np.prod, shapes.values())), BATCH_VALUES
        )
        self._fields = {
            name: np.zeros((envs, *(shape or (1,))), np.float32) for name, shape in shapes.items()
        }
        self.layout = RawLayout({name: fields[name] for name in shapes} | self._state)
        self.layout.actions = episodes.action_axes()
        self.layout.sub_axes = dict(episodes.problem.sub_axes)
        self.layout.ordered_axes = episodes.problem.ordered_axes
        self.layout.linked = episodes.problem.size_axis if "edges" in fields else None
        boxes: dict[str, spaces.Space[object]] = {}
        for name, values in self.observe(0).items():
            low, high = (0.0, 1.0) if self.layout[name].kind == "flag" else (-LIMIT, LIMIT)
            boxes[name] = spaces.Box(low, high, values.shape, np.float32)
        self.space = spaces.Dict(boxes)

    def start(self, envs: Array) -> None:
        episodes = self._episodes
        rows = episodes.board.row[envs]
        for name, observed in self._fields.items():
            values = self.layout[name].scaled(getattr(episodes.data, name).take(rows, axis=0))
            if episodes.problem.fields[name].optional:
                values[np.isnan(values)] = 0
            observed[envs] = values.reshape(len(envs), *observed.shape[1:])

    def observe(self, index: Index = slice(None)) -> Any:
        fields = {name: values[index].copy() for name, values in self._fields.items()}
        return fields | self.scaled(self._episodes.raw_state(), index)

    def observe_features(self, index: Index) -> Parts:
        return self.observe(index)

    def scaled(self, state: dict[str, Array], index: Index = slice(None)) -> dict[str, Array]:
        """Parts of the state as they are observed."""
        return {
            name: self._state[name].scaled((values if values.ndim > 1 else values[:, None])[index])
            for name, values in state.items()
        }


class Flat(Features):
    """A raw observation as one vector, in the order of `gymnasium.spaces.flatten`."""

    def __init__(self, raw: Features) -> None:
        self._raw, self.layout, self.space = raw, raw.layout, spaces.flatten_space(raw.space)
        self._names = list(raw.space.keys()) if isinstance(raw.space, spaces.Dict) else [""]

    def start(self, envs: Array) -> None:
        self._raw.start(envs)

    def observe(self, index: Index = slice(None)) -> Any:
        seen = self._raw.observe(index)
        parts = [seen[name] if name else seen for name in self._names]
        if isinstance(index, int):
            return np.concatenate(parts, axis=None)
        return np.hstack([part.reshape(len(part), -1) for part in parts])

    observe_features = observe


def usual_observation(problem: Model[Data]) -> str:
    """Features, if the problem's author has designed some."""
    return problem.episodes.observation_kinds[0]


def open_observer(episodes: Episodes[Data], observation: str | None) -> Features:
    """What shows these episodes in this kind of observation, or else in their usual one."""
    if observation == "flat":
        return Flat(open_observer(episodes, "raw"))
    if (own := episodes.own_observer(observation)) is not None:
        return own
    observation = usual_observation(episodes.problem) if observation is None else observation
    if observation not in OBSERVATIONS:
        raise unknown("observation", observation, (*OBSERVATIONS, "flat"))
    return Raw(episodes) if observation == "raw" else Features(episodes)
