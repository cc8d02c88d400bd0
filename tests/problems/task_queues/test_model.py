"""The queues against a plain simulator, and the bound against an enumerated optimum."""

import functools
import itertools
from collections import deque

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import clearly_positive

import mec_gym
from mec_gym import Draws, InputError
from mec_gym.declared.model import own_part, rows_of
from mec_gym.problems.task_queues import model

PROBLEM = mec_gym.get_problem("task-queues")
PER_SLOT = {"cpu": 2.5e8 / 297, "uplink": 1.4e6, "server": 41.8e8 / 297}  # bits


def costs_by_task(bits, actions, servers):
    """The model as its page tells it, with a list for each queue."""
    users, costs, active = bits.shape[1], {}, [0] * (servers + 1)
    cpus, uplinks = [deque() for _ in range(users)], [deque() for _ in range(users)]
    at_server = {(u, s): deque() for u in range(users) for s in range(1, servers + 1)}

    def work(queue, amount):
        if queue:
            queue[0]["left"] -= amount
            return queue.popleft() if queue[0]["left"] <= 0 else None

    for slot in range(len(bits)):
        for u in np.flatnonzero(bits[slot]):
            task = {"key": (slot, u), "left": bits[slot, u], "place": actions[slot, u]}
            (uplinks if task["place"] else cpus)[u].append(task)
        ended = [work(queue, PER_SLOT["cpu"]) for queue in cpus]
        ended += [
            work(q, PER_SLOT["server"] / max(1, active[s])) for (_, s), q in at_server.items()
        ]
        costs |= {task["key"]: slot - task["key"][0] + 1 for task in ended if task}
        joined = set()
        for u, task in enumerate([work(queue, PER_SLOT["uplink"]) for queue in uplinks]):
            if task:
                joined.add((u, task["place"]))
                at_server[u, task["place"]].append(task | {"left": bits[task["key"]]})
        for queue in (*cpus, *uplinks, *at_server.values()):
            if queue and slot - queue[0]["key"][0] + 1 == 10:
                costs[queue.popleft()["key"]] = 20
        busy = joined | {key for key, queue in at_server.items() if queue}
        active = np.bincount([s for _, s in busy], minlength=servers + 1)
    return costs


@settings(max_examples=12)
@given(seed=st.integers(0, 10**6), servers=st.integers(1, 3), chance=st.floats(0.2, 1))
def test_every_task_costs_what_a_plain_simulator_gives(seed, servers, chance):
    instance = PROBLEM.generate(
        1, seed=seed, users=14, servers=servers, task_chance=chance, horizon=40
    )
    log = PROBLEM.solve(instance, "random").decision
    by_age = log["cost_by_age"][0]
    ours = {(slot - age, u): by_age[slot, u, age] for slot, u, age in np.argwhere(by_age)}
    assert ours == costs_by_task(log["noise.task_bits"][0], log["action"][0].astype(int), servers)
    assert by_age.sum() == log["objective"].sum()


def test_by_hand_two_tasks_share_a_server_and_a_late_one_is_dropped():
    instance = PROBLEM.generate(1, users=3, servers=1, horizon=8, server_hz=2e6 * 297 * 10)
    bits, actions = np.zeros((1, 8, 3)), np.tile([1, 1, 0], (1, 8, 1))
    bits[0, 0], bits[0, 7, 2] = [2.8e6, 2e6, 2e6], 2e6
    outcomes = PROBLEM.evaluate(instance, actions, {"task_bits": bits}).outcomes
    # Both uploads take 2 slots. They get 1 Mbit each for 2 slots, and the larger one a third.
    assert outcomes["objective"][0].sum(axis=0).tolist() == [5, 4, 3 + 20]
    assert outcomes["energy_j"][0, 0] == pytest.approx(
        [0.02, 0.1 / 7, 1e-27 * 2e6 * 297 * 2.5e9**2]
    )


def test_each_agent_is_told_when_its_finished_task_was_placed():
    env = mec_gym.parallel_env(
        problem="task-queues", users=2, task_chance=1, least_bits=2e6, most_bits=2e6
    )
    single = gym.make(
        "mec_gym/TaskQueues-v0", users=2, task_chance=1, least_bits=2e6, most_bits=2e6
    )
    seen = env.reset(seed=0)[0]["user_0"]
    single.reset(seed=0)
    assert {name: len(values) for name, values in seen.items()} == {
        **dict.fromkeys(("task_bits", "density", "cpu_wait", "uplink_wait", "time_left"), 1),
        **dict.fromkeys(("backlog_cycles", "active"), 5),
    }
    for _ in range(3):
        _, rewards, _, _, infos = env.step({"user_0": 0, "user_1": 0})
        info = single.step(np.zeros(2, int))[4]
    assert (rewards["user_1"], infos["user_1"]["cost_by_age"][:4].tolist()) == (-3, [0, 0, 3, 0])
    np.testing.assert_equal(info["cost_by_age"][1], infos["user_1"]["cost_by_age"])


@pytest.mark.parametrize("server_hz", [41.8e9, 9e9, 5e9])
@pytest.mark.parametrize("chance", [0.5, 1])
def test_the_bound_is_under_the_optimum_of_all_causal_policies(server_hz, chance):
    sizes = {
        "users": 2,
        "servers": 1,
        "horizon": 9,
        "deadline": 6,
        "least_bits": 2.7e6,
        "most_bits": 2.7e6,
    }
    data = own_part(
        PROBLEM, PROBLEM.generate(1, task_chance=chance, server_hz=server_hz, **sizes).data
    )
    pairs, states = np.array(list(itertools.product((0, 1), repeat=2))), {}

    def weight(arrivals):
        return np.prod(np.where(arrivals, chance, 1 - chance))

    def key_of(state):
        states[key := b"".join(array.tobytes() for array in state)] = state
        return key

    @functools.cache
    def optimum(slot, key):
        def best(arrivals):
            noise, costs = model.Noise([slot], [2.7e6 * arrivals], [[297, 297]]), []
            for action in pairs[(pairs <= arrivals).all(axis=1)]:
                after, outcomes = PROBLEM.step(data, states[key], noise, action[None])
                costs.append(outcomes["objective"].sum() + optimum(slot + 1, key_of(after)))
            return min(costs)

        if slot >= 3:
            return best(pairs[0]) if slot < 9 else 0
        return sum(weight(arrivals) * best(arrivals) for arrivals in pairs if weight(arrivals))

    every = np.array([days for days in itertools.product(pairs, repeat=3) if weight(days)])
    bits, count = 2.7e6 * np.pad(every, ((0, 0), (0, 6), (0, 0))), len(every)
    noise = model.Noise(np.tile(np.arange(9), (count, 1)), bits, np.full(bits.shape, 297.0))
    values = PROBLEM.bound(rows_of(data, [0] * count), noise, Draws(np.arange(count)))
    bound, least = (
        values @ list(map(weight, every)),
        optimum(0, key_of(PROBLEM.initial(data, None))),
    )
    assert bound <= least + 1e-9
    if server_hz == 41.8e9:  # it never keeps two users waiting, so nothing is relaxed
        assert bound == pytest.approx(least)


def test_planning_pays_where_the_servers_are_crowded():
    instances = PROBLEM.generate(8, "hard", users=40, servers=2)
    costs = [PROBLEM.solve(instances, name).objective for name in ("earliest", "priced", "planned")]
    assert all(clearly_positive(worse - better) for worse, better in itertools.pairwise(costs))


def test_the_kernel_is_given_no_wrong_shape_or_index():
    data = own_part(PROBLEM, PROBLEM.generate(2, users=3).data)
    state, noise = PROBLEM.initial(data, None), PROBLEM.noise(data, None, Draws([1, 2]))
    noise, action = noise._replace(task_bits=noise.task_bits + 1e6), np.ones((2, 3), int)
    for arguments in (
        (state, noise, action[:, :2]),
        (state, noise, 6 * action),
        (state, noise, -action),
        (state._replace(active=state.active[:, :1]), noise, action),
        (state._replace(due=state.due + 1, place=state.place + 99), noise, action),
        (state, rows_of(noise, [0]), action),
    ):
        with pytest.raises(InputError, match=r"shape|from 0 to 5"):
            PROBLEM.step(data, *arguments)
