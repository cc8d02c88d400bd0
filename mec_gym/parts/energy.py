"""Batteries, and the power of flight."""

from typing import NamedTuple

import numpy as np

from mec_gym.kernels.arrays import Array, Reals
from mec_gym.parts.batches import lined_up


class Battery(NamedTuple):
    """What `battery` gives.

    Attributes:
        charge: After the slot.
        spent: What was asked for, or all that there was.
        spilled: The harvest that found no room.
    """

    charge: Array
    spent: Array
    spilled: Array


def battery(charge: Reals, asked: Reals, harvest: Reals, capacity: Reals) -> Battery:
    """B' = min(B - spent + harvest, capacity), where no more than B is spent (Ozel, Tutuncuoglu,
    Yang, Ulukus and Yener, 2011). Whole numbers stay whole.

    Args:
        charge: B, in joules or in any unit of yours.
        asked: What the slot's work needs. Compare it with `spent`, or forbid more by a `mask`.
        harvest: In the slot. It can be spent from the next on.
        capacity: The most that the battery holds.
    """
    charge, asked, harvest, capacity = lined_up(charge, asked, harvest, capacity)
    spent = np.minimum(asked, charge)
    offered = charge - spent + harvest
    kept = np.minimum(offered, capacity)
    return Battery(kept, spent, offered - kept)


def rotary_wing_w(speed_m_s: Reals) -> Array:
    """The power of a drone of 20 N in level flight, which is 168.5 W when it hovers: that of its
    blades, 79.86 (1 + 3 v^2 / 120^2), the induced 88.63 sqrt(sqrt(1 + u^2) - u) with
    u = v^2 / (2 x 4.03^2), and the drag's 0.00924 v^3 (Zeng, Xu and Zhang, 2019).

    Args:
        speed_m_s: v.
    """
    speed = np.asarray(speed_m_s)
    square, inflow = speed * speed, speed * speed / (2 * 4.03**2)
    blades_w = 79.86 * (1 + 3 * square / 120**2)
    induced_w = 88.63 / np.sqrt(np.sqrt(1 + inflow * inflow) + inflow)
    return blades_w + induced_w + 0.5 * 0.6 * 1.225 * 0.05 * 0.503 * square * speed
