"""What no action changes: arrivals, movement and channels.

Each is a function of the day's number and of time alone, so every policy meets the same day and
nothing has to be stored.
"""

import math
from typing import Any

import numpy as np

from mec_gym.kernels.arrays import Array, Key, Record, record
from mec_gym.kernels.jit import inline, kernel, routine
from mec_gym.kernels.rng import interleaved_normals, normal, subkey, uniform
from mec_gym.maths.processes import along_route, drifting_level
from mec_gym.maths.radio import NEAREST_M, path_loss_terms
from mec_gym.maths.uplink import LOSS_DB
from mec_gym.problems.online.model import TASK, Instance

_ARRIVALS, _BURSTS, _SHADOWING, _FADING = range(4)  # the day's streams of random numbers
CURSOR = record("drawn_s", whole=("draws",))
"""A place in the day's arrivals: the last time drawn, and the number of draws."""


@inline
def _key(inst: Instance, i: int, purpose: int) -> Key:
    return subkey(np.uint64(inst.day[i]), purpose)


@routine
def _last_fix(times_s: Array, time_s: float) -> int:
    """The index of the last time that is not later, or -1."""
    low, high = 0, len(times_s)
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if times_s[middle] <= time_s else (low, middle)
    return low - 1


@routine
def _between_fixes(route: Array, times_s: Array, time_s: float) -> tuple[float, float]:
    k = max(0, _last_fix(times_s, time_s))
    if k + 1 == len(times_s) or time_s <= times_s[k]:
        return route[k, 0], route[k, 1]
    share = (time_s - times_s[k]) / (times_s[k + 1] - times_s[k])
    east, north = route[k + 1, 0] - route[k, 0], route[k + 1, 1] - route[k, 1]
    return route[k, 0] + share * east, route[k, 1] + share * north


@inline
def place(inst: Instance, i: int, u: int, time_s: float) -> tuple[float, float]:
    """Where a user is. It goes round its closed route at a constant speed; or straight from fix to
    fix, and stands still before the first and after the last."""
    if inst.route_s.shape[2] > 0:
        return _between_fixes(inst.route_xy_m[i, u], inst.route_s[i, u], time_s)
    return along_route(inst.route_xy_m[i, u], inst.speed_mps[i, u] * time_s)


@inline
def is_present(inst: Instance, i: int, u: int, time_s: float) -> bool:
    """Whether a user can get a task."""
    if inst.route_s.shape[2] == 0:
        return True
    k = _last_fix(inst.route_s[i, u], time_s)
    return k >= 0 and (inst.route_present[i, u, k] > 0 or inst.route_s[i, u, k] == time_s)


@inline
def channel_block(inst: Instance, i: int, time_s: float) -> int:
    """The number of the interval over which all gains hold still."""
    return math.floor(time_s / inst.channel_s[i] + 1e-9)


def new_draws(inst: Instance) -> Array:
    """Room for `link_gains`, padded to whole vectors."""
    return np.zeros(-(-inst.server_hz.shape[1] // 4) * 16)


@routine
def link_gains(
    inst: Instance, i: int, u: int, first: int, block: int, draws: Array, out: Array
) -> None:
    """User u's gains by sub-band and server, for as many sub-bands from `first` as `out` holds."""
    time_s, losses = block * inst.channel_s[i], out[len(out) - 1]
    x, y = place(inst, i, u, time_s)
    at_one_metre, exponent = path_loss_terms(LOSS_DB[0], LOSS_DB[1])
    for s in range(len(losses)):
        distance_m2 = (x - inst.server_xy_m[i, s, 0]) ** 2 + (y - inst.server_xy_m[i, s, 1]) ** 2
        losses[s] = at_one_metre - exponent * math.log(max(distance_m2, NEAREST_M**2))
    key = subkey(_key(inst, i, _SHADOWING), u)
    shadow = drifting_level(key, time_s / inst.shadowing_s[i], inst.shadowing_db[i])
    for k in range(len(out)):
        key = subkey(subkey(_key(inst, i, _FADING), u), first + k)
        fade = drifting_level(key, time_s / inst.fading_s[i], inst.fading_db[i, first + k])
        interleaved_normals((shadow[0], shadow[1], fade[0], fade[1]), len(losses), draws)
        for s in range(len(losses)):
            level = losses[s] + (shadow[2] * draws[4 * s] + shadow[3] * draws[4 * s + 1])
            out[k, s] = math.exp(level + fade[2] * draws[4 * s + 2] + fade[3] * draws[4 * s + 3])


@routine
def next_arrival(inst: Instance, i: int, cursor: Record, task: Record) -> None:
    """Write the day's next task. It arrives at the start of its slot, or at infinity if none is
    left.

    Drawn arrivals are a Poisson process at the peak rate, thinned to the rate of the moment and to
    the users who are present.
    """
    task.arrival_s = math.inf
    if inst.arrival_s.shape[1] > 0:
        k = cursor.draws
        if k == inst.arrival_s.shape[1]:
            return
        cursor.drawn_s, cursor.draws = inst.arrival_s[i, k], k + 1
        task.user, task.input_bits, task.cycles = (
            inst.arrival_user[i, k],
            inst.arrival_bits[i, k],
            inst.arrival_cycles[i, k],
        )
    else:
        while True:
            key, total_rate = _draw_time(inst, i, cursor)
            left, u = uniform(key, 2) * total_rate, 0
            while u + 1 < inst.task_rate.shape[1] and left >= inst.task_rate[i, u]:
                left, u = left - inst.task_rate[i, u], u + 1
            if cursor.drawn_s >= inst.horizon_s[i] or is_present(inst, i, u, cursor.drawn_s):
                break
        task.user = u
        task.input_bits = inst.input_bits[i, u] * math.exp(inst.size_sigma[i] * normal(key, 3))
        task.cycles = inst.cycles[i, u] * math.exp(inst.size_sigma[i] * normal(key, 4))
    if cursor.drawn_s < inst.horizon_s[i]:
        task.arrival_s = math.floor(cursor.drawn_s / inst.slot_s[i] + 1e-9) * inst.slot_s[i]


@inline
def _draw_time(inst: Instance, i: int, cursor: Record) -> tuple[Any, float]:
    total_rate = 0.0
    for rate in inst.task_rate[i]:
        total_rate += rate
    factor, depth, share = inst.burst_factor[i], inst.rush_depth[i], inst.burst_share[i]
    peak_rate = total_rate * factor / (1.0 + share * (factor - 1.0)) * (1.0 + depth)
    while True:
        key = subkey(_key(inst, i, _ARRIVALS), cursor.draws)
        cursor.draws += 1
        cursor.drawn_s = time_s = cursor.drawn_s - math.log(uniform(key, 0)) / peak_rate
        if time_s >= inst.horizon_s[i]:
            return key, total_rate
        kept = (
            1.0
            if uniform(_key(inst, i, _BURSTS), int(time_s / inst.burst_s[i])) < share
            else 1.0 / factor
        )
        if depth > 0.0:
            kept *= (1.0 - depth * math.cos(2.0 * math.pi * time_s / inst.horizon_s[i])) / (
                1.0 + depth
            )
        if uniform(key, 1) < kept:
            return key, total_rate


@kernel
def _most_tasks(inst: Instance, rows: Array, cursors: Array, tasks: Array) -> int:
    most, cursor, task = 0, cursors[0], tasks[0]
    for i in rows:
        cursor.drawn_s = cursor.draws = count = 0
        next_arrival(inst, i, cursor, task)
        while task.arrival_s < math.inf:
            count += 1
            next_arrival(inst, i, cursor, task)
        most = max(most, count)
    return most


def most_tasks(inst: Instance, rows: Array) -> int:
    """The number of tasks on the busiest of these days."""
    return _most_tasks(inst, rows, np.zeros(1, CURSOR), np.zeros(1, TASK))


@kernel
def _snapshot(
    inst: Instance, i: int, time_s: float, draws: Array, xy_m: Array, gain: Array
) -> None:
    for u in range(len(xy_m)):
        xy_m[u, 0], xy_m[u, 1] = place(inst, i, u, time_s)
        link_gains(inst, i, u, 0, channel_block(inst, i, time_s), draws, gain[u])


def snapshot(inst: Instance, i: int, time_s: float) -> tuple[Array, Array]:
    """The users' places at a time, and their gains by user, server and sub-band."""
    users, servers, subbands = (
        inst.local_hz.shape[1],
        inst.server_hz.shape[1],
        inst.fading_db.shape[1],
    )
    xy_m, gain = np.empty((users, 2)), np.empty((users, subbands, servers))
    _snapshot(inst, i, time_s, new_draws(inst), xy_m, gain)
    return xy_m, gain.transpose(0, 2, 1)
