"""What an upload would cost the tasks that have not arrived yet.

Each user is judged by its median task, on the links that it had at its last task. Its time for each
nat is taken as linear in the noise, so that the loops over users need no logarithm. A user whose
upload costs x times its local cost is taken to save the share 1 / (1 + x).
"""

import math

import numpy as np

from mec_gym.kernels.arrays import Array
from mec_gym.kernels.jit import inline
from mec_gym.maths.uplink import local_energy_j
from mec_gym.problems.online.estimates import airtime_cost, left_s
from mec_gym.problems.online.model import Instance
from mec_gym.problems.online.scratch import FeatureScratch
from mec_gym.problems.online.simulator import FREE, State, best_servers_of
from mec_gym.problems.online.world import is_present

_LEAST_PER_NAT = 0.4  # 1 / ln(1 + x) is near 1 / x plus this
_OVERLAP = 0.5  # the share of a later upload that meets a running one
_FALLBACK = 1.5  # for the interference and the rivals at a second server


@inline
def _median_task(inst: Instance, i: int, u: int) -> tuple[float, float]:
    """What a user's tasks cost each second on its device, and their x at one nat for each hertz."""
    cycles, local_hz = inst.cycles[i, u], inst.local_hz[i, u]
    energy_j = local_energy_j(inst.kappa[i, u], local_hz, cycles)
    stay = inst.cost_per_s[i] * cycles / local_hz + inst.cost_per_j[i] * energy_j
    return inst.task_rate[i, u] * stay, airtime_cost(inst, i, inst.input_bits[i, u]) / stay


@inline
def typical(inst: Instance, i: int, state: State, e: int, u: int) -> tuple[float, float]:
    """Roughly, the share of a user's tasks that stay local, and what the rest save a second."""
    stake, airtime = _median_task(inst, i, u)
    x = airtime * (_LEAST_PER_NAT + inst.noise_w[i] / best_servers_of(state, e).signal_w[u])
    return x / (1.0 + x), stake / (1.0 + x)


@inline
def _survey_links(inst: Instance, i: int, state: State, e: int, scratch: FeatureScratch) -> None:
    """Each user's stake, and its x with no other sender."""
    noise_w, best_servers = inst.noise_w[i], best_servers_of(state, e)
    for u in range(len(best_servers.server)):
        scratch.stake[u], airtime = _median_task(inst, i, u)
        scratch.stake[u] *= is_present(inst, i, u, state.counters[e].now_s)
        base, per_w = _LEAST_PER_NAT * airtime, airtime / best_servers.signal_w[u]
        scratch.base[u], scratch.per_w[u], scratch.alone[u] = base, per_w, base + per_w * noise_w
        fallback = _FALLBACK * (base + airtime * noise_w / best_servers.second_w[u])
        scratch.best[u] = scratch.second[u] = fallback


@inline
def _survey_band(state: State, e: int, j: int, scratch: FeatureScratch) -> None:
    """Each user's x on sub-band j with its harm to running uploads, and its growth with noise."""
    uploads, noise_w, best_servers = (
        state.uploads[e, j],
        state.noise_w[e, j],
        best_servers_of(state, e).server,
    )
    send, slope = scratch.send[j], scratch.slope[j]
    for u in range(len(best_servers)):
        slope[u] = 1.0
    for s in range(len(uploads)):
        scratch.quiet[s] = noise_w[s]
        if uploads[s].user != FREE:
            scratch.quiet[s], lasting = math.inf, min(1.0, left_s(uploads[s]))
            heard_w, there_w = state.last_heard_w[e, s], noise_w[s]
            for u in range(len(best_servers)):
                slope[u] += lasting * heard_w[u] / (there_w + heard_w[u])
    for u in range(len(best_servers)):
        met_w = scratch.quiet[np.uint64(np.int64(best_servers[u]))]
        send[u] = x = (scratch.base[u] + scratch.per_w[u] * met_w) * slope[u]
        slope[u] *= scratch.per_w[u]
        best, second = scratch.best[u], scratch.second[u]
        scratch.best[u], scratch.second[u] = min(best, x), min(second, max(best, x))


@inline
def survey_users(
    inst: Instance, i: int, state: State, e: int, me: int, scratch: FeatureScratch
) -> None:
    """Start an offer to one user, by judging all the others."""
    _survey_links(inst, i, state, e, scratch)
    scratch.stake[me] = 0.0
    for j in range(state.uploads.shape[1]):
        _survey_band(state, e, j, scratch)


@inline
def hear_sender(
    state: State, e: int, j: int, power_w: float, gain: Array, scratch: FeatureScratch
) -> None:
    """Each user's x with one more sender on sub-band j: as the band is, and were it quiet."""
    best_servers = best_servers_of(state, e).server
    for u in range(len(best_servers)):
        heard_w = power_w * gain[np.uint64(np.int64(best_servers[u]))]
        scratch.raised[u] = scratch.send[j, u] + scratch.slope[j, u] * heard_w
        scratch.quiet[u] = scratch.alone[u] + scratch.per_w[u] * heard_w


@inline
def future_losses(
    state: State, e: int, j: int, s: int, scratch: FeatureScratch
) -> tuple[float, float, float, float]:
    """For each second that this sender holds channel (s, j): what the users lose as the network is
    now, what they would lose by its noise and by its seat were it empty, and how much they would
    slow the sender."""
    best_servers, heard_w, noise_w = (
        best_servers_of(state, e).server,
        state.last_heard_w[e, s],
        state.noise_w[e, j, s],
    )
    loss = harm = demand = exposure = 0.0
    for u in range(len(best_servers)):
        slowing = heard_w[u] / (noise_w + heard_w[u])
        best, alone, here = scratch.best[u], scratch.alone[u], best_servers[u] == s
        elsewhere = scratch.second[u] if scratch.send[j, u] == best else best
        then = min(elsewhere, math.inf if here else scratch.raised[u] * (1.0 + _OVERLAP * slowing))
        quiet, stake = scratch.quiet[u] * (1.0 + _OVERLAP * slowing), scratch.stake[u]
        loss += stake * (1.0 - state.sending[e, u]) * (then - best) / ((1.0 + best) * (1.0 + then))
        saved = stake / (1.0 + alone)
        demand += saved if here else 0.0
        harm += 0.0 if here else saved - stake / (1.0 + quiet)
        exposure += 0.0 if here else saved * slowing
    return loss, harm, demand, exposure
