"""Mutation and crossover of encoded choices. Legal choices stay legal."""

from mec_gym.core.choices import ORDER, SUBSET, Space, keeps
from mec_gym.kernels.arrays import Array, Key
from mec_gym.kernels.jit import kernel, routine
from mec_gym.kernels.rng import below, uniform
from mec_gym.maths.sorting import move, swap

_SWAPS = 0.3  # the share of an assignment's moves that exchange two items' options


@routine
def assign(space: Space, code: Array, item: int, value: int, evict: bool) -> None:
    """Give an item an option. Whoever held it alone gets the item's old one, or is evicted."""
    if space.exclusive and value >= 0:
        for other in range(len(code)):
            if code[other] == value:
                code[other] = -1 if evict and space.low < 0 else code[item]
    code[item] = value


@routine
def mutate(space: Space, code: Array, key: Key) -> None:
    """Move or swap two items of an order, give an item another option, or swap two items'."""
    if space.high == space.low:
        return
    length, kind = len(code), uniform(key, 0)
    item = below(key, 1, length)
    other = (item + 1 + below(key, 2, length - 1)) % length
    if space.kind == ORDER and kind > 0.5:
        move(code, item, other)
    elif code[item] != code[other] and (space.kind <= SUBSET or kind < _SWAPS) and kind < 0.8:
        swap(code, item, other)
    else:
        options = space.high - space.low + 1
        value = space.low + (code[item] - space.low + 1 + below(key, 3, options - 1)) % options
        assign(space, code, item, value, uniform(key, 4) < 0.5)


@routine
def cross(space: Space, code: Array, mate: Array, share: float, key: Key) -> None:
    """Take over each of the mate's entries with the chance `share`. For an order this is
    partially matched crossover."""
    for item in range(len(code)):
        if code[item] != mate[item] and uniform(key, item) < share:
            assign(space, code, item, mate[item], False)


@kernel
def impose(space: Space, fixed: Array, codes: Array) -> None:
    """Make codes of shape (instances, members, length) keep their instance's partial choice."""
    for i in range(len(codes)):
        for m in range(codes.shape[1]):
            for item in range(space.length):
                if not keeps(fixed[i], item, codes[i, m, item]):
                    assign(space, codes[i, m], item, fixed[i, item], False)
