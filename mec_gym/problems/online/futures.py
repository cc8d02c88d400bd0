"""The tasks to come, as a planner sees them: the real ones, or ones that it imagines."""

import math
from typing import NamedTuple

from mec_gym.kernels.arrays import Array, Key
from mec_gym.kernels.jit import inline, routine
from mec_gym.kernels.rng import below, normal, subkey, uniform
from mec_gym.maths.radio import NEPERS_PER_DB
from mec_gym.problems.online.model import Instance
from mec_gym.problems.online.simulator import State, believe
from mec_gym.problems.online.world import channel_block, is_present, link_gains, next_arrival

_TELLING = 0.2  # of a drift


class Futures(NamedTuple):
    tasks: Array  # (futures, most tasks) of TASK
    gain: Array  # (futures, most tasks, subbands, servers), at their arrival
    length: Array
    beliefs: Array  # (paths, blocks, users, subbands, servers); futures take the paths in turn
    seen: Array  # (times, subbands, servers): scratch for one user's gains so far


@routine
def true_future(
    inst: Instance, i: int, state: State, e: int, spare: State, span_s: float, futures: Futures
) -> None:
    """The day's real next tasks, as the first future."""
    spare.cursor[0], spare.upcoming[0] = state.cursor[e], state.upcoming[e]
    task, count, until_s = spare.upcoming[0], 0, state.counters[e].now_s + span_s
    while task.arrival_s <= until_s and count < futures.tasks.shape[1]:
        futures.tasks[0, count], block = task, channel_block(inst, i, task.arrival_s)
        link_gains(inst, i, int(task.user), 0, block, spare.draws, futures.gain[0, count])
        next_arrival(inst, i, spare.cursor[0], task)
        count += 1
    futures.length[0] = count


@inline
def _expected_rate(inst: Instance, i: int, state: State, e: int, usual: float) -> float:
    """Tasks a second. Where the rate can jump, the last second counts half."""
    counters = state.counters[e]
    if inst.arrival_s.shape[1] > 0:
        return 0.5 * (counters.load + counters.tasks / max(counters.now_s, 1.0))
    usual *= 1.0 - inst.rush_depth[i] * math.cos(2.0 * math.pi * counters.now_s / inst.horizon_s[i])
    return 0.5 * (counters.load + usual) if inst.burst_factor[i] > 1.0 else usual


@inline
def _rate_now(inst: Instance, i: int, u: int, now_s: float) -> float:
    """A planner does not know who will come or leave."""
    return inst.task_rate[i, u] * is_present(inst, i, u, now_s)


@inline
def _blend(later: float) -> tuple[float, float]:
    """The weights of the two draws between which the fading drifts."""
    norm = math.sqrt(later**2 + (1.0 - later) ** 2)
    return (1.0 - later) / norm, later / norm


@inline
def _draws_given(
    now: float, fade: float, then: float, earlier: float, free: float
) -> tuple[float, float]:
    """The two draws of the present drift, given the fading at the phases `now` and `then`. If those
    are too close to tell both, `free` gives the rest."""
    (a, b), (c, d) = _blend(now), _blend(then)
    if now - then < _TELLING:
        return a * fade - b * free, b * fade + a * free
    return (d * fade - b * earlier) / (a * d - b * c), (a * earlier - c * fade) / (a * d - b * c)


@routine
def _sample_gains(
    inst: Instance, i: int, block: int, key: Key, draws: Array, futures: Futures
) -> None:
    """Paths of every link's gain, from its gains so far. Its slow part is the mean of their
    logarithms. Its fading goes on as it has been drifting, and then toward new draws."""
    paths, blocks, users, subbands, servers = futures.beliefs.shape
    seen, per_block = futures.seen, inst.channel_s[i] / inst.fading_s[i]
    knot, lag = math.floor(block * per_block + 1e-9), max(1, round(1.0 / per_block))
    first = min(block, math.ceil(knot / per_block - 1e-9))  # the first block of the present drift
    now, then = block * per_block - knot, first * per_block - knot
    for u in range(users):
        for k in range(len(seen)):
            link_gains(inst, i, u, 0, max(0, first - (k - 1) * lag) if k else block, draws, seen[k])
        for s in range(servers):
            slow = 0.0
            for k in range(len(seen)):
                for j in range(subbands):
                    seen[k, j, s] = math.log(seen[k, j, s])
                    slow += seen[k, j, s] / (len(seen) * subbands)
            for j in range(subbands):
                own = subkey(key, (u * servers + s) * subbands + j)
                for path in range(paths):  # in mirrored pairs
                    sigma, pair = (
                        inst.fading_db[i, j] * NEPERS_PER_DB * (1 - 2 * (path % 2)),
                        subkey(own, path // 2),
                    )
                    start, end = _draws_given(
                        now,
                        seen[0, j, s] - slow,
                        then,
                        seen[1, j, s] - slow,
                        sigma * normal(pair, 0),
                    )
                    passed = 0
                    for ahead in range(blocks):
                        whole, later = divmod(now + ahead * per_block + 1e-9, 1.0)
                        if whole > passed:
                            start = end if whole == passed + 1 else sigma * normal(pair, 2 * ahead)
                            end, passed = sigma * normal(pair, 2 * ahead + 1), int(whole)
                        a, b = _blend(later)
                        futures.beliefs[path, ahead, u, j, s] = math.exp(slow + a * start + b * end)


@routine
def sample_future(
    inst: Instance, i: int, state: State, e: int, span_s: float, key: Key, futures: Futures
) -> None:
    """Futures from the present and the past alone. Tasks follow the day's rates, or repeat the past
    ones of a trace."""
    now_s, usual = state.counters[e].now_s, 0.0
    for u in range(inst.task_rate.shape[1]):
        usual += _rate_now(inst, i, u, now_s)
    rate, block = _expected_rate(inst, i, state, e, usual), state.counters[e].block
    _sample_gains(inst, i, block, subkey(key, len(futures.length)), state.draws, futures)
    for f in range(len(futures.length)):
        time_s, count = now_s + inst.slot_s[i], 0
        while count < futures.tasks.shape[1]:
            draw, task = subkey(subkey(key, f), count), futures.tasks[f, count]
            time_s -= math.log(uniform(draw, 0)) / rate
            if not time_s < min(now_s + span_s, inst.horizon_s[i]):
                break
            task.arrival_s = max(now_s, math.floor(time_s / inst.slot_s[i]) * inst.slot_s[i])
            if inst.arrival_s.shape[1] > 0:
                past = below(draw, 1, state.counters[e].tasks)
                u = inst.arrival_user[i, past]
                task.input_bits, task.cycles = (
                    inst.arrival_bits[i, past],
                    inst.arrival_cycles[i, past],
                )
            else:
                left, u = uniform(draw, 1) * usual, 0
                while u + 1 < inst.task_rate.shape[1] and left >= _rate_now(inst, i, u, now_s):
                    left, u = left - _rate_now(inst, i, u, now_s), u + 1
                task.input_bits = inst.input_bits[i, u] * math.exp(
                    inst.size_sigma[i] * normal(draw, 2)
                )
                task.cycles = inst.cycles[i, u] * math.exp(inst.size_sigma[i] * normal(draw, 3))
            task.user, ahead = u, channel_block(inst, i, task.arrival_s) - block
            belief = futures.beliefs[f % len(futures.beliefs)]
            for j in range(futures.gain.shape[2]):
                believe(belief, ahead, u, j, futures.gain[f, count, j])
            count += 1
        futures.length[f] = count
