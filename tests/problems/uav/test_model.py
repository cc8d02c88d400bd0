"""Flights and services by hand, and the bound against an enumerated optimum."""

import itertools

import gymnasium as gym
import numpy as np
import pytest
from support import clearly_positive

import mec_gym
from mec_gym.declared.model import own_part
from mec_gym.problems.uav.model import flight_j

PROBLEM = mec_gym.get_problem("uav")


def play(instance, steps, **noise):
    user, turn, pace, share = np.array(steps, float).T[:, None]
    actions = {"user": user, "flight": np.stack([turn, pace], axis=2), "share": share[..., None]}
    return PROBLEM.evaluate(instance, actions, noise).outcomes


def test_two_slots_by_hand_of_which_the_last_task_is_cut():
    instance = PROBLEM.generate(1, users=1, horizon=3, work_bits=3e6)
    noise = {"places": np.tile([0.5, 0.9], (1, 3, 1, 1)), "task_bits": np.full((1, 3, 1), 2e6)}
    outcomes = play(
        instance,
        [(0, 0.25, 0.8, 1), (0, 0, 0, 0.5), (0, 0, 0, 0)],
        blocked=[[[1], [0], [0]]],
        **noise,
    )
    assert outcomes["objective"][0] == pytest.approx([2 / np.log2(11) + 2 / 1.2, 0.5 * 5])
    assert (outcomes["y_m"][0, 0], outcomes["energy_j"][0, 0]) == pytest.approx(
        (90, 9.65 * 40**2 / 2)
    )


def test_tasks_wait_and_a_drone_without_energy_serves_none():
    instance = PROBLEM.generate(1, "hard", users=2, horizon=3, battery_j=2000)
    bits = [[[0, 1e6], [1e6, 1e6], [0, 0]]]
    outcomes = play(instance, [(0, 0, 0, 1)] * 3, task_bits=bits)
    assert outcomes["objective"][0] == pytest.approx([0.1, 5 + 0.2, 0.2 + 10])
    assert outcomes["sent_bits"].sum() == 0


def test_the_rotors_take_what_zeng_xu_and_zhang_plot():
    """Least, at about 126 W, near 10 m/s; and as much as hovering again near 19 m/s."""
    data, speeds = own_part(PROBLEM, PROBLEM.generate(1, "hard").data), np.linspace(0, 30, 301)
    power_w = flight_j(data, 10 * speeds) / 10
    assert (power_w[0], power_w.min(), speeds[power_w.argmin()]) == pytest.approx(
        (168.49, 126, 10.2), rel=0.01
    )


@pytest.mark.parametrize("scenario", ["paper", "hard"])
def test_the_bound_is_under_the_enumerated_optimum(scenario):
    sizes = {"users": 2, "horizon": 2, "work_bits": 5e6, "task_chance": 1, "side_m": 100}
    instances = PROBLEM.generate(3, scenario, **sizes)
    one = list(itertools.product((0, 1), np.arange(4) / 4, (0, 0.2), (0.85, 0.95)))
    user, turn, pace, share = np.array(list(itertools.product(one, one))).transpose(2, 0, 1)
    actions = {"user": user, "flight": np.stack([turn, pace], axis=2), "share": share[..., None]}
    for k, bound in enumerate(PROBLEM.solve(instances, "bound").objective):
        assert (
            0 < bound <= PROBLEM.evaluate(instances[np.full(len(user), k)], actions).objective.min()
        )


def test_on_hard_the_path_matters_and_the_battery_binds():
    def delays(solver, **overrides):
        return PROBLEM.solve(PROBLEM.generate(100, "hard", **overrides), solver).objective

    chase = delays("chase")
    assert clearly_positive(0.85 * delays("hover") - chase)
    assert clearly_positive(chase - delays("chase", battery_j=1e7))
    np.testing.assert_equal(delays("hover"), delays("hover", battery_j=1e7))  # no unfair start


def test_a_flight_is_drawn_slot_by_slot():
    env = gym.make("mec_gym/Uav-v0", scenario="hard", expert="chase", render_mode="rgb_array_list")
    env.reset(seed=0)
    for _ in range(2):
        env.step(env.unwrapped.expert_action())
    first, _, last = env.render()
    assert first.shape == last.shape
    assert (first != last).any()
