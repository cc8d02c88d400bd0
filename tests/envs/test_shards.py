import copy
import multiprocessing

import gymnasium as gym
import numpy as np
import pytest
from support import (
    ENV_IDS,
    problem_of,
    short,
)

import mec_gym
from mec_gym.envs.shards import Shards

THREADED = [env_id for env_id in ENV_IDS if problem_of(env_id).episodes.thread_envs]


def three_shards(env_id, threads, mode="NextStep"):
    """Online days are so short that they end at different steps, many at a time."""
    slots = 3 * problem_of(env_id).episodes.thread_envs * 4 + 1
    options = {"horizon_s": 0.2} if short(env_id) else {}
    envs = gym.make_vec(env_id, slots, threads=threads, autoreset_mode=mode, **options)
    envs.reset(seed=0)
    return envs


def random_steps(envs, count):
    random = np.random.default_rng(0)
    for _ in range(count):
        masks = envs.action_masks()
        yield envs.step((random.random(masks.shape) + masks).argmax(axis=1))


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
@pytest.mark.parametrize("env_id", THREADED)
def test_threads_change_no_episode_even_in_a_copy(env_id, mode):
    one, three = (three_shards(env_id, threads, mode) for threads in (1, 3))
    assert isinstance(three._batch._player, Shards)
    endings = 0
    for _ in range(2):
        for wanted, got in zip(random_steps(one, 17), random_steps(three, 17), strict=True):
            for step in (wanted, got):
                step[4].pop("final_obs", None)  # an array of objects, which has no equality
            np.testing.assert_equal(got, wanted)
            endings += (got[2] | got[3]).sum()
        three = copy.deepcopy(three)
    assert endings >= one.num_envs


def test_a_forked_child_goes_on_with_a_threaded_environment():
    envs = three_shards(THREADED[0], 3)
    results = multiprocessing.get_context("fork").Queue()

    def earned():
        return sum(step[1].sum() for step in random_steps(envs, 3))

    child = multiprocessing.get_context("fork").Process(target=lambda: results.put(earned()))
    child.start()
    try:
        assert results.get(timeout=120) == earned()
    finally:
        child.kill()


@pytest.mark.parametrize("threads", [0, -1, 1.5, "many"])
def test_a_bad_number_of_threads_is_named(threads):
    problem = mec_gym.get_problem("vm-rate")
    with pytest.raises(mec_gym.InputError, match="threads"):
        gym.make_vec("mec_gym/VmRate-v0", 2, threads=threads)
    with pytest.raises(mec_gym.InputError, match="threads"):
        problem.solve(problem.generate(2), threads=threads)
