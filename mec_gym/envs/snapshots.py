"""Copies of running episodes, for planners."""

import copy
from dataclasses import dataclass
from typing import Any

import numpy as np

from mec_gym.core.episodes import Episodes
from mec_gym.kernels.arrays import Array, Arrays

_FIXED = ("problem", "data", "layout", "_run")  # attributes of episodes that play never changes


@dataclass(frozen=True, eq=False)
class Snapshot:
    """What `clone_state` gives and `restore_state` takes. It can be restored any number of
    times."""

    form: tuple[Any, ...]
    instances: Arrays
    episodes: dict[str, Any]
    accounts: Array
    plan: Array | None
    has_plan: Array


def saved(thing: Any) -> Any:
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
