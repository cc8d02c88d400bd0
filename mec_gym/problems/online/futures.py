"""The tasks to come, as a planner sees them: the real ones, or ones that it imagines."""

import math
from typing import Any, NamedTuple

from mec_gym.kernels.arrays import Array
from mec_gym.kernels.jit import inline, routine
from mec_gym.kernels.rng import below, normal, subkey, uniform
from mec_gym.maths.radio import NEPERS_PER_DB
from mec_gym.problems.online.model import Instance
from mec_gym.problems.online.simulator import State, believe
from mec_gym.problems.online.world import channel_block, link_gains, next_arrival

_FORGETTING = 1.25  # the fading's correlation is about exp(-1.25 (lag / fading_s)^2)


class Futures(NamedTuple):
    tasks: Array  # (futures, most tasks) of TASK
    gain: Array  # (futures, most tasks, subbands, servers), at their arrival
    count: Array
    beliefs: Array  # (paths, blocks, users, subbands, servers); futures take the paths in turn
    level: Array  # (3, subbands, servers): scratch for one user


@routine
def foresee(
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
    futures.count[0] = count


@inline
def _expected_rate(inst: Instance, i: int, state: State, e: int, usual: float) -> float:
    """Tasks a second. Where the rate can jump, the last second counts half."""
    counters = state.counters[e]
    if inst.arrival_s.shape[1] > 0:
        return 0.5 * (counters.load + counters.tasks / max(counters.now_s, 1.0))
    usual *= 1.0 - inst.rush_depth[i] * math.cos(2.0 * math.pi * counters.now_s / inst.horizon_s[i])
    return 0.5 * (counters.load + usual) if inst.burst_factor[i] > 1.0 else usual


@routine
def _imagine_gains(
    inst: Instance, i: int, block: int, key: Any, draws: Array, futures: Futures
) -> None:
    """Paths of every link's gain. Its slow part is the mean of its logarithm now and at two earlier
    times. Its fading dies away from the present value, as new fading comes in."""
    paths, blocks, users, subbands, servers = futures.beliefs.shape
    lag, per_block = (
        max(1, round(inst.fading_s[i] / inst.channel_s[i])),
        inst.channel_s[i] / inst.fading_s[i],
    )
    seen, carried = futures.level, math.exp(-per_block)
    for u in range(users):
        for k in range(len(seen)):
            link_gains(inst, i, u, 0, max(0, block - k * lag), draws, seen[k])
        for s in range(servers):
            slow = 0.0
            for k in range(len(seen)):
                for j in range(subbands):
                    slow += math.log(seen[k, j, s]) / (len(seen) * subbands)
            for j in range(subbands):
                fade, sigma = math.log(seen[0, j, s]) - slow, inst.fading_db[i, j] * NEPERS_PER_DB
                own = subkey(key, (u * servers + s) * subbands + j)
                for path in range(0, paths, 2):  # in mirrored pairs
                    new = normal(own, path * blocks)
                    for ahead in range(blocks):
                        kept = math.exp(-_FORGETTING * (ahead * per_block) ** 2)
                        mean, noise = slow + kept * fade, sigma * math.sqrt(1.0 - kept * kept) * new
                        futures.beliefs[path, ahead, u, j, s] = math.exp(mean + noise)
                        futures.beliefs[path + 1, ahead, u, j, s] = math.exp(mean - noise)
                        new = carried * new + math.sqrt(1.0 - carried**2) * normal(
                            own, path * blocks + ahead + 1
                        )


@routine
def imagine(
    inst: Instance, i: int, state: State, e: int, span_s: float, key: Any, futures: Futures
) -> None:
    """Futures from the present and the past alone. Tasks follow the day's rates, or repeat the past
    ones of a trace."""
    now_s, usual = state.counters[e].now_s, 0.0
    for own in inst.task_rate[i]:
        usual += own
    rate, block = _expected_rate(inst, i, state, e, usual), state.counters[e].block
    _imagine_gains(inst, i, block, subkey(key, len(futures.count)), state.draws, futures)
    for f in range(len(futures.count)):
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
                while u + 1 < inst.task_rate.shape[1] and left >= inst.task_rate[i, u]:
                    left, u = left - inst.task_rate[i, u], u + 1
                task.input_bits = inst.input_bits[i, u] * math.exp(
                    inst.size_sigma[i] * normal(draw, 2)
                )
                task.cycles = inst.cycles[i, u] * math.exp(inst.size_sigma[i] * normal(draw, 3))
            task.user, ahead = u, channel_block(inst, i, task.arrival_s) - block
            belief = futures.beliefs[f % len(futures.beliefs)]
            for j in range(futures.gain.shape[2]):
                believe(belief, ahead, u, j, futures.gain[f, count, j])
            count += 1
        futures.count[f] = count
