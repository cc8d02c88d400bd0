"""What an upload would cost the tasks that have not arrived yet.

Each user is judged by its median task, on the links that it had at its last task. Its time for each
nat is taken as linear in the noise, so that the loops over users need no logarithm. A user whose
upload costs x times its local cost is taken to save the share 1 / (1 + x).
"""

import math

import numpy as np

from mec_gym.arrays import Array
from mec_gym.jit import inline
from mec_gym.maths.uplink import local_energy_j
from mec_gym.problems.online.estimates import airtime_cost, left_s
from mec_gym.problems.online.model import USER, Instance
from mec_gym.problems.online.simulator import FREE, HOME, SECOND_W, SIGNAL_W, State

_LEAST_PER_NAT = 0.4  # 1 / ln(1 + x) is near 1 / x plus this
_OVERLAP = 0.5  # the share of a later upload that meets a running one
_FALLBACK = 1.5  # for the interference and the rivals at a second server
_STAKE, _BASE, _PER_W, _ALONE, _BEST, _SECOND, _RAISED, _QUIET, _BANDS = range(2, 11)
"""Rows of the survey by user, after those of `survey_band`. Each sub-band has two from `_BANDS`."""


def new_survey(inst: Instance) -> Array:
    """Room for the values of one offer."""
    users, servers = inst.local_hz.shape[1], inst.server_hz.shape[1]
    return np.zeros((_BANDS + 2 * inst.fading_db.shape[1], max(users, servers)))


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
    x = airtime * (_LEAST_PER_NAT + inst.noise_w[i] / state.homes[e, SIGNAL_W, u])
    return x / (1.0 + x), stake / (1.0 + x)


@inline
def _survey_links(inst: Instance, i: int, state: State, e: int, survey: Array) -> None:
    """Each user's stake, and its x with no other sender."""
    noise_w, homes = inst.noise_w[i], state.homes[e]
    for u in range(homes.shape[1]):
        survey[_STAKE, u], airtime = _median_task(inst, i, u)
        base, per_w = _LEAST_PER_NAT * airtime, airtime / homes[SIGNAL_W, u]
        survey[_BASE, u], survey[_PER_W, u], survey[_ALONE, u] = base, per_w, base + per_w * noise_w
        fallback = _FALLBACK * (base + airtime * noise_w / homes[SECOND_W, u])
        survey[_BEST, u] = survey[_SECOND, u] = fallback


@inline
def _survey_band(state: State, e: int, j: int, survey: Array) -> None:
    """Each user's x on sub-band j with its harm to running uploads, and its growth with noise."""
    uploads, noise_w, homes = state.uploads[e, j], state.noise_w[e, j], state.homes[e, HOME]
    send, slope = survey[_BANDS + 2 * j], survey[_BANDS + 2 * j + 1]
    for u in range(len(homes)):
        slope[u] = 1.0
    for s in range(len(uploads)):
        survey[_QUIET, s] = noise_w[s]
        if uploads[s, USER] != FREE:
            survey[_QUIET, s], lasting = math.inf, min(1.0, left_s(uploads[s]))
            heard_w, there_w = state.last_heard_w[e, s], noise_w[s]
            for u in range(len(homes)):
                slope[u] += lasting * heard_w[u] / (there_w + heard_w[u])
    for u in range(len(homes)):
        met_w = survey[_QUIET, np.uint64(np.int64(homes[u]))]
        send[u] = x = (survey[_BASE, u] + survey[_PER_W, u] * met_w) * slope[u]
        slope[u] *= survey[_PER_W, u]
        best, second = survey[_BEST, u], survey[_SECOND, u]
        survey[_BEST, u], survey[_SECOND, u] = min(best, x), min(second, max(best, x))


@inline
def survey_users(inst: Instance, i: int, state: State, e: int, me: int, survey: Array) -> None:
    """Start an offer to one user, by judging all the others."""
    _survey_links(inst, i, state, e, survey)
    survey[_STAKE, me] = 0.0
    for j in range(state.uploads.shape[1]):
        _survey_band(state, e, j, survey)


@inline
def hear_sender(state: State, e: int, j: int, power_w: float, gain: Array, survey: Array) -> None:
    """Each user's x with one more sender on sub-band j: as the band is, and were it quiet."""
    homes = state.homes[e, HOME]
    for u in range(len(homes)):
        heard_w = power_w * gain[np.uint64(np.int64(homes[u]))]
        survey[_RAISED, u] = survey[_BANDS + 2 * j, u] + survey[_BANDS + 2 * j + 1, u] * heard_w
        survey[_QUIET, u] = survey[_ALONE, u] + survey[_PER_W, u] * heard_w


@inline
def future_losses(
    state: State, e: int, j: int, s: int, survey: Array
) -> tuple[float, float, float, float]:
    """For each second that this sender holds slot (s, j): what the users lose as the network is
    now, what they would lose by its noise and by its seat were it empty, and how much they would
    slow the sender."""
    homes, heard_w, noise_w = state.homes[e, HOME], state.last_heard_w[e, s], state.noise_w[e, j, s]
    loss = harm = demand = exposure = 0.0
    for u in range(len(homes)):
        slowing = heard_w[u] / (noise_w + heard_w[u])
        best, alone, here = survey[_BEST, u], survey[_ALONE, u], homes[u] == s
        elsewhere = survey[_SECOND, u] if survey[_BANDS + 2 * j, u] == best else best
        then = min(elsewhere, math.inf if here else survey[_RAISED, u] * (1.0 + _OVERLAP * slowing))
        quiet, stake = survey[_QUIET, u] * (1.0 + _OVERLAP * slowing), survey[_STAKE, u]
        loss += stake * (1.0 - state.sending[e, u]) * (then - best) / ((1.0 + best) * (1.0 + then))
        saved = stake / (1.0 + alone)
        demand += saved if here else 0.0
        harm += 0.0 if here else saved - stake / (1.0 + quiet)
        exposure += 0.0 if here else saved * slowing
    return loss, harm, demand, exposure
