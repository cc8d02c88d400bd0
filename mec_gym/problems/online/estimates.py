"""What placing a task would cost if the network stayed as it is now."""

from mec_gym.arrays import Array
from mec_gym.jit import inline
from mec_gym.maths.fast_log import rough_log1p
from mec_gym.maths.shannon import LN2
from mec_gym.maths.uplink import local_energy_j
from mec_gym.problems.online.model import (
    ARRIVAL,
    BITS,
    CYCLES,
    POWER,
    RATE,
    SENT_BITS,
    USER,
    Instance,
)
from mec_gym.problems.online.simulator import FREE, NOW, State, subband_hz, task_cost

AIRTIME_WEIGHT = 4.0  # an upload also costs others, about three times what it costs its own task


@inline
def airtime_cost(inst: Instance, i: int, bits: float) -> float:
    """What an upload costs everyone, at one nat a second for each hertz."""
    return AIRTIME_WEIGHT * inst.cost_per_s[i] * bits * LN2 / subband_hz(inst, i)


@inline
def left_s(upload: Array) -> float:
    """How long an upload has to go at its present rate."""
    return 0.0 if upload[USER] == FREE else (upload[BITS] - upload[SENT_BITS]) / upload[RATE]


@inline
def local_cost(
    inst: Instance, i: int, state: State, e: int, task: Array, more_wait_s: float
) -> tuple[float, float]:
    """The cost and the latency of a task on its device."""
    u = int(task[USER])
    latency_s = (
        max(0.0, state.device_free_s[e, u] - state.counters[e, NOW])
        + more_wait_s
        + task[CYCLES] / inst.local_hz[i, u]
    )
    return task_cost(
        inst, i, latency_s, local_energy_j(inst.kappa[i, u], inst.local_hz[i, u], task[CYCLES])
    ), latency_s


@inline
def server_wait_s(inst: Instance, i: int, state: State, e: int, s: int, upload_s: float) -> float:
    """The wait at server s after an upload: for its backlog, and for uploads that end sooner."""
    free_s = state.server_free_s[e, s] - state.counters[e, NOW]
    for j in range(state.uploads.shape[1]):
        other = state.uploads[e, j, s]
        if other[USER] != FREE and left_s(other) < upload_s:
            free_s = max(free_s, left_s(other)) + other[CYCLES] / inst.server_hz[i, s]
    return max(0.0, free_s - upload_s)


@inline
def survey_band(
    inst: Instance, i: int, state: State, e: int, j: int, power_w: float, gain: Array, out: Array
) -> int:
    """For each running upload on sub-band j, write how fast one more sender would add to its cost,
    and for how long at most. Returns their number."""
    count = 0
    for s in range(len(gain)):
        upload = state.uploads[e, j, s]
        if upload[USER] != FREE:
            sinr = (
                upload[POWER]
                * state.upload_gain[e, j, s, s]
                / (state.noise_w[e, j, s] + power_w * gain[s])
            )
            kept = min(1.0, subband_hz(inst, i) / LN2 * rough_log1p(sinr) / upload[RATE])
            out[0, count] = (1.0 - kept) * (inst.cost_per_s[i] + inst.cost_per_j[i] * upload[POWER])
            out[1, count] = min(left_s(upload) / kept, inst.deadline_s[i])
            count += 1
    return count


@inline
def harm(survey: Array, count: int, upload_s: float) -> float:
    """The cost to the running uploads of sending for this long."""
    total = 0.0
    for k in range(count):
        total += survey[0, k] * min(survey[1, k], upload_s)
    return total


@inline
def running_cost(inst: Instance, i: int, state: State, e: int) -> float:
    """What the running uploads' tasks will cost at their present rates. Dense rewards charge it at
    once, or a discounting agent would gain by making uploads slow."""
    total = 0.0
    for j in range(state.uploads.shape[1]):
        for s in range(state.uploads.shape[2]):
            upload = state.uploads[e, j, s]
            if upload[USER] != FREE:
                upload_s = state.counters[e, NOW] - upload[ARRIVAL] + left_s(upload)
                latency_s = min(
                    upload_s + upload[CYCLES] / inst.server_hz[i, s], inst.deadline_s[i]
                )
                total += task_cost(inst, i, latency_s, upload[POWER] * min(upload_s, latency_s))
    return total
