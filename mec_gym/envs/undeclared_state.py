"""Copying episodes whose class has not declared its state, by searching their attributes."""

import copy
import functools
from collections.abc import Iterator
from typing import Any

import numpy as np

from mec_gym.core.board import Board
from mec_gym.core.episodes import Episodes
from mec_gym.kernels.arrays import Array, Data

_FIXED = ("problem", "data", "layout", "_run")  # attributes of episodes that play never changes


def declares_state(episodes: Episodes[Data]) -> bool:
    """Whether the class of these episodes, and of any inside them, has stated `scratch`."""
    inner = (part for part in vars(episodes).values() if isinstance(part, Episodes))
    return "scratch" in vars(type(episodes)) and all(map(declares_state, inner))


def _arrays(thing: object) -> Iterator[Array]:
    if isinstance(thing, np.ndarray):
        yield thing
    elif isinstance(thing, Episodes):
        yield from _arrays([value for name, value in vars(thing).items() if name != "data"])
    elif isinstance(thing, tuple | list | dict):
        for part in thing.values() if isinstance(thing, dict) else thing:
            yield from _arrays(part)


@functools.lru_cache(maxsize=1)
def _by_env(episodes: Episodes[Data]) -> list[bool]:
    opened = (type(episodes)(episodes.problem, episodes.data, n, episodes.trace) for n in (1, 2))
    return [
        (a.shape[:1], b.shape[:1]) == ((1,), (2,))
        for a, b in zip(*map(_arrays, opened), strict=True)
    ]


def found_arrays(episodes: Episodes[Data]) -> list[Array]:
    """The arrays that have a row for each environment, found by opening batches of other sizes."""
    return [a for a, by_env in zip(_arrays(episodes), _by_env(episodes), strict=True) if by_env]


def saved(thing: object) -> object:
    """A copy of all that play can change in episodes, or in one of their attributes."""
    if isinstance(thing, np.ndarray):
        return thing.copy()
    if isinstance(thing, Episodes):
        return {name: saved(value) for name, value in vars(thing).items() if name not in _FIXED}
    if isinstance(thing, tuple) and hasattr(thing, "_make"):
        return thing._make(map(saved, thing))
    return thing if isinstance(thing, int | float | str | None) else copy.deepcopy(thing)


def restored(thing: Any, kept: Any) -> Any:
    """`thing` as it was when it was saved. It is changed in place where it can be, so that views of
    it stay valid."""
    if isinstance(thing, Board):  # the instances may stand in other rows now
        kept = kept._replace(row=thing.row)
    if isinstance(thing, Episodes):
        for name, value in kept.items():
            setattr(thing, name, restored(getattr(thing, name, None), value))
        return thing
    if type(thing) is type(kept) and isinstance(thing, np.ndarray):
        if (thing.shape, thing.dtype) != (kept.shape, kept.dtype):
            return kept.copy()
        thing[...] = kept
        return thing
    if type(thing) is type(kept) and isinstance(thing, tuple) and hasattr(thing, "_make"):
        parts = list(map(restored, thing, kept))
        return (
            thing if all(a is b for a, b in zip(parts, thing, strict=True)) else thing._make(parts)
        )
    return saved(kept)
