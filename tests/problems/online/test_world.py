import gymnasium as gym
import numpy as np
import pytest
from support import listed

import mec_gym
from mec_gym.problems.online.world import snapshot

ONLINE, MULTICELL = mec_gym.get_problem("online"), mec_gym.get_problem("multicell")


def test_observations_hold_nothing_from_the_future():
    seen = []
    for later in (
        listed([0.1, 0.4, 0.6], [0, 1, 2]),
        listed([0.1, 0.4, 0.45, 0.5], [0, 1, 5, 6], bits=[3.36e6, 3.36e6, 1, 2]),
    ):
        env = gym.make("mec_gym/Online-v0", arrivals=later, horizon_s=len(later["user"]))
        seen.append([env.reset(seed=3)[0], env.step(env.unwrapped.expert_action())[0]])
    np.testing.assert_array_equal(*seen)


def test_channels_have_their_spread_and_are_correlated_in_time():
    day = ONLINE.generate(1, users=400, speed_mps=0)
    level = {t: 10 * np.log10(snapshot(day.data, 0, t)[1]).ravel() for t in (7.0, 7.2, 1007.0)}
    assert (level[7.0] - level[1007.0]).std() == pytest.approx(np.sqrt(2 * (8**2 + 2**2)), rel=0.04)
    assert 0 < (level[7.0] - level[7.2]).std() < np.sqrt(2) * 2  # below even fresh fading alone
    walker = ONLINE.generate(1, speed_mps=3)
    np.testing.assert_allclose(
        np.hypot(*(snapshot(walker.data, 0, 2.0)[0] - snapshot(walker.data, 0, 0.0)[0]).T), 6
    )


def test_scenarios_share_a_mean_load_and_differ_in_its_shape():
    counts = {}
    for scenario in ONLINE.scenarios:
        arrival_s = ONLINE.solve(ONLINE.generate(60, scenario), "all-local").decision["arrival_s"]
        counts[scenario] = np.array(
            [np.histogram(day[~np.isnan(day)], np.arange(31) * 2 - 1e-6)[0] for day in arrival_s]
        )
        assert counts[scenario].mean() == pytest.approx(28, rel=0.06)
    assert counts["steady"].var() == pytest.approx(28, rel=0.1)
    # Poisson, at a rate that is 3 times the mean for a fifth of the intervals, and else half of it.
    assert counts["bursty"].var() == pytest.approx(28 + 28**2 * (0.2 * 9 + 0.8 / 4 - 1), rel=0.1)
    assert counts["rush-hour"][:, 14:16].mean() == pytest.approx(1.8 * 28, rel=0.05)
