"""A frame against CVXPY and enumeration, and the bound against an enumerated optimum."""

import itertools

import cvxpy as cp
import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog
from suites.models import actions_of

import mec_gym
from mec_gym import Draws
from mec_gym.declared.model import own_part, rows_of
from mec_gym.problems.stable_queues import model

PROBLEM = mec_gym.get_problem("stable-queues")
NOISE_W, MBIT_PER_NAT = 2e6 * 10**-20.4, 2 / 1.1 / np.log(2)


def frame(seed, users):
    """Some queues are empty, and some devices owe nothing."""
    random, data = (
        np.random.default_rng(seed),
        own_part(PROBLEM, PROBLEM.generate(1, users=users).data),
    )
    queue, debt = (
        random.exponential(s, (1, users)) * (random.random(users) < 0.8) for s in (6e6, 0.03)
    )
    return data, model.State(queue, debt), PROBLEM.noise(data, None, Draws([seed]))


def values(data, state, noise, sends):
    given = rows_of((data, state, noise), [0] * (1 if sends is None else len(sends)))
    outcomes = PROBLEM.step(*given, PROBLEM.complete(*given, sends))[1]
    worth = state.queue_bits / 1e6 + 20 * data.weight
    return (worth * outcomes["served_bits"] / 1e6 - 1e4 * state.debt_j * outcomes["power_w"]).sum(
        axis=1
    )


@settings(max_examples=12)
@given(seed=st.integers(0, 10**6))
def test_the_completion_equals_cvxpy(seed):
    (data, state, noise), sends = frame(seed, 5), np.random.default_rng(seed).random(5) < 0.7
    mbit, speed, time, energy = (cp.Variable(5, nonneg=True) for _ in range(4))
    sent = -MBIT_PER_NAT * cp.rel_entr(time, time + cp.multiply(energy, noise.gain[0] / NOISE_W))
    limits = [
        mbit <= state.queue_bits[0] / 1e6,
        speed <= 1,
        cp.sum(time) <= 1,
        energy <= 0.1 * time,
    ]
    limits += [mbit[k] <= (sent[k] if sends[k] else 3 * speed[k]) for k in range(5)]
    worth = state.queue_bits[0] / 1e6 + 20 * data.weight[0]
    gain = worth @ mbit - 1e4 * state.debt_j[0] @ (energy + 0.27 * speed**3)
    optimum = cp.Problem(cp.Maximize(gain), limits).solve(cp.CLARABEL)
    assert values(data, state, noise, sends[None])[0] == pytest.approx(optimum, rel=1e-5, abs=1e-5)


@settings(max_examples=40)
@given(seed=st.integers(0, 10**6), users=st.integers(1, 8))
def test_lyapunov_makes_the_best_of_all_choices(seed, users):
    given, every = frame(seed, users), np.array(list(itertools.product((0, 1), repeat=users)))
    assert values(*given, None)[0] == pytest.approx(values(*given, every).max(), rel=1e-9)


def test_a_frame_by_hand():
    instance = PROBLEM.generate(1, users=3, horizon=2)
    noise = {
        "gain": np.full((1, 2, 3), 30 * NOISE_W),
        "arrived_bits": [[[4e6, 4e6, 1e6], [0, 0, 0]]],
    }
    action = {"sends": [0, 1, 1], "effort": [0.5, 1, 1], "time": [1, 1, 1]}
    log = PROBLEM.evaluate(instance, {k: [[v, v]] for k, v in action.items()}, noise).decision
    assert log["served_bits"][0, 1] == pytest.approx([1.5e6, 2e6 / 1.1 * 0.5 * 2, 1e6])
    assert log["power_w"][0, 1] == pytest.approx([0.27 / 8, 0.05, 0.05])
    assert log["objective"].sum() == pytest.approx((9e6 + 2.5e6 + 4e6 - 2e6 / 1.1) / 6)


def test_a_choice_and_its_whole_allocation_play_alike():
    instance = PROBLEM.generate(1, horizon=12)
    solution = PROBLEM.solve(instance)
    sends = actions_of(solution.decision)["sends"]
    assert PROBLEM.evaluate(instance, sends).objective == pytest.approx(solution.objective)
    for action in ("discrete", "mixed", "flat-discrete", "flat-mixed"):
        env = gym.make("mec_gym/StableQueues-v0", instances=instance, action=action).unwrapped
        env.reset(seed=0)
        total = sum(env.step(env.expert_action())[1] for _ in range(12))
        assert -total == pytest.approx(solution.objective[0], rel=1e-4)  # actions have 7 digits


@pytest.mark.parametrize("limit_w", [0.01, 0.08])
def test_the_bound_is_under_the_optimum_with_hindsight(limit_w):
    """Two devices have one frame in which to serve. A linear program mixes the enumerated actions
    of all episodes, under the limit on their mean power."""
    count, instances = (
        40,
        PROBLEM.generate(40, users=2, horizon=2, mean_power_w=limit_w, arrival_bits=6e6),
    )
    log, ladder = PROBLEM.solve(instances).decision, np.linspace(0, 1, 7)
    every = np.array(list(itertools.product((0, 1), (0, 1), ladder, ladder, ladder)))
    rows, tried = np.arange(count).repeat(len(every)), np.tile(every, (count, 1))
    action = {
        "sends": tried[:, :2],
        "effort": tried[:, 2:4],
        "time": np.column_stack([tried[:, 4], 1 - tried[:, 4]]),
    }
    first, second = (log["noise.arrived_bits"][rows, k] for k in range(2))
    given = model.State(first, 0 * first), model.Noise(log["noise.gain"][rows, 1], second)
    outcomes = PROBLEM.step(own_part(PROBLEM, instances.data, rows), *given, action)[1]
    costs = (outcomes["objective"] + first / 4).sum(axis=1) / count / 1e6
    power, one_each = outcomes["power_w"].T / (2 * count), rows == np.arange(count)[:, None]
    optimum = linprog(costs, power, [limit_w] * 2, one_each, np.ones(count)).fun
    bound = PROBLEM.solve(instances, "bound").objective.mean() / 1e6
    assert (first.mean() + second.mean()) / 2e6 < bound <= optimum  # the arrivals alone give less
