"""The agents of a batch of declared episodes, as rows that one network can read and answer."""

import functools
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium import spaces

from mec_agents.networks.shared import ViewShape
from mec_gym.declared.actions import Codec, FlatCodec
from mec_gym.declared.completion import choice_space, completed
from mec_gym.declared.episodes import ChoiceEpisodes
from mec_gym.declared.limits import share_over
from mec_gym.declared.observer import TIME_LEFT
from mec_gym.errors import InputError
from mec_gym.kernels.arrays import Array

_LAST_SHARE = np.float32(0.002)
_UNBOUNDED = 1e7  # so that SB3 clips nothing
_MOST_ACTIONS = 4096  # that a value-based learner scores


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
        self._ranges = np.roll(np.flatnonzero(options == 0), -settings.get("first_angle", 0))
        """The columns of an agent's continuous entries, with the angles first."""
        if (peers := settings["actor"] == "all") and self._item_axis:
            raise InputError(
                f"actor: 'all' is not for agents that pick among {self._item_axis}; try 'mean'"
            )
        own, items, extra = self.views()
        counts, continuous = tuple(options[options > 0].tolist()), int((options == 0).sum())
        if (angles := settings.get("angles", 0)) + settings.get("first_angle", 0) > continuous:
            raise InputError(f"angles: the action has only {continuous} continuous entries")
        sizes = own.shape[1], items.shape[1], items.shape[2]
        self.shape = ViewShape(
            *sizes, counts, continuous, extra.shape[1], angles, peers, self.agents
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
        if settings["actor"] == "commnet":
            mine, listed = np.dstack([mine, self._debts()]), self._by_option(listed)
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

    def _by_option(self, items: Array) -> Array:
        """The items' values by the options that may stand for them. Each also gets its place, and
        a flag for each whole number of the state that equals its own, such as a user's server."""
        if not (count := items.shape[2]):
            return items
        places, episodes = np.arange(count), self._episodes
        marks = [np.linspace(-1, 1, count)] + [
            self.by_agent(values) == places
            for name, values in episodes.now._asdict().items()
            if name in self._observer.layout
            and self._observer.layout[name].axes in ((), (self._axis,))
            and values.dtype.kind == "i"
        ]
        spread = [np.broadcast_to(mark, items.shape[:3])[..., None] for mark in marks]
        items = np.concatenate([items, *spread], axis=3, dtype=np.float32)
        if count == self.codec.options[self.codec.discrete[0]]:
            return items
        # One option is no item: the first, such as the device, or the last, such as a cloud. So an
        # option is shown both items that it may be, and the network learns which it is.
        width = items.shape[3]
        both = np.zeros((*items.shape[:2], count + 1, 2 * width + 2), np.float32)
        both[:, :, 1:, :width] = both[:, :, :-1, width:-2] = items
        both[:, :, 0, -2] = both[:, :, -1, -1] = 1
        return both

    def by_agent(self, values: Array) -> Array:
        """An array by environment, agent and entry. What is not by agent goes to them all."""
        mine = self._axis and values.shape[1:2] == (self.agents,)
        values = values.reshape(len(values), self.agents if mine else 1, -1)
        return np.broadcast_to(values, (len(values), self.agents, values.shape[2]))

    def limited(self, outcomes: Mapping[str, Array]) -> Array:
        """The limited outcomes, and their limits: each by environment, agent and limit."""
        episodes = self._episodes
        parts = [np.zeros((2, len(episodes.board.done), self.agents, 0))]
        for name, field in episodes.problem.limits.items():
            used = outcomes[name]
            limit = np.broadcast_to(getattr(episodes.own, field).T, used.T.shape).T
            parts.append(np.stack([self.by_agent(used), self.by_agent(limit)]))
        return np.concatenate(parts, axis=3)

    def _debts(self) -> Array:
        """How far the episode so far is above each limit, in slots' worth of it."""
        used, limits = self.limited(self._episodes.state.totals)
        slots = self._episodes.board.step[:, None, None]
        return np.arcsinh(slots * share_over(used, slots * limits)).astype(np.float32)

    @functools.cached_property
    def levels(self) -> Array:
        """For a value-based learner, every action of one agent in the form "rows". A continuous
        entry has evenly spaced levels, from one end of its range to the other."""
        shape, count = self.shape, self._settings["levels"]
        if (total := math.prod(shape.options) * count**shape.continuous) > _MOST_ACTIONS:
            raise InputError(
                f"levels: an agent would have {total:,} actions, and {_MOST_ACTIONS:,} can be "
                "scored. Give fewer levels, or use ppo or maddpg"
            )
        axes = [*map(np.arange, shape.options), *[np.linspace(-1, 1, count)] * shape.continuous]
        return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(total, -1)

    def masks(self) -> Array:
        """By row, the legal options."""
        legal = self._episodes.board.mask[:, self._options]
        return legal.reshape(len(legal) * self.agents, -1) > 0

    def space_for(self, form: str) -> spaces.Space[object]:
        """One agent's action as a learner gives it: its "own" discrete space; the "flat" vector of
        scores and ranges; the number of one of its "levels"; or as "rows", in which options are
        numbered and ranges go from -1 to 1."""
        codec = self.codec
        if form == "own":
            return codec.space
        if form == "levels":
            return spaces.Discrete(len(self.levels))
        if form == "flat":
            return FlatCodec(codec, self.masks()).space
        return spaces.Box(-_UNBOUNDED, _UNBOUNDED, (codec.width,), np.float32)

    def joint(self, actions: Array, form: str) -> Array:
        """The episodes' actions, from one for each row."""
        codec, episodes = self.codec, self._episodes
        if form in ("rows", "levels"):
            actions = self.levels[actions] if form == "levels" else actions
            rows, boxed, count = np.empty(actions.shape), self._ranges, len(codec.discrete)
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
        codec, boxed = self.codec, self._ranges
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
