"""A declared action of any space as a row of numbers, and back."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from mec_gym.errors import InputError, ModelError, brief
from mec_gym.kernels.arrays import Array
from mec_gym.kernels.jit import small_kernel
from mec_gym.kernels.rng import Draws
from mec_gym.schema.limits import OTHER_AXES, at_most

_ROUNDING = 1e-6  # of a range. The bounds of a Box have seven digits


@small_kernel
def _admit(rows: Array, low: Array, high: Array, options: Array) -> bool:
    """Whether all entries are in range, and whole where they are options. Rounding is mended."""
    fine = True
    for i in range(len(rows)):
        for k in range(len(low)):
            value, slack = rows[i, k], _ROUNDING * (high[k] - low[k] + abs(high[k]))
            fine &= low[k] - slack <= value <= high[k] + slack
            fine &= options[k] == 0 or value == np.floor(value)
            rows[i, k] = min(max(value, low[k]), high[k])
    return fine


class Part(NamedTuple):
    """One space of an action. Its name is empty unless the action is a `Dict`."""

    name: str
    space: Any
    columns: slice

    @property
    def is_box(self) -> bool:
        """Whether it is continuous."""
        return isinstance(self.space, spaces.Box)


def _ranges(space: Any) -> tuple[Any, Any, Any]:
    """The least and the largest value of each entry, and its number of options, or 0."""
    if isinstance(space, spaces.Box) and space.is_bounded() and space.dtype.kind == "f":
        return space.low, space.high, 0
    if isinstance(space, spaces.MultiBinary):
        return 0, 1, 2
    if isinstance(space, spaces.Discrete | spaces.MultiDiscrete) and not np.any(space.start):
        options = space.n if isinstance(space, spaces.Discrete) else space.nvec
        return 0, options - 1, options
    raise ModelError(
        f"action_space: {brief(space)} cannot be played; use Discrete or MultiDiscrete counting "
        "from 0, MultiBinary, a bounded Box of real numbers, or one Dict of them"
    )


class Codec:
    """Checks a caller's actions, as `envs.actions.Actions` does. A row has a column for each entry
    of each part. A mask has an entry for each option of each discrete column, as in MaskablePPO."""

    def __init__(self, space: spaces.Space[Any]) -> None:
        self.space, self.parts, ranges, start = space, [], [], 0
        named: Any = space.items() if isinstance(space, spaces.Dict) else [("", space)]
        for name, part in named:
            ranges.append([np.broadcast_to(x, part.shape).ravel() for x in _ranges(part)])
            self.parts.append(
                Part(name, part, slice(start, start := start + math.prod(part.shape)))
            )
        self.low, self.high = (np.concatenate([r[k] for r in ranges], dtype=float) for k in (0, 1))
        self.options = np.concatenate([r[2] for r in ranges], dtype=np.int64)
        self.width, self.discrete = start, np.flatnonzero(self.options)
        self.first = np.cumsum(self.options) - self.options
        """By column, where its options begin in a mask."""
        self.mask_width = int(self.options.sum())
        at_most("the number of an action's options", self.mask_width, OTHER_AXES)
        self.single = isinstance(space, spaces.Discrete)

    def read(self, actions: Any, count: int) -> Array:
        """`count` actions as rows. Any outside the space is refused."""
        rows = np.empty((count, self.width))
        try:
            if isinstance(actions, list) and self.parts[0].name:
                actions = {part.name: [one[part.name] for one in actions] for part in self.parts}
            fine = not self.parts[0].name or len(actions) == len(self.parts)
            for name, space, columns in self.parts:
                values = np.asarray(actions[name] if name else actions)
                fine = (
                    fine and values.shape == (count, *space.shape) and values.dtype.kind in "biuf"
                )
                rows[:, columns] = values.reshape(count, -1) if fine else 0
        except (ValueError, TypeError, KeyError, IndexError):
            fine = False
        if not (fine and _admit(rows, self.low, self.high, self.options)):
            raise InputError(f"expected {count} of {self.space}; got {brief(actions)}")
        return rows

    def read_for(self, actions: Any, envs: Array) -> Array:
        """The actions of some environments."""
        return self.read(actions, len(envs))

    def read_one(self, action: Any) -> Array:
        """One action, as a batch of one."""
        return self.read([action], 1)

    def unpack(self, rows: Array) -> Any:
        """Rows as `step` gets them: whole numbers or floats of full precision, in their shapes."""
        parts = {}
        for part in self.parts:
            values = rows[:, part.columns].reshape(len(rows), *part.space.shape)
            parts[part.name] = values = values if part.is_box else values.astype(np.int64)
            values.setflags(write=False)
        return parts.get("", parts)

    def write(self, rows: Array) -> Any:
        """Rows as members of the space."""
        parts = {
            name: rows[:, columns].reshape(len(rows), *space.shape).astype(space.dtype)
            for name, space, columns in self.parts
        }
        return parts.get("", parts)

    def write_one(self, rows: Array) -> Any:
        """The reverse of `read_one`."""
        actions = self.write(rows)
        if isinstance(actions, dict):
            return {name: values[0] for name, values in actions.items()}
        return int(actions[0]) if self.single else actions[0]

    def read_mask(self, masks: Any, count: int) -> Array:
        """What an author's `mask` gave, as booleans of shape (count, mask_width)."""
        parts = {part.name: part for part in self.parts if not part.is_box}
        if not isinstance(masks, Mapping) and len(parts) == 1:
            masks = dict.fromkeys(parts, masks)
        if not isinstance(masks, Mapping) or not masks.keys() <= parts.keys():
            raise ModelError(f"mask: give a dict of the discrete parts, which are {list(parts)}")
        flat = []
        for name, (_, space, columns) in parts.items():
            options = self.options[columns]
            shape = (count, *space.shape, options.max())
            legal = np.asarray(masks[name]) if name in masks else np.ones(shape, np.bool_)
            if isinstance(space, spaces.MultiBinary) and legal.shape == shape[:-1]:
                legal = np.stack([np.ones_like(legal), legal], axis=-1)  # whether 1 is allowed
            if legal.shape != shape or legal.dtype.kind not in "biu":
                raise ModelError(
                    f"mask: it gave {legal.dtype} of the shape {legal.shape}, but booleans of the "
                    f"shape {tuple(map(int, shape))} are needed"
                )
            exists = np.arange(options.max()) < options[:, None]
            flat.append(legal.reshape(count, *exists.shape)[:, exists] != 0)
        return np.hstack(flat)

    def allowed(self, rows: Array, masks: Array) -> Array:
        """Whether each discrete entry is legal. `rows` has the shape (masks, ..., width)."""
        index = rows[..., self.discrete].astype(np.int64) + self.first[self.discrete]
        return masks[np.arange(len(masks)).reshape(-1, *[1] * (rows.ndim - 1)), index] > 0

    def best_options(self, scores: Array, masks: Array) -> Array:
        """For each discrete column, the legal option with the highest score; the first of
        equals."""
        options = self.options[self.discrete, None]
        places = self.first[self.discrete, None] + np.minimum(np.arange(options.max()), options - 1)
        return np.where(masks, scores, -np.inf)[:, places].argmax(axis=2)

    def plain(self, masks: Array) -> Array:
        """The first legal options, and the low end of each range."""
        rows = np.tile(self.low, (len(masks), 1))
        if self.mask_width:
            rows[:, self.discrete] = self.best_options(np.zeros(masks.shape), masks)
        return rows

    def random(self, draws: Draws, masks: Array) -> Array:
        """A uniformly random legal action for each row."""
        rows = draws.uniform("action", self.width, low=self.low, high=self.high)
        if self.mask_width:
            rows[:, self.discrete] = self.best_options(
                draws.uniform("option", self.mask_width), masks
            )
        return rows

    def sampling_mask(self, mask: Array) -> Any:
        """One mask, as the argument of `space.sample`."""

        def nested(columns: Array) -> Any:
            if columns.ndim:
                return tuple(map(nested, columns))
            return mask[self.first[columns] :][: self.options[columns]].astype(np.int8)

        masks: dict[str, Any] = {}
        for name, space, part in self.parts:
            columns = np.arange(self.width)[part].reshape(space.shape)
            if isinstance(space, spaces.MultiBinary):  # 0 or 1 is forced, and 2 is free
                zero, one = mask[self.first[columns]], mask[self.first[columns] + 1]
                masks[name] = (one * (1 + zero)).astype(np.int8)
            else:
                masks[name] = None if isinstance(space, spaces.Box) else nested(columns)
        return masks.get("", masks)

    def by_agent(self, agents: int) -> tuple[spaces.Space[Any], Array]:
        """One agent's space, and each agent's columns, of shape (agents, columns)."""
        own: dict[str, Any] = {}
        columns = []
        for name, space, part in self.parts:
            columns.append(np.arange(self.width)[part].reshape(space.shape[:1] + (-1,)))
            ends = np.stack([self.low, self.high])[:, columns[-1]]
            if space.shape[:1] != (agents,) or (ends != ends[:, :1]).any():
                raise ModelError(
                    f"agents: the first axis of {space} must have an entry for each of the "
                    f"{agents} agents, with the same range"
                )
            if isinstance(space, spaces.Box):
                low, high = np.atleast_1d(space.low[0], space.high[0])
                own[name] = spaces.Box(low, high, dtype=space.dtype)
            else:
                options = self.options[columns[-1][0]].reshape(space.shape[1:])
                own[name] = (
                    spaces.MultiDiscrete(options) if options.ndim else spaces.Discrete(int(options))
                )
        return own[""] if "" in own else spaces.Dict(own, sort_keys=False), np.hstack(columns)


class FlatCodec:
    """Any action as one vector in [-1, 1], for learners that give nothing else: a score for each
    option, of which the best legal one is played, and then each continuous entry, rescaled."""

    def __init__(self, codec: Codec, masks: Array) -> None:
        self._codec, self._masks, self._boxed = codec, masks, np.flatnonzero(codec.options == 0)
        self.space = spaces.Box(-1, 1, (codec.mask_width + len(self._boxed),), np.float32)
        self._flat = Codec(self.space)

    def read(self, actions: Any, count: int) -> Array:
        """The actions of all environments."""
        return self.read_for(actions, np.arange(count))

    def read_for(self, actions: Any, envs: Array) -> Array:
        """Those of some."""
        codec, boxed = self._codec, self._boxed
        scores, shares = np.split(self._flat.read(actions, len(envs)), [codec.mask_width], axis=1)
        rows = np.empty((len(envs), codec.width))
        rows[:, boxed] = codec.low[boxed] + (shares + 1) / 2 * (codec.high - codec.low)[boxed]
        if codec.mask_width:
            rows[:, codec.discrete] = codec.best_options(scores, self._masks[envs])
        return rows

    def read_one(self, action: Any) -> Array:
        """One action, as a batch of one."""
        return self.read([action], 1)

    def write(self, rows: Array) -> Array:
        """The reverse of `read`."""
        codec, boxed = self._codec, self._boxed
        scores = np.full((len(rows), codec.mask_width), -1.0)
        picked = rows[:, codec.discrete].astype(np.int64) + codec.first[codec.discrete]
        np.put_along_axis(scores, picked, 1.0, axis=1)
        spans = (codec.high - codec.low)[boxed]
        shares = 2 * (rows[:, boxed] - codec.low[boxed]) / np.where(spans, spans, 1) - 1
        return np.hstack([scores, shares], dtype=np.float32)

    def write_one(self, rows: Array) -> Array:
        """The reverse of `read_one`."""
        return self.write(rows)[0]
