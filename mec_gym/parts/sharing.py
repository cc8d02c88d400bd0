"""Dividing a resource among users."""

import numpy as np

from mec_gym.errors import InputError
from mec_gym.kernels.arrays import Array, Reals
from mec_gym.kernels.jit import kernel
from mec_gym.parts.batches import by_row, by_user, lined_up


def _places(place: Array, count: int, places: int) -> Array:
    """Each user's place, counted through all rows."""
    if place.dtype.kind not in "iu" or place.ndim != 2 or len(place) != count:
        raise InputError(f"place: give whole numbers of shape ({count}, users), not {place.shape}")
    if place.size and (place.min() < 0 or place.max() >= places):
        raise InputError(f"place: give numbers from 0 to {places - 1}")
    return place + np.arange(0, count * places, places)[:, None]


def at(values: Array, place: Array) -> Array:
    """For each user, the value at its place, such as its server.

    Args:
        values: Of shape (batch, places), or (batch, users, places).
        place: Whole numbers of shape (batch, users).
    """
    if values.ndim == 2:
        return values.take(_places(place, *values.shape))
    if values.shape[:-1] != place.shape:
        raise InputError(f"at: values of shape {values.shape} do not go with places {place.shape}")
    return at(values.reshape(place.size, -1), place.reshape(-1, 1)).reshape(place.shape)


@kernel
def _split(totals: Array, weights: Array, place: Array, sums: Array) -> bool:
    """Turn the weights into slices, unless a place is out of range."""
    for row in range(len(place)):
        for k in range(len(sums)):
            sums[k] = 0.0
        for user in range(place.shape[1]):
            if not 0 <= place[row, user] < len(sums):
                return False
            sums[place[row, user]] += weights[row, user]
        for user in range(place.shape[1]):
            if weights[row, user]:
                own = place[row, user]
                weights[row, user] = totals[row, own] * weights[row, user] / sums[own]
    return True


def split(total: Reals, weights: Array, place: Array | None = None) -> Array:
    """Each user's slice of a band or a CPU: total x w / (the sum of w over the users at its place).
    Flags as weights give equal slices. A user whose weight is 0 gets nothing.

    Args:
        total: Of shape (batch,); or with `place`, (batch, places).
        weights: Of shape (batch, users), and not negative.
        place: Which place each user is at, as whole numbers of shape (batch, users).
    """
    if place is None:
        total, weights = lined_up(total, weights)
        sums = weights.sum(axis=1, keepdims=True)
        return total * weights / (sums + (sums == 0))
    totals, slices = (
        np.array(total, np.float64, order="C"),
        np.array(weights, np.float64, order="C"),
    )
    if not (
        totals.ndim == place.ndim == 2
        and len(totals) == len(place)
        and slices.shape == place.shape
        and place.dtype.kind in "iu"
    ):
        raise InputError(
            "split: give totals of shape (batch, places), and weights and whole places of shape "
            f"(batch, users); not {totals.shape}, {slices.shape} and {place.shape}"
        )
    if not _split(totals, slices, place.astype(np.int64, order="C"), np.empty(totals.shape[1])):
        raise InputError(f"place: give numbers from 0 to {totals.shape[1] - 1}")
    return slices


@kernel
def _admit(asks: Array, order: Array, sizes: Array, places: Array, room: Array, out: Array) -> None:
    for row in range(len(asks)):
        left, free = places[row], room[row]
        for user in order[row]:
            if asks[row, user] and left >= 1 and sizes[row, user] <= free:
                out[row, user], left, free = True, left - 1, free - sizes[row, user]


def admit(
    asks: Array,
    rank: Reals = 0.0,
    *,
    places: Reals = np.inf,
    sizes: Reals = 0.0,
    room: Reals = np.inf,
) -> Array:
    """Who is admitted, as flags of shape (batch, users). Each in turn is taken if a place is left
    and it fits the room that is left. One that does not fit is passed over.

    Args:
        asks: Flags of shape (batch, users).
        rank: The least goes first. Of equals, the first user does.
        places: How many can be admitted, such as the number of channels.
        sizes: What each user takes of the room.
        room: The capacity, such as a server's storage.
    """
    asks, rank, sizes = by_user("admit", asks=asks, rank=rank, sizes=sizes)
    limits = by_row("admit", "places", places, len(asks)), by_row("admit", "room", room, len(asks))
    admitted = np.zeros(asks.shape, np.bool_)
    _admit(asks, rank.argsort(axis=1, kind="stable"), sizes, *limits, admitted)
    return admitted
