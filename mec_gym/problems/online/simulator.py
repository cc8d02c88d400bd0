"""Uploads and queues. Tasks are placed at the start of a slot; everything else runs in
continuous time, from one event to the next."""

import math
from typing import NamedTuple

import numpy as np

from mec_gym.kernels.arrays import Array, Record, record
from mec_gym.kernels.jit import inline, routine
from mec_gym.maths.shannon import LN2
from mec_gym.maths.sorting import copy, fill
from mec_gym.maths.uplink import best_power, local_energy_j, rate_bps
from mec_gym.problems.online.model import (
    TASK,
    Instance,
)
from mec_gym.problems.online.world import CURSOR, channel_block, link_gains, new_draws, next_arrival

COUNTERS = record("now_s", "cost", "load", whole=("block", "head", "waiting", "tasks", "drops"))
"""A day so far. The tasks from `head` to `waiting` - 1 are still to be placed, and `load` is the
recent number of tasks a second."""
FREE = -1.0
_LOAD_WINDOW_S = 1.0


class State(NamedTuple):
    """The first axis of each array is the environment."""

    counters: Array
    cursor: Array
    upcoming: Array  # the record of the next task to arrive, which is never observed
    waiting: Array  # the records of this time slot's tasks
    waiting_gain: Array  # (tasks, subbands, servers)
    uploads: Array  # (subbands, servers) of TASK; the user is FREE where nobody sends
    upload_gain: Array  # (subbands, servers, servers): from each sender to every server
    noise_w: Array  # (subbands, servers): noise and interference
    sending: Array  # by user
    device_free_s: Array
    server_free_s: Array
    last_heard_w: Array  # (servers, users): each user at full power, as of its last task
    best_servers: Array  # see `best_servers_of`
    user_cost: Array
    log: Array  # of TASK; it has no entries unless a log is kept
    draws: Array  # scratch, for all environments


def new_state(inst: Instance, envs: int) -> State:
    """Room for this many days."""
    users, servers, subbands = (
        inst.local_hz.shape[1],
        inst.server_hz.shape[1],
        inst.fading_db.shape[1],
    )
    return State(
        counters=np.zeros(envs, COUNTERS),
        cursor=np.zeros(envs, CURSOR),
        upcoming=np.zeros(envs, TASK),
        waiting=np.zeros((envs, users), TASK),
        waiting_gain=np.zeros((envs, users, subbands, servers)),
        uploads=np.zeros((envs, subbands, servers), TASK),
        upload_gain=np.zeros((envs, subbands, servers, servers)),
        noise_w=np.zeros((envs, subbands, servers)),
        sending=np.zeros((envs, users)),
        device_free_s=np.zeros((envs, users)),
        server_free_s=np.zeros((envs, servers)),
        last_heard_w=np.zeros((envs, servers, users)),
        best_servers=np.zeros((envs, 3, users)),
        user_cost=np.zeros((envs, users)),
        log=np.zeros((envs, 0), TASK),
        draws=new_draws(inst),
    )


class BestServers(NamedTuple):
    """By user, as of its last task: its best server, and its signal there and at the next best."""

    server: Array
    signal_w: Array
    second_w: Array


@inline
def best_servers_of(state: State, e: int) -> BestServers:
    """The rows of `state.homes`. As rows, and not as records, loops over users are vectorised."""
    return BestServers(state.best_servers[e, 0], state.best_servers[e, 1], state.best_servers[e, 2])


@inline
def subband_hz(inst: Instance, i: int) -> float:
    """The width of one sub-band."""
    return inst.bandwidth_hz[i] / inst.subbands[i]


@inline
def upload_plan(inst: Instance, i: int, task: Record, quality: float) -> tuple[float, float]:
    """The cheapest power for a task at this gain over noise, and how long its upload would take."""
    cap_w = inst.max_power_w[i, int(task.user)]
    power_w, cost = best_power(inst.cost_per_s[i], inst.cost_per_j[i], quality, cap_w)
    per_nat = cost / (inst.cost_per_s[i] + inst.cost_per_j[i] * power_w)
    return power_w, task.input_bits * LN2 / subband_hz(inst, i) * per_nat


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
        if uploads[source].user != FREE:
            for s in range(len(uploads)):
                noise_w[s] += uploads[source].power_w * gain[source, s] * (s != source)
    for s in range(len(uploads)):
        if uploads[s].user != FREE:
            uploads[s].rate_bps = rate_bps(
                subband_hz(inst, i), uploads[s].power_w * gain[s, s] / noise_w[s]
            )


@routine
def _serve(
    inst: Instance,
    i: int,
    state: State,
    e: int,
    task: Record,
    free_s: Array,
    k: int,
    speed_hz: float,
) -> None:
    """Queue a task at processor k, first come first served, which settles its fate and cost.

    It is worked on until it is done or its deadline passes. A local task has no server.
    """
    u, due_s = int(task.user), task.arrival_s + inst.deadline_s[i]
    task.start_s = start_s = min(due_s, max(task.sent_s, free_s[k]))
    task.dropped = dropped = start_s + task.cycles / speed_hz > due_s
    task.end_s = due_s if dropped else start_s + task.cycles / speed_hz
    task.done_cycles = (due_s - start_s) * speed_hz if dropped else task.cycles
    if task.end_s > start_s:
        free_s[k] = task.end_s
    if task.server < 0:
        task.energy_j = local_energy_j(inst.kappa[i, u], speed_hz, task.done_cycles)
    else:
        task.energy_j = task.power_w * (task.sent_s - task.arrival_s)
    latency_s = math.inf if dropped else min(task.end_s - task.arrival_s, inst.deadline_s[i])
    task.cost = task_cost(inst, i, latency_s, task.energy_j)
    state.counters[e].drops += dropped
    state.counters[e].cost += task.cost
    state.user_cost[e, u] += task.cost
    if state.log.shape[1] > 0:
        state.log[e, int(task.number)] = task


@inline
def believe(belief: Array, blocks: int, u: int, j: int, gain: Array) -> None:
    """Write a user's gains so many blocks ahead, from a planner's table by block, user, sub-band
    and server. After its last block they hold still."""
    copy(belief[max(0, min(blocks, len(belief) - 1)), u, j], gain)


@inline
def advance(
    inst: Instance, i: int, state: State, e: int, until_s: float, belief: Array, origin: int
) -> None:
    """Run the uploads until a time; at infinity, until the last has ended. Gains come from a
    planner's `belief`, which starts at the block `origin`; or if that is empty, from the day."""
    counters, uploads = state.counters[e], state.uploads[e]
    subbands, servers = uploads.shape[:2]
    while True:
        now_s, event_s, first_j, first_s = counters.now_s, math.inf, -1, -1
        for j in range(subbands):
            for s in range(servers):
                task = uploads[j, s]
                if task.user != FREE:
                    end_s = min(
                        now_s + (task.input_bits - task.sent_bits) / task.rate_bps,
                        task.arrival_s + inst.deadline_s[i],
                    )
                    if end_s < event_s:
                        event_s, first_j, first_s = end_s, j, s
        if first_j < 0:
            if until_s < math.inf:
                counters.now_s, counters.block = until_s, channel_block(inst, i, until_s)
            return
        change_s = (counters.block + 1.0) * inst.channel_s[i]
        changes = change_s < event_s and change_s <= until_s + 1e-9 * inst.channel_s[i]
        counters.now_s = next_s = max(now_s, min(event_s, change_s, until_s))
        for j in range(subbands):
            for s in range(servers):
                task = uploads[j, s]
                task.sent_bits = min(
                    task.input_bits, task.sent_bits + task.rate_bps * (next_s - now_s)
                )
        if changes:
            counters.block += 1
            for j in range(subbands):
                for s in range(servers):
                    if uploads[j, s].user != FREE:
                        u, gain = int(uploads[j, s].user), state.upload_gain[e, j, s : s + 1]
                        if len(belief):
                            believe(belief, counters.block - origin, u, j, gain[0])
                        else:
                            link_gains(inst, i, u, j, counters.block, state.draws, gain)
                _retune(inst, i, state, e, j)
        elif event_s <= next_s:
            task = uploads[first_j, first_s]
            task.sent_s = event_s
            if event_s < task.arrival_s + inst.deadline_s[i]:
                task.sent_bits = task.input_bits
            _serve(
                inst, i, state, e, task, state.server_free_s[e], first_s, inst.server_hz[i, first_s]
            )
            state.sending[e, int(task.user)], task.user = 0.0, FREE
            _retune(inst, i, state, e, first_j)
        else:
            return


@routine
def _measure(inst: Instance, i: int, state: State, e: int, u: int, gain: Array) -> None:
    """Write a user's present gains, and remember its links by their mean over the sub-bands."""
    link_gains(inst, i, u, 0, state.counters[e].block, state.draws, gain)
    home, first_w, second_w = 0, 0.0, 1e-9 * inst.noise_w[i]
    for s in range(gain.shape[1]):
        heard_w = 0.0
        for j in range(len(gain)):
            heard_w += gain[j, s]
        state.last_heard_w[e, s, u] = heard_w = heard_w * (inst.max_power_w[i, u] / len(gain))
        home = s if heard_w > first_w else home
        first_w, second_w = max(first_w, heard_w), max(second_w, min(first_w, heard_w))
    best_servers = best_servers_of(state, e)
    best_servers.server[u], best_servers.signal_w[u], best_servers.second_w[u] = (
        home,
        first_w,
        second_w,
    )


@routine
def next_tasks(inst: Instance, i: int, state: State, e: int) -> bool:
    """Go on to the next time slot with tasks. At the horizon, let every task run to its end, so
    that all are paid for in full, and return False."""
    counters, upcoming = state.counters[e], state.upcoming[e]
    time_s, before_s = upcoming.arrival_s, counters.now_s
    advance(inst, i, state, e, time_s, state.upload_gain[:0], 0)  # with no belief
    counters.load *= math.exp((before_s - counters.now_s) / _LOAD_WINDOW_S)
    count = 0
    while upcoming.arrival_s == time_s and time_s < math.inf and count < state.waiting.shape[1]:
        upcoming.number = counters.tasks
        state.waiting[e, count] = upcoming
        _measure(inst, i, state, e, int(upcoming.user), state.waiting_gain[e, count])
        counters.load += 1.0 / _LOAD_WINDOW_S
        counters.tasks, count = counters.tasks + 1, count + 1
        next_arrival(inst, i, state.cursor[e], upcoming)
    counters.head, counters.waiting = 0, count
    return count > 0


@routine
def open_day(inst: Instance, i: int, state: State, e: int) -> None:
    """Start with an empty network."""
    counters, cursor = state.counters[e], state.cursor[e]
    counters.now_s = counters.cost = counters.load = cursor.drawn_s = 0.0
    counters.block = counters.head = counters.waiting = counters.tasks = counters.drops = 0
    cursor.draws = 0
    for values in (state.sending, state.device_free_s, state.server_free_s, state.user_cost):
        fill(values[e], 0.0)
    for u in range(state.sending.shape[1]):
        _measure(inst, i, state, e, u, state.waiting_gain[e, 0])
    for j in range(state.uploads.shape[1]):
        for s in range(state.uploads.shape[2]):
            state.uploads[e, j, s].user, state.noise_w[e, j, s] = FREE, inst.noise_w[i]
    next_arrival(inst, i, state.cursor[e], state.upcoming[e])


@inline
def place_task(inst: Instance, i: int, state: State, e: int, action: int) -> None:
    """Place the first waiting task: 0 on its device, or 1 + server x subbands + sub-band."""
    q = state.counters[e].head
    task = state.waiting[e, q]
    u, task.sent_s, task.server, task.subband = int(task.user), task.arrival_s, -1.0, -1.0
    state.counters[e].head += 1
    if action == 0:
        _serve(inst, i, state, e, task, state.device_free_s[e], u, inst.local_hz[i, u])
        return
    s, j = divmod(action - 1, state.uploads.shape[1])
    gain = state.waiting_gain[e, q, j]
    task.server, task.subband = s, j
    task.power_w = upload_plan(inst, i, task, gain[s] / state.noise_w[e, j, s])[0]
    state.uploads[e, j, s] = task
    copy(gain, state.upload_gain[e, j, s])
    state.sending[e, u] = 1.0
    _retune(inst, i, state, e, j)
