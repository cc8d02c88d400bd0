"""A declared model as its agents see and play it."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
from gymnasium import spaces

from mec_gym.core.agents import Agents
from mec_gym.declared.actions import Codec
from mec_gym.declared.observer import Observer
from mec_gym.kernels.arrays import Array, Parts

if TYPE_CHECKING:
    from mec_gym.declared.episodes import DeclaredEpisodes


class DeclaredAgents(Agents):
    """All decide in every slot. Each sees its own entries, and whatever has no axis of agents. A
    model without `agents` has one. An objective that is not given by agent is shared equally."""

    def __init__(self, episodes: "DeclaredEpisodes", observer: Observer) -> None:
        self._episodes, self._observer = episodes, observer
        dynamics, axis = episodes.dynamics, episodes.problem.agents
        self.names = [f"{(axis or 'agent').removesuffix('s')}_{k}" for k in range(dynamics.agents)]
        self.layout, self.state_space = observer.layout, observer.space
        self.action_space = dynamics.codec.space if axis is None else dynamics.agent_space
        self.actions, codec = Codec(self.action_space), dynamics.codec
        self._options = np.array(
            [
                [k for c in own for k in codec.first[c] + np.arange(codec.options[c])]
                for own in dynamics.columns
            ],
            np.int64,
        )
        self.masks = np.ones(self._options.shape, np.int8)
        whole: Any = observer.space
        self._places, boxes = {}, dict[str, Any]()
        named: Any = whole.items() if isinstance(whole, spaces.Dict) else [("", whole)]
        for name, box in named:
            axes = observer.axes_of(name, box.shape)
            self._places[name] = axes.index(axis) if axis and axis in axes else None
            low, high = (self._dealt(name, end)[0] for end in (box.low, box.high))
            boxes[name] = spaces.Box(low, high, dtype=np.float32)
        self.space = boxes[""] if "" in boxes else spaces.Dict(boxes)

    def _dealt(self, name: str, values: Array) -> Array:
        """One array of the whole observation, with a row for each agent."""
        if (place := self._places[name]) is None:
            return np.repeat(values[None], len(self.names), axis=0)
        return np.moveaxis(values, place, 0).copy() if values.ndim > 1 else values[:, None]

    def start(self) -> None:
        self._observer.start(np.zeros(1, np.int64))

    def look(self) -> tuple[Array, Parts]:
        seen, self.masks = self.state(), self._episodes.board.mask[0][self._options]
        everyone = np.arange(len(self.names))
        if isinstance(seen, dict):
            return everyone, {name: self._dealt(name, values) for name, values in seen.items()}
        return everyone, self._dealt("", seen)

    def play(
        self, deciding: Array, actions: object, step: Callable[[Any], Any]
    ) -> list[dict[str, object]]:
        episodes, own = self._episodes, self.actions.read(actions, len(self.names))
        joint, infos = np.empty((1, episodes.dynamics.codec.width)), [dict[str, Any]() for _ in own]
        joint[0, episodes.dynamics.columns] = own
        if self.masks.size:
            for info, allowed in zip(infos, self.actions.allowed(own, self.masks), strict=True):
                info["invalid_action"] = not allowed.all()
        step(joint)
        if excess := [self._shares(values[0], False) for values in episodes.excess().values()]:
            for info, cost in zip(infos, np.hstack(excess), strict=True):
                info["cost"] = cost.item() if cost.size == 1 else cost
        for name, values in episodes.shown_outcomes().items():
            for info, own_values in zip(infos, self._shares(values[0], False), strict=True):
                info[name] = own_values.copy()
        return infos

    def first_infos(self) -> list[dict[str, object]]:
        episodes, infos = self._episodes, [dict[str, Any]() for _ in self.names]
        for info in infos if self.masks.size else ():
            info["invalid_action"] = False
        if excess := [self._shares(values[0], False) for values in episodes.excess().values()]:
            for info, cost in zip(infos, np.hstack(excess), strict=True):
                info["cost"] = 0.0 if cost.size == 1 else np.zeros_like(cost)
        for name, values in episodes.shown_outcomes().items():
            for info, own_values in zip(infos, self._shares(values[0], False), strict=True):
                info[name] = np.zeros_like(own_values)
        return infos

    def _shares(self, values: Array, divided: bool) -> Array:
        """Values by agent. What belongs to all is repeated for each, or else divided."""
        agents = len(self.names)
        if self._episodes.problem.agents is not None and values.shape[:1] == (agents,):
            return values.reshape(agents, -1)
        return np.tile(values.ravel() / (agents if divided else 1), (agents, 1))

    def infos(self, deciding: Array) -> list[dict[str, object]]:
        """Each mask is in the form that `action_space.sample` takes."""
        if not (self._episodes.dynamics.has_mask or isinstance(self.action_space, spaces.Discrete)):
            return [{} for _ in self.names]
        return [{"action_mask": self.actions.sampling_mask(mask)} for mask in self.masks.copy()]

    def gains(self, before: Array) -> Array:
        return self._shares(self._episodes.state.slot["objective"][0], True).sum(axis=1)

    def objectives(self) -> Array:
        return self._shares(self._episodes.state.totals["objective"][0], True).sum(axis=1)

    def state(self) -> Any:
        return self._observer.observe(0)
