"""The agents of a batch of declared episodes, as rows that one network can read and answer."""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from mec_gym.declared.actions import Codec, FlatCodec
from mec_gym.declared.completion import choice_space, completed
from mec_gym.declared.episodes import ChoiceEpisodes
from mec_gym.declared.observer import TIME_LEFT
from mec_gym.errors import InputError
from mec_gym.kernels.arrays import Array

_LAST_SHARE = np.float32(0.002)
_UNBOUNDED = 1e7  # so that SB3 clips nothing


class ViewShape(NamedTuple):
    """A row of observations: `own` values, then `features` for each of `items`, then the mask, and
    then `extra` values that only a critic reads.

    Items are what a discrete action picks from, such as servers. `options` gives each discrete
    entry's number of options. If there are items, they are the last options of the first entry."""

    own: int
    items: int
    features: int
    options: tuple[int, ...]
    continuous: int
    extra: int = 0
    angles: int = 0
    """So many of the continuous entries, from the first on, go round in a circle."""
    peers: bool = False
    """Whether the items are the agents' own views, which are seen and not picked."""

    @property
    def picked(self) -> int:
        """The number of items that are options."""
        return 0 if self.peers else self.items

    @property
    def seen(self) -> int:
        """The number of values before the mask."""
        return self.own + self.items * self.features

    def of_any_size(self) -> tuple[object, ...]:
        """What must stay the same for the shared network to play."""
        options = (
            (self.options[0] - self.picked, *self.options[1:]) if self.picked else self.options
        )
        return self.own, self.features, options, self.continuous


class Team:
    """The rows run over environments, and within each over its agents.

    Args:
        episodes: Those of a declared model.
        observer: Their observer.
        settings: A run's: whether its `agents` are "shared" or "one", and what its `actor` and its
            `critic` see.
    """

    def __init__(self, episodes: Any, observer: Any, settings: Mapping[str, Any]) -> None:
        self._episodes, self._observer, self._settings = episodes, observer, settings
        dynamics = episodes.dynamics
        self._axis = episodes.problem.agents if settings["agents"] == "shared" else None
        self.agents = dynamics.agents if self._axis else 1
        self.outcomes = list(dynamics.outcomes)
        self._completes = isinstance(episodes, ChoiceEpisodes)
        self._whole = (
            Codec(choice_space(dynamics.codec.space)) if self._completes else dynamics.codec
        )
        space, self._columns = self._whole.space, np.arange(self._whole.width)[None]
        if self._axis:
            space, self._columns = self._whole.by_agent(self.agents)
        self.codec = Codec(space)
        firsts, options = self._whole.first[self._columns], self.codec.options
        self._options = np.hstack(
            [np.zeros((self.agents, 0), int)]
            + [firsts[:, [k]] + np.arange(n) for k, n in enumerate(options)]
        )
        self._item_axis = self._find_items()
        if (peers := settings["actor"] == "all") and self._item_axis:
            raise InputError(
                f"actor: 'all' is not for agents that pick among {self._item_axis}; try 'mean'"
            )
        own, items, extra = self.views()
        counts, continuous = tuple(options[options > 0].tolist()), int((options == 0).sum())
        if settings["angles"] > continuous:
            raise InputError(f"angles: the action has only {continuous} continuous entries")
        sizes = own.shape[1], items.shape[1], items.shape[2]
        self.shape = ViewShape(
            *sizes,
            counts,
            continuous,
            extra.shape[1],
            settings["angles"],
            peers,
        )

    def _find_items(self) -> str | None:
        """An axis that is observed, and is as long as the first discrete entry's options, or one
        less."""
        sizes, discrete = self._episodes.dynamics.sizes, self.codec.options[self.codec.discrete]
        axes = (axis for scaling in self._observer.layout.values() for axis in scaling.axes)
        wanted = self._settings.get("items")
        for axis in axes if len(discrete) and wanted != "" else ():
            if (
                axis != self._axis
                and discrete[0] - sizes.get(axis, -1) in (0, 1)
                and wanted in (None, axis)
            ):
                return axis
        return None

    @property
    def item_axis(self) -> str:
        """The name of the axis whose entries an agent picks from, or an empty text."""
        return self._item_axis or ""

    def views(self) -> tuple[Array, Array, Array]:
        """By row: the agent's own values, those of its items, and the critic's further ones."""
        seen, layout = self._observer.observe(), self._observer.layout
        if (
            isinstance(seen, dict) and TIME_LEFT in layout
        ):  # or the last slots would look like the rest
            seen[TIME_LEFT] = np.log(seen[TIME_LEFT] + _LAST_SHARE)
        own, items = [], []
        for name, values in seen.items() if isinstance(seen, dict) else [("", seen)]:
            axes = list(self._observer.axes_of(name, values.shape[1:]))
            if self._axis and self._axis in axes:
                values = np.moveaxis(values, 1 + axes.index(self._axis), 1)
                axes.remove(self._axis)
            else:
                values = np.broadcast_to(
                    values[:, None], (len(values), self.agents, *values.shape[1:])
                )
            if self._item_axis and self._item_axis in axes:
                values = np.moveaxis(values, 2 + axes.index(self._item_axis), 2)
                items.append(values.reshape(*values.shape[:3], -1))
            else:
                own.append(values.reshape(*values.shape[:2], -1))
        mine = np.concatenate(own, axis=2)
        rows, settings = math.prod(mine.shape[:2]), self._settings
        listed = (
            np.concatenate(items, axis=3)
            if items
            else np.zeros((*mine.shape[:2], 0, 0), np.float32)
        )
        if settings["actor"] == "id":
            mine, listed = self._with_ids(mine, listed)
        if settings["actor"] == "all":
            listed = np.broadcast_to(mine[:, None], (len(mine), self.agents, *mine.shape[1:]))
        extra = mine[..., :0]
        if "mean" in (settings["actor"], settings["critic"]):
            pooled = np.concatenate(
                [mine, listed.sum(axis=2) / max(1, listed.shape[2])], axis=2
            ).mean(axis=1)
            pooled = np.broadcast_to(pooled[:, None], (*mine.shape[:2], pooled.shape[1]))
            if settings["actor"] == "mean":
                mine = np.concatenate([mine, pooled], axis=2)
            else:
                extra = pooled
        if settings["critic"] == "state":
            parts = seen.values() if isinstance(seen, dict) else [seen]
            extra = np.hstack([part.reshape(len(part), -1) for part in parts])[:, None].repeat(
                self.agents, axis=1
            )
        return (
            mine.reshape(rows, -1),
            listed.reshape(rows, *listed.shape[2:]),
            extra.reshape(rows, extra.shape[2]),
        )

    def _with_ids(self, own: Array, items: Array) -> tuple[Array, Array]:
        """Agents that share a network and see the same would act the same. So each is told its
        number, as a share of all. If there are items, the one at that share is flagged instead."""
        ranks = (np.arange(self.agents, dtype=np.float32) + 0.5) / self.agents
        if not (count := items.shape[2]):
            return np.dstack([own, np.broadcast_to(ranks, own.shape[:2])]), items
        flags = np.eye(count, dtype=np.float32)[(ranks * count).astype(int), :, None]
        return own, np.concatenate([items, np.broadcast_to(flags, (*items.shape[:3], 1))], axis=3)

    def masks(self) -> Array:
        """By row, the legal options."""
        legal = self._episodes.board.mask[:, self._options]
        return legal.reshape(len(legal) * self.agents, -1) > 0

    def space_for(self, form: str) -> spaces.Space[object]:
        """One agent's action as a learner gives it: its "own" discrete space; the "flat" vector of
        scores and ranges; or as "rows", in which options are numbered and ranges go from -1 to
        1."""
        codec = self.codec
        if form == "own":
            return codec.space
        if form == "flat":
            return FlatCodec(codec, self.masks()).space
        return spaces.Box(-_UNBOUNDED, _UNBOUNDED, (codec.width,), np.float32)

    def joint(self, actions: Array, form: str) -> Array:
        """The episodes' actions, from one for each row."""
        codec, episodes = self.codec, self._episodes
        if form == "rows":
            rows, boxed, count = np.empty(actions.shape), codec.options == 0, len(codec.discrete)
            rows[:, codec.discrete] = actions[:, :count]
            shares, angles = (actions[:, count:] + 1) / 2, self.shape.angles
            shares = np.hstack([shares[:, :angles] % 1, shares[:, angles:].clip(0, 1)])
            rows[:, boxed] = codec.low[boxed] + shares * (codec.high - codec.low)[boxed]
            rows = codec.read(codec.unpack(rows), len(rows))
        else:
            rows = (FlatCodec(codec, self.masks()) if form == "flat" else codec).read(
                actions, len(actions)
            )
        whole = np.empty((len(rows) // self.agents, self._whole.width))
        whole[:, self._columns] = rows.reshape(len(whole), self.agents, -1)
        if self._completes:
            return completed(episodes.dynamics, episodes.seen(np.arange(len(whole))), whole)
        return whole

    def rows_of(self, actions: Array) -> Array:
        """The reverse of `joint`, in the form "rows"."""
        codec, boxed = self.codec, self.codec.options == 0
        whole = actions[:, self._episodes.dynamics.codec.discrete] if self._completes else actions
        rows = np.concatenate(whole[:, self._columns])
        spans = (codec.high - codec.low)[boxed]
        shares = (rows[:, boxed] - codec.low[boxed]) / np.where(spans, spans, 1)
        return np.hstack([rows[:, codec.discrete], 2 * shares - 1], dtype=np.float32)

    def shares(self, values: Array) -> Array:
        """An outcome by environment and agent. What belongs to all is split evenly."""
        if self._axis and values.shape[1:2] == (self.agents,):
            return values.reshape(len(values), self.agents, -1).sum(axis=2)
        total = values.reshape(len(values), -1).sum(axis=1, keepdims=True)
        return np.repeat(total / self.agents, self.agents, axis=1)


class Normaliser:
    """Running means and deviations of the views, of which items share theirs. An input that has
    never varied becomes 0, so that it has no effect in another setting."""

    _CLIP, _MEMORY = 8.0, 2000

    def __init__(self, shape: ViewShape) -> None:
        self.moments = {
            name: np.zeros((2, size))
            for name, size in zip(
                ("own", "items", "extra"), (shape.own, shape.features, shape.extra), strict=True
            )
        }
        self.updates = 0

    def stored(self, as_tensor: Callable[[Array], object]) -> dict[str, object]:
        """What a weights file keeps of it."""
        moments = {name: as_tensor(values) for name, values in self.moments.items()}
        return {"moments": moments, "updates": self.updates}

    def load(self, stored: Mapping[str, Any]) -> None:
        """Take over what `stored` gave."""
        self.moments = {name: stored["moments"][name].numpy() for name in self.moments}
        self.updates = stored["updates"]

    def update(self, views: tuple[Array, Array, Array]) -> None:
        """Take in one step."""
        self.updates += 1
        rate = 1 / min(self.updates, self._MEMORY)
        for (mean, variance), values in zip(self.moments.values(), views, strict=True):
            if values.size:
                values = values.reshape(-1, len(mean))
                values = values[:: 1 + len(values) // 256 * 2].astype(np.float64)
                shift = values.mean(axis=0) - mean
                variance += rate * (values.var(axis=0) + (1 - rate) * shift**2 - variance)
                mean += rate * shift

    def rows(self, views: tuple[Array, Array, Array], masks: Array, critic: bool = True) -> Array:
        """The observations of a `ViewShape`."""
        parts = []
        for (mean, variance), values in list(zip(self.moments.values(), views, strict=True))[
            : 2 + critic
        ]:
            factor = np.where(variance > 1e-10, 1 / np.sqrt(variance + 1e-10), 0)
            scaled = (values - mean.astype(np.float32)) * factor.astype(np.float32)
            parts.append(scaled.reshape(len(scaled), -1).clip(-self._CLIP, self._CLIP))
        return np.concatenate([*parts[:2], masks, *parts[2:]], axis=1, dtype=np.float32)
