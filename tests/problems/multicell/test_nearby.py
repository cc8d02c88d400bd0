import gymnasium as gym
import numpy as np
import pytest
from support import finish

import mec_gym

ID, PROBLEM = "mec_gym/MultiCell-v0", mec_gym.get_problem("multicell")


@pytest.mark.parametrize("observation", ["features", "raw"])
def test_it_keeps_the_contract(observation):
    mec_gym.check_problem("multicell", observation=observation, action="nearby", users=5, servers=3)


def test_the_gains_add_up_to_the_utility_where_full_power_is_best():
    env = gym.make(ID, action="nearby", scenario="hard", servers=12, time_preference=1).unwrapped
    seen, info, total = *env.reset(seed=0), 0.0
    while "objective" not in info:
        action = np.where(info["action_mask"], seen, -np.inf).argmax()
        total += seen[action]
        seen, _, _, _, info = env.step(action)
    assert info["outcomes"]["offloaded"].sum() > 6
    assert total * env.instance.weight.mean() == pytest.approx(info["objective"], rel=1e-6)


def test_the_window_shows_the_strongest_servers_and_has_one_size_in_any_network():
    spaces = []
    for servers, users in ((8, 20), (60, 300)):
        env = gym.make(
            ID, action="nearby", observation="raw", servers=servers, users=users
        ).unwrapped
        seen, info = env.reset(seed=0)
        for _ in range(5):
            seen, _, _, _, info = env.step(env.expert_action())
        one, shown = env.instance, env.layout.to_si(seen)
        snr = (one.gain * one.max_power_w[..., None, None] / one.noise_w)[0]
        near = snr[info["deciding"], :, 0].argsort()[::-1][:6]
        np.testing.assert_allclose(shown["snr"][0], snr[info["deciding"], near], rtol=1e-5)
        rivals = [np.abs(snr[:, near] / own - 1).max(axis=(1, 2)).argmin() for own in shown["snr"]]
        assert len(set(rivals)) == 14
        spaces.append((env.observation_space, env.action_space))
    assert spaces[0] == spaces[1]


def test_with_few_servers_it_replays_the_optimum():
    env = gym.make(ID, action="nearby", expert="exact", users=6, servers=4).unwrapped
    env.reset(seed=0)
    best = PROBLEM.solve(env.instance, "exact").objective[0]
    assert finish(env, env.expert_action)[1]["objective"] == pytest.approx(best, rel=1e-12)


def test_scattered_servers_keep_their_users_and_stray_as_far_as_asked():
    usual, scattered = (PROBLEM.generate(500, scatter=share) for share in (0, 0.3))
    np.testing.assert_array_equal(usual.user_xy_m, scattered.user_xy_m)
    assert (scattered.server_xy_m - usual.server_xy_m).std() == pytest.approx(300, rel=0.03)
    assert (usual.gain != scattered.gain).mean() > 0.99
