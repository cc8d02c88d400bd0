import gymnasium as gym
import numpy as np
import pytest
from support import changed, clearly_positive

import mec_gym
from mec_gym import InputError


def feature(env, observation, name):
    layout = env.unwrapped.layout
    return layout.candidates(observation)[:, layout.features.index(name)]


MULTICELL = mec_gym.get_problem("multicell")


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


@pytest.mark.parametrize(("best_servers", "contested"), [([0, 0, 0], True), ([0, 1, 2], False)])
def test_a_seat_has_a_price_and_blocks_only_if_others_want_it(best_servers, contested):
    instance = MULTICELL.generate(1, users=3, servers=3, subbands=1)
    gain = np.where(np.eye(3)[best_servers], 1e-9 / np.arange(1, 4)[:, None], 1e-18)
    env = gym.make("mec_gym/MultiCell-v0", instances=changed(instance, gain=gain[None, ..., None]))
    observation = env.reset(seed=0)[0]
    for name in ("price", "blocking"):
        value = feature(env, observation, name)[1]
        assert value > 1e-3 if contested else value == pytest.approx(0, abs=1e-3)


def test_users_decide_in_the_order_that_the_manual_gives():
    for seed in range(40):
        env = gym.make("mec_gym/MultiCell-v0", scenario="hard").unwrapped
        order = [env.reset(seed=seed)[1]["deciding"]] + [
            env.step(0)[4]["deciding"] for _ in range(20)
        ]
        one = env.instance
        rate_bps = 1e7 * np.log2(1 + 0.1 * one.gain[0].max(axis=(1, 2)) / 1e-13)
        upload_s, for_time = one.input_bits[0] / rate_bps, one.time_preference[0]
        lost = upload_s * (
            for_time * 1e9 / one.cycles[0] + (1 - for_time) * 0.1 / (5e-9 * one.cycles[0])
        )
        assert order == np.argsort(-one.weight[0] * (1 - lost)).tolist()


def test_a_shared_slot_is_infeasible_and_a_slot_that_does_not_exist_is_refused():
    one = MULTICELL.generate(1)
    assert not MULTICELL.assess(one, np.array([[3, 3] + [-1] * 12])).feasible[0]
    with pytest.raises(InputError, match="14 is out of range"):
        MULTICELL.assess(one, np.array([[14] + [-1] * 13]))


@pytest.mark.parametrize("solver", ["anneal", "genetic"])
def test_the_general_searches_are_ahead_of_hjtora(solver):
    instances = MULTICELL.generate(40)
    assert clearly_positive(
        MULTICELL.solve(instances, solver).objective - MULTICELL.solve(instances).objective
    )
