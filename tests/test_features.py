"""The candidate rows mean what their pages say."""

import gymnasium as gym
import numpy as np
import pytest
from support import changed

import mec_gym

MULTICELL = mec_gym.get_problem("multicell")


def feature(env, observation, name):
    layout = env.unwrapped.layout
    return layout.candidates(observation)[:, layout.features.index(name)]


def test_multicell_gains_add_up_to_the_utility():
    env = gym.make("mec_gym/MultiCell-v0", scenario="hard", weight=1, max_power_w="10 dBm")
    for seed in range(10):
        observation, info = env.reset(seed=seed)
        total = 0.0
        while "objective" not in info:
            gains = np.where(info["action_mask"], feature(env, observation, "gain"), -np.inf)
            observation, _, _, _, info = env.step(gains.argmax())
            total += gains.max()
        assert total == pytest.approx(info["objective"], rel=1e-3)


@pytest.mark.parametrize(("homes", "contested"), [([0, 0, 0], True), ([0, 1, 2], False)])
def test_a_seat_has_a_price_and_blocks_only_if_others_want_it(homes, contested):
    instance = MULTICELL.generate(1, users=3, servers=3, subbands=1)
    gain = np.where(np.eye(3)[homes], 1e-9 / np.arange(1, 4)[:, None], 1e-18)
    env = gym.make("mec_gym/MultiCell-v0", instances=changed(instance, gain=gain[None, ..., None]))
    observation = env.reset(seed=0)[0]
    for name in ("price", "blocking"):
        value = feature(env, observation, name)[1]
        assert value > 0.3 if contested else value == pytest.approx(0, abs=1e-3)


def test_the_price_of_a_helper_rises_if_every_task_suits_it():
    instance = mec_gym.get_problem("cooperative").generate(1, helpers=3, input_bits=5000)
    cycles = np.broadcast_to([1000.0, 1000, 300, 1000], (1, 10, 4)).copy()
    links = {name: np.full((1, 3), 1e-6) for name in ("offload_gain", "download_gain")}
    instance = changed(instance, cycles_per_bit=cycles, **links)
    env = gym.make("mec_gym/Cooperative-v0", instances=instance)
    observation = env.reset(seed=0)[0]
    assert feature(env, observation, "price").argmax() == 2
    assert feature(env, observation, "balanced_count").sum() == pytest.approx(4)


@pytest.mark.parametrize(("subbands", "loses"), [(1, True), (2, False)])
def test_a_waiting_task_loses_only_the_last_free_slot(subbands, loses):
    tasks = {"arrival_s": [0, 0], "user": [0, 1], "input_bits": [1e3] * 2, "cycles": [1e9] * 2}
    network = {"users": 2, "servers": 1, "subbands": subbands, "spacing_m": 50, "fading_db": 0}
    env = gym.make("mec_gym/Online-v0", arrivals=tasks, **network)
    lost = feature(env, env.reset(seed=0)[0], "waiting_loss")
    # The upload is almost free, and the task costs 0.2 x 1 s + 0.16 x 5 J on its device.
    assert lost[:2] == pytest.approx([0, 1.0 * loses], abs=1e-3)
