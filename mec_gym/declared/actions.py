"""A declared action of any space as a row of numbers, and back."""

import functools
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from mec_gym.errors import InputError, ModelError, brief
from mec_gym.kernels.arrays import Array, Parts
from mec_gym.kernels.jit import small_kernel
from mec_gym.kernels.rng import Draws
from mec_gym.schema.limits import OTHER_AXES, at_most

ROUNDING = 1e-6  # of a range. The bounds of a Box have seven digits


@small_kernel
def _admit(rows: Array, low: Array, high: Array, options: Array) -> bool:
    """Whether all entries are in range, and whole where they are options. Rounding is mended."""
    fine = True
    for i in range(len(rows)):
        for k in range(len(low)):
            value, slack = rows[i, k], ROUNDING * (high[k] - low[k] + abs(high[k]))
            fine &= low[k] - slack <= value <= high[k] + slack
            fine &= options[k] == 0 or value == np.floor(value)
            rows[i, k] = min(max(value, low[k]), high[k])
    return fine


@small_kernel
def _replace_masked(rows: Array, masks: Array, first: Array, options: Array, found: Array) -> None:
    for i in range(len(rows)):
        found[i] = False
        for k in range(len(first)):
            if options[k] and not masks[i, first[k] + int(rows[i, k])]:
                option = 0
                while option < options[k] - 1 and not masks[i, first[k] + option]:
                    option += 1
                rows[i, k], found[i] = option, True


class _Form(NamedTuple):
    """A `Part` with all that a step needs to know of it, which is slow to ask of its space."""

    name: str
    columns: slice
    shape: tuple[int, ...]
    options: int  # the most that an entry has; 0 if it is continuous
    mask: slice  # where its options are in a mask
    exists: Array | None  # by entry and option, unless all entries have as many
    binary: bool


class Part(NamedTuple):
    """One space of an action. Its name is empty unless the action is a `Dict`."""

    name: str
    space: Any
    columns: slice

    @property
    def is_box(self) -> bool:
        """Whether it is continuous."""
        return isinstance(self.space, spaces.Box)


def _ranges(space: object) -> tuple[Any, Any, Any]:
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


def _nested(entries: tuple[object, ...], shape: tuple[int, ...]) -> tuple[object, ...]:
    """A flat tuple as tuples of tuples, of this shape."""
    for length in shape[:0:-1]:
        entries = tuple(entries[k : k + length] for k in range(0, len(entries), length))
    return entries


class Codec:
    """Checks a caller's actions, as `envs.actions.Actions` does. A row has a column for each entry
    of each part. A mask has an entry for each option of each discrete column, as in MaskablePPO."""

    def __init__(self, space: spaces.Space[object]) -> None:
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

    @functools.cached_property
    def _forms(self) -> list[_Form]:
        forms = []
        for name, space, columns in self.parts:
            options, start = self.options[columns], int(self.first[columns.start])
            exists = np.arange(most := int(options.max())) < options[:, None]
            mask, uneven = (
                slice(start, start + int(options.sum())),
                None if exists.all() else exists,
            )
            binary = isinstance(space, spaces.MultiBinary)
            forms.append(_Form(name, columns, space.shape, most, mask, uneven, binary))
        return forms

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

    def read_for(self, actions: object, envs: Array) -> Array:
        """The actions of some environments."""
        return self.read(actions, len(envs))

    def read_one(self, action: Any) -> Array:
        """One action, as a batch of one."""
        rows, forms = np.empty((1, self.width)), self._forms
        try:
            for form in forms:
                values = np.asarray(action[form.name] if form.name else action)
                if values.shape != form.shape or values.dtype.kind not in "biuf":
                    break
                rows[0, form.columns] = values if values.ndim < 2 else values.ravel()
            else:
                if _admit(rows, self.low, self.high, self.options):
                    return rows
        except (ValueError, TypeError, KeyError, IndexError):
            pass
        return self.read([action], 1)  # which says what is wrong

    def unpack(self, rows: Array) -> Any:
        """Rows as `step` gets them: whole numbers or floats of full precision, in their shapes."""
        parts = {}
        for form in self._forms:
            values = rows[:, form.columns if form.shape else form.columns.start]
            if len(form.shape) > 1:
                values = values.reshape(len(rows), *form.shape)
            parts[form.name] = values = values.astype(np.int64) if form.options else values
            values.setflags(write=False)
        return parts.get("", parts)

    def write(self, rows: Array) -> Parts:
        """Rows as members of the space."""
        parts = {
            name: rows[:, columns].reshape(len(rows), *space.shape).astype(space.dtype)
            for name, space, columns in self.parts
        }
        return parts.get("", parts)

    def write_one(self, rows: Array) -> Any:
        """Encode a batch of one as the single action that a caller would give."""
        actions = self.write(rows)
        if isinstance(actions, dict):
            return {name: values[0] for name, values in actions.items()}
        return int(actions[0]) if self.single else actions[0]

    def read_mask(self, masks: object, count: int) -> Array:
        """What an author's `mask` gave, as booleans of shape (count, mask_width)."""
        forms = {form.name: form for form in self._forms if form.options}
        if len(forms) == 1 and (type(masks) is np.ndarray or not isinstance(masks, Mapping)):
            masks = dict.fromkeys(forms, masks)
        elif not isinstance(masks, Mapping) or not masks.keys() <= forms.keys():
            raise ModelError(f"mask: give a dict of the discrete parts, which are {list(forms)}")
        flat = np.empty((count, self.mask_width), np.bool_)
        for name, form in forms.items():
            shape = (count, *form.shape, form.options)
            legal = np.asarray(masks[name]) if name in masks else np.ones(shape, np.bool_)
            if form.binary and legal.shape == shape[:-1]:
                legal = np.stack([np.ones_like(legal), legal], axis=-1)  # whether 1 is allowed
            if legal.shape != shape or legal.dtype.kind not in "biu":
                raise ModelError(
                    f"mask: it gave {legal.dtype} of the shape {legal.shape}, but booleans of the "
                    f"shape {tuple(map(int, shape))} are needed"
                )
            legal = legal.reshape(count, -1)
            flat[:, form.mask] = legal if form.exists is None else legal[:, form.exists.ravel()]
        return flat

    def made_legal(self, rows: Array, masks: Array) -> tuple[Array, Array]:
        """The rows with the first legal option in the place of each masked one, and which rows had
        one. Each discrete entry must be one of its options."""
        rows, found = rows.astype(np.float64, order="C"), np.empty(len(rows), np.bool_)
        _replace_masked(rows, masks, self.first, self.options, found)
        return rows, found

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

    def sampling_mask(self, mask: Array) -> object:
        """One mask of int8, as the argument of `space.sample`. The result holds views of it."""
        masks: dict[str, Any] = {}
        for form in self._forms:
            own = mask[form.mask]
            if not form.options:
                masks[form.name] = None
            elif form.binary:  # 0 or 1 is forced, and 2 is free
                masks[form.name] = (own[1::2] << own[::2]).reshape(form.shape)
            elif not form.shape:
                masks[form.name] = own
            elif form.exists is None:
                masks[form.name] = _nested(tuple(own.reshape(-1, form.options)), form.shape)
            else:
                ends = self.options[form.columns].cumsum()[:-1]
                masks[form.name] = _nested(tuple(np.split(own, ends)), form.shape)
        return masks.get("", masks)

    def by_agent(self, agents: int) -> tuple[spaces.Space[object], Array]:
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

    def read_for(self, actions: object, envs: Array) -> Array:
        """Decode the actions of the given environments."""
        codec, boxed = self._codec, self._boxed
        scores, shares = np.split(self._flat.read(actions, len(envs)), [codec.mask_width], axis=1)
        rows = np.empty((len(envs), codec.width))
        rows[:, boxed] = codec.low[boxed] + (shares + 1) / 2 * (codec.high - codec.low)[boxed]
        if codec.mask_width:
            rows[:, codec.discrete] = codec.best_options(scores, self._masks[envs])
        return rows

    def read_one(self, action: object) -> Array:
        """One action, as a batch of one."""
        return self.read([action], 1)

    def write(self, rows: Array) -> Array:
        """Encode a batch of actions as a caller would give them."""
        codec, boxed = self._codec, self._boxed
        scores = np.full((len(rows), codec.mask_width), -1.0)
        picked = rows[:, codec.discrete].astype(np.int64) + codec.first[codec.discrete]
        np.put_along_axis(scores, picked, 1.0, axis=1)
        spans = (codec.high - codec.low)[boxed]
        shares = 2 * (rows[:, boxed] - codec.low[boxed]) / np.where(spans, spans, 1) - 1
        return np.hstack([scores, shares], dtype=np.float32)

    def write_one(self, rows: Array) -> Array:
        """Encode a batch of one as the single action that a caller would give."""
        return self.write(rows)[0]

    def sampling_mask(self, mask: Array) -> None:
        """A `Box` takes no mask."""
