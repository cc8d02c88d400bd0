"""The rows of a waiting task: what each slot would cost it, the running uploads and later tasks.

All are estimates at full power, from the present and the past alone.
"""

import numpy as np

from mec_gym.arrays import Array
from mec_gym.board import put
from mec_gym.jit import inline, routine
from mec_gym.maths.fast_log import rough_log1p
from mec_gym.maths.shannon import LN2
from mec_gym.maths.sorting import fill
from mec_gym.maths.uplink import local_energy_j
from mec_gym.problems.online.estimates import harm, left_s, local_cost, server_wait_s, survey_band
from mec_gym.problems.online.model import BITS, CYCLES, POWER, USER, Instance
from mec_gym.problems.online.simulator import (
    FREE,
    HEAD,
    LOAD,
    NOW,
    WAITING,
    State,
    subband_hz,
    task_cost,
)

FEATURES = (
    "gain",
    "local",
    "latency",
    "device_hold",
    "upload",
    "sooner",
    "harm",
    "future_loss",
    "future_harm",
    "waiting_loss",
    "band_senders",
    "radio_hold",
    "overlap",
)
CONTEXT = (
    "local_cost",
    "local_wait",
    "local_time",
    "also_waiting",
    "busy_share",
    "load",
    "local_share",
)
WIDTH, CONTEXT_WIDTH = len(FEATURES), len(CONTEXT)
_BLOCKING, _LOSS, _HARM, _BLOCKING_NOW, _LOSS_NOW = range(
    2, 7
)  # the survey's rows after those of `survey_band`
_AIRTIME_WEIGHT = 4.0  # a later task's upload also costs others, about three times as much


def new_survey(inst: Instance) -> Array:
    """Room for sums by server."""
    return np.zeros((7, inst.server_hz.shape[1]))


@inline
def _local_cost(inst: Instance, i: int, u: int, cycles: float) -> float:
    energy_j = local_energy_j(inst.kappa[i, u], inst.local_hz[i, u], cycles)
    return task_cost(inst, i, cycles / inst.local_hz[i, u], energy_j)


@inline
def _airtime_cost(inst: Instance, i: int, bits: float) -> float:
    """The cost of an upload at one nat a second for each hertz."""
    return _AIRTIME_WEIGHT * inst.cost_per_s[i] * bits * LN2 / subband_hz(inst, i)


@inline
def _typical(inst: Instance, i: int, state: State, e: int, u: int) -> tuple[float, float]:
    """Roughly, the share of a user's tasks that stay local, and the mean gain of offloading one."""
    stay = _local_cost(inst, i, u, inst.cycles[i, u])
    send = _airtime_cost(inst, i, inst.input_bits[i, u]) / rough_log1p(
        state.last_link[e, u, 1] / inst.noise_w[i]
    )
    return send / (send + stay), stay * stay / (send + stay)


@inline
def _stakes(
    inst: Instance,
    i: int,
    state: State,
    e: int,
    u: int,
    bits: float,
    cycles: float,
    j: int,
    heard_w: float,
) -> tuple[float, float, float]:
    """What a task of user u gains at the server that it last reached best: on sub-band j, there
    with `heard_w` more interference, and on the best other sub-band."""
    s, signal_w = int(state.last_link[e, u, 0]), state.last_link[e, u, 1]
    if state.sending[e, u] or state.uploads[e, j, s, USER] != FREE:
        return 0.0, 0.0, 0.0
    stay, airtime = _local_cost(inst, i, u, cycles), _airtime_cost(inst, i, bits)
    here = stay - airtime / rough_log1p(signal_w / state.noise_w[e, j, s])
    if here <= 0.0:
        return 0.0, 0.0, 0.0
    sinr = 0.0
    for k in range(state.noise_w.shape[1]):
        if k != j and state.uploads[e, k, s, USER] == FREE:
            sinr = max(sinr, signal_w / state.noise_w[e, k, s])
    harmed = stay - airtime / rough_log1p(signal_w / (state.noise_w[e, j, s] + heard_w))
    return here, max(0.0, harmed), max(0.0, stay - airtime / rough_log1p(sinr))


@inline
def _survey_future(
    inst: Instance, i: int, state: State, e: int, q: int, j: int, survey: Array
) -> None:
    """What others would lose, by server, if waiting task q took a slot there or was only heard
    there: idle users each second, with their median task, and this time slot's other tasks."""
    me, gain = int(state.waiting[e, q, USER]), state.waiting_gain[e, q, j]
    for row in range(_BLOCKING, len(survey)):
        fill(survey[row], 0.0)
    for u in range(state.sending.shape[1]):
        s, rate = int(state.last_link[e, u, 0]), inst.task_rate[i, u] * (u != me)
        here, harmed, elsewhere = _stakes(
            inst,
            i,
            state,
            e,
            u,
            inst.input_bits[i, u],
            inst.cycles[i, u],
            j,
            inst.max_power_w[i, me] * gain[s],
        )
        survey[_BLOCKING, s] += rate * max(0.0, here - elsewhere)
        survey[_LOSS, s] += rate * max(0.0, here - max(harmed, elsewhere))
        survey[_HARM, s] += rate * (here - harmed)
    for other in range(q + 1, int(state.counters[e, WAITING])):
        task = state.waiting[e, other]
        u = int(task[USER])
        s = int(state.last_link[e, u, 0])
        here, harmed, elsewhere = _stakes(
            inst, i, state, e, u, task[BITS], task[CYCLES], j, inst.max_power_w[i, me] * gain[s]
        )
        survey[_BLOCKING_NOW, s] += max(0.0, here - elsewhere)
        survey[_LOSS_NOW, s] += max(0.0, here - max(harmed, elsewhere))


@inline
def _offer_band(
    inst: Instance,
    i: int,
    state: State,
    e: int,
    q: int,
    j: int,
    stay: float,
    survey: Array,
    observation: Array,
    mask: Array,
) -> None:
    """The rows of the free slots of sub-band j."""
    task, gain, noise_w, uploads = (
        state.waiting[e, q],
        state.waiting_gain[e, q, j],
        state.noise_w[e, j],
        state.uploads[e, j],
    )
    subbands, servers = state.noise_w.shape[1:]
    power_w, deadline_s = inst.max_power_w[i, int(task[USER])], inst.deadline_s[i]
    senders, nats = (
        survey_band(inst, i, state, e, j, power_w, gain, survey),
        task[BITS] * LN2 / subband_hz(inst, i),
    )
    surveyed, all_loss, all_harm, all_loss_now = False, 0.0, 0.0, 0.0
    for s in range(servers):
        if uploads[s, USER] != FREE:
            continue
        row, upload_s = (
            (1 + s * subbands + j) * WIDTH,
            nats / rough_log1p(power_w * gain[s] / noise_w[s]),
        )
        held_s, mask[1 + s * subbands + j] = min(upload_s, deadline_s), 1
        harmed = harm(survey, senders, held_s)
        if upload_s > 2.0 * deadline_s:  # hopeless, so it gets no outlook
            put(
                observation,
                row,
                (
                    stay - inst.drop_cost[i] - harmed,
                    0.0,
                    2.0 * deadline_s,
                    0.0,
                    held_s,
                    0.0,
                    harmed,
                ),
            )
            continue
        if not surveyed:
            _survey_future(inst, i, state, e, q, j, survey)
            surveyed = True
            for at in range(servers):
                all_loss, all_harm = all_loss + survey[_LOSS, at], all_harm + survey[_HARM, at]
                all_loss_now += survey[_LOSS_NOW, at]
        latency_s = (
            upload_s
            + server_wait_s(inst, i, state, e, s, upload_s)
            + task[CYCLES] / inst.server_hz[i, s]
        )
        gained = stay - task_cost(inst, i, latency_s, power_w * upload_s) - harmed
        lasting_s = 0.0
        for source in range(servers):
            if uploads[source, USER] != FREE:
                heard_w = uploads[source, POWER] * state.upload_gain[e, j, source, s]
                lasting_s += heard_w / noise_w[s] * min(left_s(uploads[source]), deadline_s)
        alone_nats = rough_log1p(power_w * gain[s] / inst.noise_w[i])
        sooner_s = max(0.0, upload_s - lasting_s) * (1.0 - nats / alone_nats / upload_s)
        likely_s = min(upload_s - sooner_s, deadline_s)
        loss = likely_s * (all_loss - survey[_LOSS, s] + survey[_BLOCKING, s])
        own = (gained, 0.0, latency_s, 0.0, held_s, held_s - likely_s, harmed)
        later = (
            loss,
            likely_s * (all_harm - survey[_HARM, s]),
            all_loss_now - survey[_LOSS_NOW, s] + survey[_BLOCKING_NOW, s],
        )
        u, backlog_s = (
            int(task[USER]),
            state.device_free_s[e, int(task[USER])] - state.counters[e, NOW],
        )
        holding = inst.task_rate[i, u] * likely_s
        risks = (
            held_s * senders / servers,
            holding * _typical(inst, i, state, e, u)[1],
            holding * max(0.0, backlog_s - 0.5 * likely_s),
        )
        put(observation, row, own + later + risks)


@routine
def offer(
    inst: Instance,
    i: int,
    state: State,
    e: int,
    q: int,
    survey: Array,
    observation: Array,
    mask: Array,
) -> None:
    """Write the rows, context and mask of waiting task q; with q = -1, those of having no task."""
    subbands, servers = state.noise_w.shape[1:]
    fill(observation[: len(mask) * WIDTH + CONTEXT_WIDTH], 0.0)
    fill(mask, 0)
    observation[1], mask[0] = 1.0, 1
    if q < 0:
        return
    task, counters = state.waiting[e, q], state.counters[e]
    u, busy = int(task[USER]), 0.0
    stay, latency_s = local_cost(inst, i, state, e, task, 0.0)
    local_s, slots = task[CYCLES] / inst.local_hz[i, u], subbands * servers
    wait_s, held_s = (
        min(latency_s - local_s, inst.deadline_s[i]),
        min(latency_s, inst.deadline_s[i]),
    )
    stays = _typical(inst, i, state, e, u)[0]
    put(observation, 2, (latency_s, stays * inst.task_rate[i, u] * (held_s**2 - wait_s**2)))
    for j in range(0 if state.sending[e, u] else subbands):
        _offer_band(inst, i, state, e, q, j, stay, survey, observation, mask)
    for sending in state.sending[e]:
        busy += sending
    crowd = (
        (counters[WAITING] - counters[HEAD] - 1.0) / servers,
        busy / slots,
        counters[LOAD] / slots,
    )
    put(observation, len(mask) * WIDTH, (stay, wait_s, local_s) + crowd + (stays,))
