"""What an upload would cost a later task of its own time slot, whose size and links are known.

That task is taken to go where it saves most once its airtime, and its harm, are priced.
"""

from mec_gym.kernels.fast_log import rough_log1p
from mec_gym.kernels.jit import inline
from mec_gym.problems.online.estimates import (
    AIRTIME_WEIGHT,
    airtime_cost,
    harm,
    local_cost,
    survey_band,
)
from mec_gym.problems.online.model import Instance
from mec_gym.problems.online.scratch import FeatureScratch
from mec_gym.problems.online.simulator import FREE, State


@inline
def survey_rival(
    inst: Instance, i: int, state: State, e: int, q: int, scratch: FeatureScratch
) -> float:
    """Write what waiting task q would save at each channel, and return the most."""
    task, gain, best = state.waiting[e, q], state.waiting_gain[e, q], 0.0
    if state.sending[e, int(task.user)]:
        return 0.0
    stay, airtime = (
        local_cost(inst, i, state, e, task, 0.0)[0],
        airtime_cost(inst, i, task.input_bits),
    )
    power_w, price = inst.max_power_w[i, int(task.user)], AIRTIME_WEIGHT * inst.cost_per_s[i]
    for j in range(len(gain)):
        senders = -1
        for s in range(gain.shape[1]):
            sinr, saving = power_w * gain[j, s] / state.noise_w[e, j, s], 0.0
            if stay * sinr > airtime and state.uploads[e, j, s].user == FREE:
                if senders < 0:
                    senders = survey_band(inst, i, state, e, j, power_w, gain[j], scratch.running)
                send = airtime / rough_log1p(sinr)
                saving = stay - send - AIRTIME_WEIGHT * harm(scratch.running, senders, send / price)
            scratch.savings[j, s], best = saving, max(best, saving)
    return best


@inline
def saving_beside(
    inst: Instance,
    i: int,
    state: State,
    e: int,
    tasks: tuple[int, int],
    j: int,
    s: int,
    upload_s: float,
    scratch: FeatureScratch,
) -> float:
    """The most that the second of two waiting tasks saves, less its harm to the first, once the
    first holds channel (s, j) for this long."""
    mine, gain = state.waiting_gain[e, tasks[0], j], state.waiting_gain[e, tasks[1], j]
    me, u = int(state.waiting[e, tasks[0]].user), int(state.waiting[e, tasks[1]].user)
    if u == me:
        return 0.0
    my_w, power_w, noise_w = inst.max_power_w[i, me], inst.max_power_w[i, u], state.noise_w[e, j]
    airtime = airtime_cost(inst, i, state.waiting[e, tasks[1]].input_bits)
    best, my_send = 0.0, AIRTIME_WEIGHT * inst.cost_per_s[i] * upload_s
    for k in range(state.noise_w.shape[1]):
        for at in range(len(gain) if k != j else 0):
            best = max(best, scratch.savings[k, at])
    for at in range(len(gain)):
        if at != s and scratch.savings[j, at] > best:
            signal_w, my_signal_w = power_w * gain[at], my_w * mine[s]
            nats = rough_log1p(signal_w / noise_w[at])
            kept = rough_log1p(signal_w / (noise_w[at] + my_w * mine[at])) / nats
            my_kept = rough_log1p(my_signal_w / (noise_w[s] + power_w * gain[s]))
            my_kept /= rough_log1p(my_signal_w / noise_w[s])
            together = min(airtime / nats / kept, my_send / my_kept)
            best = max(best, scratch.savings[j, at] - (2.0 - kept - my_kept) * together)
    return best
