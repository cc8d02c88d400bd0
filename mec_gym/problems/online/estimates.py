"""What placing a task would cost if the network stayed as it is now."""

from mec_gym.kernels.arrays import Array, Record
from mec_gym.kernels.fast_log import rough_log1p
from mec_gym.kernels.jit import inline
from mec_gym.maths.shannon import LN2
from mec_gym.maths.uplink import local_energy_j
from mec_gym.problems.online.model import (
    Instance,
)
from mec_gym.problems.online.scratch import Running
from mec_gym.problems.online.simulator import FREE, State, subband_hz, task_cost

AIRTIME_WEIGHT = 4.0  # an upload also costs others, about three times what it costs its own task


@inline
def airtime_cost(inst: Instance, i: int, bits: float) -> float:
    """What an upload costs everyone, at one nat a second for each hertz."""
    return AIRTIME_WEIGHT * inst.cost_per_s[i] * bits * LN2 / subband_hz(inst, i)


@inline
def left_s(upload: Record) -> float:
    """How long an upload has to go at its present rate."""
    return 0.0 if upload.user == FREE else (upload.input_bits - upload.sent_bits) / upload.rate_bps


@inline
def local_cost(
    inst: Instance, i: int, state: State, e: int, task: Record, more_wait_s: float
) -> tuple[float, float]:
    """The cost and the latency of a task on its device."""
    u = int(task.user)
    latency_s = (
        max(0.0, state.device_free_s[e, u] - state.counters[e].now_s)
        + more_wait_s
        + task.cycles / inst.local_hz[i, u]
    )
    return task_cost(
        inst, i, latency_s, local_energy_j(inst.kappa[i, u], inst.local_hz[i, u], task.cycles)
    ), latency_s


@inline
def server_wait_s(inst: Instance, i: int, state: State, e: int, s: int, upload_s: float) -> float:
    """The wait at server s after an upload: for its backlog, and for uploads that end sooner."""
    free_s = state.server_free_s[e, s] - state.counters[e].now_s
    for j in range(state.uploads.shape[1]):
        other = state.uploads[e, j, s]
        if other.user != FREE and left_s(other) < upload_s:
            free_s = max(free_s, left_s(other)) + other.cycles / inst.server_hz[i, s]
    return max(0.0, free_s - upload_s)


@inline
def survey_band(
    inst: Instance, i: int, state: State, e: int, j: int, power_w: float, gain: Array, out: Running
) -> int:
    """For each running upload on sub-band j, write how fast one more sender would add to its cost,
    and for how long at most. Returns their number."""
    count = 0
    for s in range(len(gain)):
        upload = state.uploads[e, j, s]
        if upload.user != FREE:
            sinr = (
                upload.power_w
                * state.upload_gain[e, j, s, s]
                / (state.noise_w[e, j, s] + power_w * gain[s])
            )
            kept = min(1.0, subband_hz(inst, i) / LN2 * rough_log1p(sinr) / upload.rate_bps)
            out.cost_per_s[count] = (1.0 - kept) * (
                inst.cost_per_s[i] + inst.cost_per_j[i] * upload.power_w
            )
            out.lasting_s[count] = min(left_s(upload) / kept, inst.deadline_s[i])
            count += 1
    return count


@inline
def harm(running: Running, count: int, upload_s: float) -> float:
    """The cost to the running uploads of sending for this long."""
    total = 0.0
    for k in range(count):
        total += running.cost_per_s[k] * min(running.lasting_s[k], upload_s)
    return total


@inline
def running_cost(inst: Instance, i: int, state: State, e: int) -> float:
    """What the running uploads' tasks will cost at their present rates. Dense rewards charge it at
    once, or a discounting agent would gain by making uploads slow."""
    total = 0.0
    for j in range(state.uploads.shape[1]):
        for s in range(state.uploads.shape[2]):
            upload = state.uploads[e, j, s]
            if upload.user != FREE:
                upload_s = state.counters[e].now_s - upload.arrival_s + left_s(upload)
                latency_s = min(upload_s + upload.cycles / inst.server_hz[i, s], inst.deadline_s[i])
                total += task_cost(inst, i, latency_s, upload.power_w * min(upload_s, latency_s))
    return total


@inline
def lateness(needed_s: float, allowed_s: float) -> float:
    """A smooth step from 0 to 1, where an upload needs all the time that it has."""
    return needed_s**4 / (needed_s**4 + allowed_s**4)


@inline
def likely_drops(inst: Instance, i: int, state: State, e: int) -> float:
    """What the running uploads are likely to cost beyond `running_cost`, by being dropped."""
    late = 0.0
    for j in range(state.uploads.shape[1]):
        for s in range(state.uploads.shape[2]):
            upload = state.uploads[e, j, s]
            if upload.user != FREE:
                allowed_s = upload.arrival_s + inst.deadline_s[i] - state.counters[e].now_s
                late += lateness(left_s(upload) + upload.cycles / inst.server_hz[i, s], allowed_s)
    return late * (inst.drop_cost[i] - inst.cost_per_s[i] * inst.deadline_s[i])
