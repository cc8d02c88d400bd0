import numpy as np
import pytest
from suites.toys import Follow
from support import registered

from mec_agents.records.new_config import new_config
from mec_agents.sb3.team_env import open_team_env


def test_the_critics_value_is_added_where_an_episode_is_cut_off_and_not_at_its_horizon():
    with registered(Follow()):
        settings = {"envs": 8, "baseline_episodes": 1, "gamma": 0.5}
        config, paid = new_config("follow", None, None, "ippo", 0, settings), []
        for value in (0.0, 6.0):
            env = open_team_env(config, config.resolve()[1], lambda _: "rows")
            env.critic = lambda rows, value=value: np.full(len(rows), value)
            env.seed(0)
            env.reset()
            paid.append([env.step(np.zeros((8, 1)))[1] for _ in range(5)])
    # Of four teams of two, the first plays all five slots, and team k is cut off after k.
    added = np.zeros((5, 4, 2))
    added[[0, 1, 2], [1, 2, 3]] = 0.5 * 6
    assert np.subtract(paid[1], paid[0]) == pytest.approx(added.reshape(5, 8), abs=1e-5)
