"""Libraries that our environments and solvers must get along with."""

import gymnasium as gym
import numpy as np
import torch
from pettingzoo.test import parallel_api_test
from pettingzoo.utils import parallel_to_aec
from support import run_python
from tianshou.env import PettingZooEnv

import mec_gym


def test_a_vector_environment_speaks_torch():
    envs = gym.wrappers.vector.NumpyToTorch(gym.make_vec("mec_gym/VmRate-v0", 3))
    envs.reset(seed=0)
    *_, terminated, _, info = envs.step(torch.tensor([0, 1, 0]))
    assert terminated.tolist() == info["outcomes"]["_rate_bps"].tolist() == [True, False, True]
    assert isinstance(info["decision"]["offload_bits"], torch.Tensor)


def test_tianshou_finds_the_mask_in_the_observation():
    options = {"users": 4, "horizon_s": 5, "mask_in_observation": True}
    observation, info = PettingZooEnv(parallel_to_aec(mec_gym.parallel_env(**options))).reset(
        seed=0
    )
    np.testing.assert_array_equal(observation["mask"], info["action_mask"] > 0)
    assert sum(observation["mask"]) == 1
    parallel_api_test(mec_gym.parallel_env(**options), 20)


def test_a_users_highs_and_ours_do_not_disturb_each_other():
    code = """
import highspy, mec_gym
def theirs():
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("threads", 3)
    highs.addVar(0, 1)
    highs.addRow(0, 1, 1, [0], [1.0])
    return highs.run().name
problem, runs, usual = mec_gym.get_problem("multicell"), [], highspy.Highs.run
highspy.Highs.run = lambda self: runs.append(usual(self)) or runs[-1]
instances = problem.generate(4, "hard")
ours = lambda: problem.solve(instances, "best", budget=0.1, threads=1).bound.tolist()
first = ours()
print(len(runs) > 0, theirs(), ours() == first, theirs())
"""
    assert run_python(code) == "True kOk True kOk\n"
