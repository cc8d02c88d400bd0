"""Sorting and rearranging without allocation."""

from mec_gym.kernels.arrays import Array
from mec_gym.kernels.jit import inline, routine


@inline
def identity(order: Array) -> None:
    """Set `order` to 0, 1, 2, ..."""
    for k in range(len(order)):
        order[k] = k


@inline
def copy(source: Array, target: Array) -> None:
    """Copy a vector."""
    for k in range(len(source)):
        target[k] = source[k]


@inline
def fill(target: Array, value: float) -> None:
    """Set every entry of a vector."""
    for k in range(len(target)):
        target[k] = value


@routine
def sort_by(key: Array, order: Array) -> None:
    """Sort the indices in `order` by rising key, then by index.

    This is Shell's sort, which is quickest on an order that an earlier call left nearly right.
    """
    count = len(order)
    gap = 1
    while gap * 16 < count:
        gap = gap * 9 // 4 + 2
    while gap > 0:
        for k in range(gap, count):
            item = order[k]
            value = key[item]
            place = k
            while place >= gap:
                other = order[place - gap]
                if key[other] < value or (key[other] == value and other < item):
                    break
                order[place] = other
                place -= gap
            order[place] = item
        gap = 0 if gap == 1 else max(1, gap * 4 // 9)


@inline
def move(order: Array, source: int, target: int) -> None:
    """Take the entry at `source` out and put it back at `target`."""
    item = order[source]
    step = 1 if target > source else -1
    for k in range(source, target, step):
        order[k] = order[k + step]
    order[target] = item


@inline
def swap(order: Array, first: int, second: int) -> None:
    """Exchange two entries."""
    order[first], order[second] = order[second], order[first]
