import gymnasium as gym
import pytest


def feature(env, observation, name):
    layout = env.unwrapped.layout
    return layout.candidates(observation)[:, layout.features.index(name)]


@pytest.mark.parametrize(("subbands", "loses"), [(1, True), (2, False)])
def test_a_waiting_task_loses_only_the_last_free_slot(subbands, loses):
    tasks = {"arrival_s": [0, 0], "user": [0, 1], "input_bits": [1e3] * 2, "cycles": [1e9] * 2}
    network = {"users": 2, "servers": 1, "subbands": subbands, "spacing_m": 50, "fading_db": 0}
    env = gym.make("mec_gym/Online-v0", arrivals=tasks, **network)
    lost = feature(env, env.reset(seed=0)[0], "waiting_loss")
    # The upload is almost free, and the task costs 0.2 x 1 s + 0.16 x 5 J on its device.
    assert lost[:2] == pytest.approx([0, 1.0 * loses], abs=1e-3)
