"""Scratch for the values of one offer.

They share one array, since Numba takes longer to unpack a dozen arguments than to play a step.
"""

from typing import NamedTuple

import numpy as np

from mec_gym.kernels.arrays import Array
from mec_gym.kernels.jit import inline
from mec_gym.problems.online.model import Instance

_SINGLE_ROWS = 10


class Running(NamedTuple):
    """For each running upload of a sub-band: how fast one more sender would add to its cost, and
    for how long at most."""

    cost_per_s: Array
    lasting_s: Array


class FeatureScratch(NamedTuple):
    """By user, but for `running` and `savings`. `idle_users` says what x is."""

    running: Running
    stake: Array  # what its tasks cost each second on its device
    base: Array  # x is `base` plus `per_w` for each watt of noise
    per_w: Array
    alone: Array  # x with no other sender
    best: Array  # x on its best and its second best sub-band
    second: Array
    raised: Array  # x beside one more sender
    quiet: Array  # the same on a sub-band that is otherwise quiet
    send: Array  # (subbands, users): x, with its harm to running uploads
    slope: Array  # its growth with noise
    savings: Array  # (subbands, servers): what a later waiting task would save


def new_room(inst: Instance) -> Array:
    """The array behind a survey."""
    users, servers = inst.local_hz.shape[1], inst.server_hz.shape[1]
    return np.zeros((_SINGLE_ROWS + 3 * inst.fading_db.shape[1], max(users, servers)))


@inline
def scratch_in(room: Array) -> FeatureScratch:
    """The named parts of that array."""
    bands, subbands = room[_SINGLE_ROWS:], (len(room) - _SINGLE_ROWS) // 3
    return FeatureScratch(
        running=Running(room[0], room[1]),
        stake=room[2],
        base=room[3],
        per_w=room[4],
        alone=room[5],
        best=room[6],
        second=room[7],
        raised=room[8],
        quiet=room[9],
        send=bands[:subbands],
        slope=bands[subbands : 2 * subbands],
        savings=bands[2 * subbands :],
    )
