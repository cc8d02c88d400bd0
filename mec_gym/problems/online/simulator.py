"""Uploads and queues. Tasks are placed at the start of a slot; everything else runs in
continuous time, from one event to the next."""

import math
from typing import NamedTuple

import numpy as np

from mec_gym.arrays import Array
from mec_gym.jit import inline, routine
from mec_gym.maths.shannon import LN2
from mec_gym.maths.sorting import copy, fill
from mec_gym.maths.uplink import best_power, local_energy_j, rate_bps
from mec_gym.problems.online.model import (
    ARRIVAL,
    BITS,
    COST,
    CYCLES,
    DONE_CYCLES,
    DROPPED,
    END,
    ENERGY,
    NUMBER,
    POWER,
    RATE,
    RECORD,
    SENT,
    SENT_BITS,
    SERVER,
    START,
    SUBBAND,
    USER,
    Instance,
)
from mec_gym.problems.online.world import channel_block, link_gains, new_draws, next_arrival

NOW, BLOCK, HEAD, WAITING, TASKS, DROPS, TOTAL_COST, LOAD = range(8)
"""The entries of a day's counters. The tasks from HEAD to WAITING - 1 are still to be placed, and
LOAD is the recent number of tasks a second."""
HOME, SIGNAL_W, SECOND_W = range(3)
FREE = -1.0
_LOAD_WINDOW_S = 1.0


class State(NamedTuple):
    """The first axis of each array is the slot of the batch."""

    counters: Array
    cursor: Array
    upcoming: Array  # the record of the next task to arrive, which is never observed
    waiting: Array  # the records of this time slot's tasks
    waiting_gain: Array  # (tasks, subbands, servers)
    uploads: Array  # (subbands, servers, RECORD); the user is FREE where nobody sends
    upload_gain: Array  # (subbands, servers, servers): from each sender to every server
    noise_w: Array  # (subbands, servers): noise and interference
    sending: Array  # by user
    device_free_s: Array
    server_free_s: Array
    last_heard_w: Array  # (servers, users): each user at full power, as of its last task
    homes: Array  # (3, users): its best server then, and its signal there and at the second best
    user_cost: Array
    trace: Array  # (tasks, columns); it has no rows unless a trace is kept
    draws: Array  # scratch, for all slots


def new_state(inst: Instance, slots: int) -> State:
    """Room for this many days."""
    users, servers, subbands = (
        inst.local_hz.shape[1],
        inst.server_hz.shape[1],
        inst.fading_db.shape[1],
    )
    shapes = (
        (8,),
        (2,),
        (RECORD,),
        (users, RECORD),
        (users, subbands, servers),
        (subbands, servers, RECORD),
        (subbands, servers, servers),
        (subbands, servers),
        (users,),
        (users,),
        (servers,),
        (servers, users),
        (3, users),
        (users,),
        (0, COST + 1),
    )
    return State(*(np.zeros((slots, *shape)) for shape in shapes), new_draws(inst))  # type: ignore[call-arg]


@inline
def subband_hz(inst: Instance, i: int) -> float:
    """The width of one sub-band."""
    return inst.bandwidth_hz[i] / inst.subbands[i]


@inline
def upload_plan(inst: Instance, i: int, task: Array, quality: float) -> tuple[float, float]:
    """The cheapest power for a task at this gain over noise, and how long its upload would take."""
    cap_w = inst.max_power_w[i, int(task[USER])]
    power_w, cost = best_power(inst.cost_per_s[i], inst.cost_per_j[i], quality, cap_w)
    per_nat = cost / (inst.cost_per_s[i] + inst.cost_per_j[i] * power_w)
    return power_w, task[BITS] * LN2 / subband_hz(inst, i) * per_nat


@inline
def task_cost(inst: Instance, i: int, latency_s: float, energy_j: float) -> float:
    """What a task costs. Past its deadline it is dropped, at a flat cost."""
    if latency_s > inst.deadline_s[i]:
        return inst.drop_cost[i]
    return inst.cost_per_s[i] * latency_s + inst.cost_per_j[i] * energy_j


@inline
def _retune(inst: Instance, i: int, state: State, e: int, j: int) -> None:
    """The interference and the rates on a sub-band, from those who really send on it."""
    uploads, gain, noise_w = state.uploads[e, j], state.upload_gain[e, j], state.noise_w[e, j]
    fill(noise_w, inst.noise_w[i])
    for source in range(len(uploads)):
        if uploads[source, USER] != FREE:
            for s in range(len(uploads)):
                noise_w[s] += uploads[source, POWER] * gain[source, s] * (s != source)
    for s in range(len(uploads)):
        if uploads[s, USER] != FREE:
            uploads[s, RATE] = rate_bps(
                subband_hz(inst, i), uploads[s, POWER] * gain[s, s] / noise_w[s]
            )


@routine
def _serve(
    inst: Instance,
    i: int,
    state: State,
    e: int,
    task: Array,
    free_s: Array,
    k: int,
    speed_hz: float,
) -> None:
    """Queue a task at processor k, first come first served, which settles its fate and cost.

    It is worked on until it is done or its deadline passes. A local task has no server.
    """
    u, due_s = int(task[USER]), task[ARRIVAL] + inst.deadline_s[i]
    task[START] = start_s = min(due_s, max(task[SENT], free_s[k]))
    task[DROPPED] = dropped = start_s + task[CYCLES] / speed_hz > due_s
    task[END] = due_s if dropped else start_s + task[CYCLES] / speed_hz
    task[DONE_CYCLES] = (due_s - start_s) * speed_hz if dropped else task[CYCLES]
    if task[END] > start_s:
        free_s[k] = task[END]
    if task[SERVER] < 0:
        task[ENERGY] = local_energy_j(inst.kappa[i, u], speed_hz, task[DONE_CYCLES])
    else:
        task[ENERGY] = task[POWER] * (task[SENT] - task[ARRIVAL])
    latency_s = math.inf if dropped else min(task[END] - task[ARRIVAL], inst.deadline_s[i])
    task[COST] = task_cost(inst, i, latency_s, task[ENERGY])
    state.counters[e, DROPS] += dropped
    state.counters[e, TOTAL_COST] += task[COST]
    state.user_cost[e, u] += task[COST]
    if state.trace.shape[1] > 0:
        copy(task[: COST + 1], state.trace[e, int(task[NUMBER])])


@inline
def _advance(inst: Instance, i: int, state: State, e: int, until_s: float) -> None:
    """Run the uploads until a time; at infinity, until the last has ended."""
    counters, uploads = state.counters[e], state.uploads[e]
    subbands, servers = uploads.shape[:2]
    while True:
        now_s, event_s, first_j, first_s = counters[NOW], math.inf, -1, -1
        for j in range(subbands):
            for s in range(servers):
                task = uploads[j, s]
                if task[USER] != FREE:
                    end_s = min(
                        now_s + (task[BITS] - task[SENT_BITS]) / task[RATE],
                        task[ARRIVAL] + inst.deadline_s[i],
                    )
                    if end_s < event_s:
                        event_s, first_j, first_s = end_s, j, s
        if first_j < 0:
            if until_s < math.inf:
                counters[NOW], counters[BLOCK] = until_s, channel_block(inst, i, until_s)
            return
        change_s = (counters[BLOCK] + 1.0) * inst.channel_s[i]
        changes = change_s < event_s and change_s <= until_s + 1e-9 * inst.channel_s[i]
        counters[NOW] = next_s = max(now_s, min(event_s, change_s, until_s))
        for j in range(subbands):
            for s in range(servers):
                task = uploads[j, s]
                task[SENT_BITS] = min(task[BITS], task[SENT_BITS] + task[RATE] * (next_s - now_s))
        if changes:
            counters[BLOCK] += 1.0
            for j in range(subbands):
                for s in range(servers):
                    if uploads[j, s, USER] != FREE:
                        link_gains(
                            inst,
                            i,
                            int(uploads[j, s, USER]),
                            j,
                            int(counters[BLOCK]),
                            state.draws,
                            state.upload_gain[e, j, s : s + 1],
                        )
                _retune(inst, i, state, e, j)
        elif event_s <= next_s:
            task = uploads[first_j, first_s]
            task[SENT] = event_s
            if event_s < task[ARRIVAL] + inst.deadline_s[i]:
                task[SENT_BITS] = task[BITS]
            _serve(
                inst, i, state, e, task, state.server_free_s[e], first_s, inst.server_hz[i, first_s]
            )
            state.sending[e, int(task[USER])], task[USER] = 0.0, FREE
            _retune(inst, i, state, e, first_j)
        else:
            return


@routine
def _measure(inst: Instance, i: int, state: State, e: int, u: int, gain: Array) -> None:
    """Write a user's present gains, and remember its links by their mean over the sub-bands."""
    link_gains(inst, i, u, 0, int(state.counters[e, BLOCK]), state.draws, gain)
    home, first_w, second_w = 0, 0.0, 1e-9 * inst.noise_w[i]
    for s in range(gain.shape[1]):
        heard_w = 0.0
        for j in range(len(gain)):
            heard_w += gain[j, s]
        state.last_heard_w[e, s, u] = heard_w = heard_w * (inst.max_power_w[i, u] / len(gain))
        home = s if heard_w > first_w else home
        first_w, second_w = max(first_w, heard_w), max(second_w, min(first_w, heard_w))
    homes = state.homes[e]
    homes[HOME, u], homes[SIGNAL_W, u], homes[SECOND_W, u] = home, first_w, second_w


@routine
def next_tasks(inst: Instance, i: int, state: State, e: int) -> bool:
    """Go on to the next time slot with tasks. At the horizon, let every task run to its end, so
    that all are paid for in full, and return False."""
    counters, upcoming = state.counters[e], state.upcoming[e]
    time_s, before_s = upcoming[ARRIVAL], counters[NOW]
    _advance(inst, i, state, e, time_s)
    counters[LOAD] *= math.exp((before_s - counters[NOW]) / _LOAD_WINDOW_S)
    count = 0
    while upcoming[ARRIVAL] == time_s and time_s < math.inf and count < state.waiting.shape[1]:
        upcoming[NUMBER] = counters[TASKS]
        copy(upcoming, state.waiting[e, count])
        _measure(inst, i, state, e, int(upcoming[USER]), state.waiting_gain[e, count])
        counters[LOAD] += 1.0 / _LOAD_WINDOW_S
        counters[TASKS], count = counters[TASKS] + 1.0, count + 1
        next_arrival(inst, i, state.cursor[e], upcoming)
    counters[HEAD], counters[WAITING] = 0.0, count
    return count > 0


@routine
def open_day(inst: Instance, i: int, state: State, e: int) -> None:
    """Start with an empty network."""
    for values in (
        state.counters,
        state.cursor,
        state.upcoming,
        state.sending,
        state.device_free_s,
    ):
        fill(values[e], 0.0)
    for values in (state.server_free_s, state.user_cost):
        fill(values[e], 0.0)
    for u in range(state.sending.shape[1]):
        _measure(inst, i, state, e, u, state.waiting_gain[e, 0])
    for j in range(state.uploads.shape[1]):
        for s in range(state.uploads.shape[2]):
            state.uploads[e, j, s, USER], state.noise_w[e, j, s] = FREE, inst.noise_w[i]
    next_arrival(inst, i, state.cursor[e], state.upcoming[e])


@inline
def place_task(inst: Instance, i: int, state: State, e: int, action: int) -> None:
    """Place the first waiting task: 0 on its device, or 1 + server x subbands + sub-band."""
    q = int(state.counters[e, HEAD])
    task = state.waiting[e, q]
    u, task[SENT], task[SERVER], task[SUBBAND] = int(task[USER]), task[ARRIVAL], -1.0, -1.0
    state.counters[e, HEAD] += 1.0
    if action == 0:
        _serve(inst, i, state, e, task, state.device_free_s[e], u, inst.local_hz[i, u])
        return
    s, j = divmod(action - 1, state.uploads.shape[1])
    gain = state.waiting_gain[e, q, j]
    task[SERVER], task[SUBBAND] = s, j
    task[POWER] = upload_plan(inst, i, task, gain[s] / state.noise_w[e, j, s])[0]
    copy(task, state.uploads[e, j, s])
    copy(gain, state.upload_gain[e, j, s])
    state.sending[e, u] = 1.0
    _retune(inst, i, state, e, j)
