import numpy as np
import pytest
from support import clearly_positive, listed

import mec_agents
import mec_gym
from mec_agents.learners.branches import Branches
from mec_agents.players.rollout_env import Form, open_rollout_env
from mec_agents.runs.loading import untrained


def started(problem, instances, slots):
    episodes, _, observer = open_rollout_env(problem, instances.data, slots, Form(), trace=False)
    episodes.start(np.arange(slots), np.zeros(slots, np.int64))
    return episodes, observer


def pairs(problem, instance, steps, span=1.0):
    """The branches of the myopic rule, which doubts everything."""
    episodes, observer = started(problem, instance, 1 + steps)

    def logits(seen, masks):
        gains = np.where(masks, observer.layout.candidates(seen)[..., 0], -np.inf)
        behind = np.arange(masks.shape[1]) != gains.argmax(axis=1, keepdims=True)
        return np.where(masks, -0.45 * behind, -1e9)

    return Branches(episodes, observer, 1, span).play(logits, 1.0, steps, np.random.default_rng(0))


@pytest.mark.parametrize("name", ["makespan", "vm-rate", "multicell"])
def test_a_branch_loses_what_a_whole_episode_with_that_one_other_action_loses(name):
    problem = mec_gym.get_problem(name)
    instance = problem.generate(1, "hard")

    def earned(step=None, action=None):
        episodes = started(problem, instance, 1)[0]
        while not episodes.board.done[0]:
            other = episodes.board.step[0] == step
            episodes.step(np.array([action]) if other else episodes.myopic_actions())
        objective = episodes.outcome(np.arange(1))[0] / episodes.scale()
        return objective[0] if problem.maximise else -objective[0]

    found = pairs(problem, instance, 3)
    assert len(found.lost) == 3
    assert (found.own != found.other).all()
    assert found.lost.any()
    np.testing.assert_allclose(
        found.lost, [earned() - earned(k, a) for k, a in enumerate(found.other)], atol=1e-12
    )


def test_a_hopeless_upload_costs_a_drop_long_before_its_deadline():
    online = mec_gym.get_problem("online")
    arrivals = listed([0, 0.1], [0, 1], bits=1e12)
    episodes = started(online, online.generate(1, arrivals=arrivals, users=2), 1)[0]
    episodes.step(np.array([1]))
    # The reward has charged 4 s of latency at 0.2, and at most 4 s of 0.1 W at 0.16.
    assert 0.8 <= episodes.board.value[0] <= 0.864 + 1e-12
    assert episodes.cost_so_far()[0] - episodes.board.value[0] == pytest.approx(4 - 0.8)


def test_branches_that_meet_the_horizon_are_left_out():
    online = mec_gym.get_problem("online")
    assert pairs(online, online.generate(1, horizon_s=1), 5) is None
    assert len(pairs(online, online.generate(1, horizon_s=20), 5).lost) > 0


def test_it_learns_to_beat_the_rule_that_it_starts_from_across_sizes(tmp_path):
    settings = {"steps": 150_000, "instances": 24, "round_steps": 60, "span": 0.4, "width": 16}
    settings |= {"batch_size": 128, "checkpoints": 1, "validation_count": 8}
    overrides = {"users": "uniform(24, 32)", "horizon_s": 10}
    mec_agents.train(
        "online",
        tmp_path,
        algo="policy-iteration",
        overrides=overrides,
        settings=settings,
        progress=False,
    )
    policy, days = (
        mec_agents.load_policy(tmp_path),
        mec_gym.get_problem("online").generate(30, horizon_s=10),
    )
    after, before = (mec_agents.run_policy(p, days).objective for p in (policy, untrained(policy)))
    assert clearly_positive(before - after)
