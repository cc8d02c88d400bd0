"""Copying running episodes from some slots of a batch to others."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from mec_gym.core.episodes import Episodes
from mec_gym.kernels.arrays import Array


def _arrays(thing: Any) -> Iterator[Array]:
    if isinstance(thing, np.ndarray):
        yield thing
    elif isinstance(thing, Episodes):
        yield from _arrays([value for name, value in vars(thing).items() if name != "data"])
    elif isinstance(thing, tuple | list | dict):
        for part in thing.values() if isinstance(thing, dict) else thing:
            yield from _arrays(part)


class Forks:
    """It finds the arrays that have a row for each slot by opening batches of two other sizes, so
    a problem need not say which they are."""

    def __init__(self, episodes: Episodes[Any]) -> None:
        self._episodes, kind = episodes, type(episodes)
        one, two = (
            _arrays(kind(episodes.problem, episodes.data, n, episodes.trace)) for n in (1, 2)
        )
        self._by_slot = [
            (a.shape[:1], b.shape[:1]) == ((1,), (2,)) for a, b in zip(one, two, strict=True)
        ]

    def copy(self, sources: Array, targets: Array) -> None:
        """Let each target slot go on from where its source stands."""
        for array, by_slot in zip(_arrays(self._episodes), self._by_slot, strict=True):
            if by_slot:
                array[targets] = array[sources]
