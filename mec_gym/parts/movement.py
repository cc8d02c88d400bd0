"""How users move (Camp, Boleng and Davies, 2002). No action changes it, so it belongs in
`noise`."""

import numpy as np

from mec_gym.errors import InputError
from mec_gym.kernels.arrays import Array, Reals
from mec_gym.kernels.rng import Draws
from mec_gym.parts.batches import lined_up


def distances_m(users_m: Array, sites_m: Array, aside_m: Reals = 0.0) -> Array:
    """From each user to each site, of shape (batch, users, sites).

    Args:
        users_m: Of shape (batch, users) along a road, or (batch, users, 2) in a plane.
        sites_m: The same, for the sites.
        aside_m: How far the sites are above the plane, or beside the road.
    """
    if users_m.ndim != sites_m.ndim or users_m.ndim not in (2, 3):
        raise InputError(
            f"distances_m: the shapes {users_m.shape} and {sites_m.shape} do not go together"
        )
    squares = (users_m[:, :, None] - sites_m[:, None]) ** 2
    squares, aside_m = lined_up(squares if squares.ndim == 3 else squares.sum(axis=3), aside_m)
    return np.sqrt(squares + aside_m**2)


def random_waypoint(
    draws: Draws, label: str, place_m: Array, goal_m: Array, step_m: Reals, side_m: Reals
) -> tuple[Array, Array]:
    """The next places and goals. Each user walks straight to its goal, ends the slot there, and
    then takes a new one anywhere in a square (Johnson and Maltz, 1996).

    Args:
        draws: Those that `noise` is given.
        label: The quantity's.
        place_m: Of shape (batch, users, 2).
        goal_m: The same.
        step_m: How far a user walks in a slot.
        side_m: Of the square, one of whose corners is at 0.
    """
    place_m, goal_m, step_m, side_m = lined_up(place_m, goal_m, step_m, side_m)
    far_m = np.linalg.norm(way := goal_m - place_m, axis=-1, keepdims=True)
    there, fresh_m = far_m <= step_m, side_m * draws.uniform(label, *place_m.shape[1:])
    moved_m = np.where(there, goal_m, place_m + way * step_m / (far_m + there))
    return moved_m, np.where(there, fresh_m, goal_m)


def gauss_markov(
    draws: Draws, label: str, velocity: Array, mean: Reals, sigma: Reals, memory: Reals
) -> Array:
    """The next velocity, v' = a v + (1 - a) mean + sigma sqrt(1 - a^2) n with a standard normal n
    (Liang and Haas, 1999).

    Args:
        draws: Those that `noise` is given.
        label: The quantity's.
        velocity: v: of shape (batch, users), or with a further axis for x and y.
        mean: Its mean in the long run.
        sigma: Its standard deviation in the long run.
        memory: a, from 0 for none to 1 for a straight line.
    """
    velocity, mean, sigma, kept = lined_up(velocity, mean, sigma, memory)
    if (np.abs(kept) > 1).any():
        raise InputError("gauss_markov: the memory cannot be above 1")
    fresh = sigma * np.sqrt(1 - kept**2) * draws.normal(label, *velocity.shape[1:])
    return kept * velocity + (1 - kept) * mean + fresh


def on_road(place_m: Array, move_m: Reals, length_m: Reals, ring: bool = False) -> Array:
    """The next places on a road from 0 to its length. A user stops at its ends.

    Args:
        place_m: Of shape (batch, users).
        move_m: In the slot: velocity x time, or a random step.
        length_m: The road's.
        ring: Whether a user who leaves at one end comes in at the other instead.
    """
    place_m, move_m, length_m = lined_up(place_m, move_m, length_m)
    return (
        (place_m + move_m) % length_m
        if ring
        else np.minimum(np.maximum(place_m + move_m, 0), length_m)
    )
