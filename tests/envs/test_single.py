import gymnasium as gym
import numpy as np
import pytest
from suites.models import SIMULATORS
from support import CASES, ENV_IDS, finish

import mec_gym
from mec_gym.envs.shaping import Floor


def test_the_suite_covers_the_registry():
    declared = [
        own for name in ("harvesting", *SIMULATORS) for own in mec_gym.list_problems()[name]
    ]
    assert sorted([*ENV_IDS, *declared]) == sorted(
        env_id for env_id in gym.registry if env_id.startswith("mec_gym/")
    )
    assert len(ENV_IDS) == 14


def test_huge_losses_stay_ordered_and_above_an_infeasible_ending():
    squeezed = Floor.at(100).bound(np.array([3.0, -100, -101, -1e9, -1e300, np.nan]))
    assert squeezed[:2].tolist() == [3, -100]
    assert (np.diff(squeezed) < 0).all()
    assert squeezed[-1] == -200


def test_a_given_instance_and_the_exact_oracle():
    instance = mec_gym.load_instance(CASES / "multicell-2.json")
    env = gym.make(
        "mec_gym/MultiCell-v0",
        users=4,
        servers=3,
        reward="gap",
        oracle="exact",
        render_mode="rgb_array",
    )
    observation = env.reset(options={"instance": instance})[0]
    assert np.shares_memory(env.unwrapped.layout.candidates(observation), observation)
    total, info = finish(env, lambda: 0)
    assert (total, info["objective"]) == (pytest.approx(-1), 0)
    assert env.render().std() > 0
    with pytest.raises(mec_gym.InputError, match="instances=instance"):
        gym.make("mec_gym/MultiCell-v0").reset(options={"instance": instance})
    with pytest.raises(mec_gym.InputError, match="takes at most"):
        gym.make("mec_gym/MultiCell-v0", users=50, reward="gap", oracle="exact")
