"""`imitation` on declared models."""

import numpy as np
import pytest
import torch
from suites.models import Sensors
from suites.small_models import Band
from suites.toys import Both, played
from support import clearly_positive, registered

import mec_gym
from mec_agents import load_policy, resume, run_policy, train
from mec_agents.players.rollout_env import Form, open_rollout_env
from mec_agents.players.team import Team
from mec_experiments import compare

QUICK = {"steps": 6000, "batch_size": 128, "hidden": 32, "checkpoints": 1}


def test_a_clone_of_best_beats_the_rule_and_its_row_says_what_it_is(tmp_path):
    with registered(Band()):
        train("small", tmp_path, algo="imitation", settings=QUICK, progress=False)
        assert resume(tmp_path, steps=7000, progress=False)[-1]["steps"] >= 7000
        results = compare("small", {"clone": tmp_path}, solvers=[], progress=False)
        assert results.lead("clone", "send").low > 0
        assert results.row("clone").ran["note"] == "was trained to imitate best"


def test_it_clones_a_continuous_rule(tmp_path):
    class Thrifty(Sensors):
        algorithms = {
            "thrifty": mec_gym.Controller(lambda data, state, noise: noise.gain.clip(0, 2) / 3)
        }

    with registered(problem := Thrifty()):
        options = {"expert": "thrifty", "settings": QUICK | {"steps": 12_000}, "progress": False}
        train("sensors", tmp_path, algo="imitation", **options)
        instances = problem.generate(30)
        played = run_policy(load_policy(tmp_path), instances).objective
        assert clearly_positive(played - problem.solve(instances, "random").objective)


@pytest.mark.parametrize(
    ("name", "action"),
    [("uav", "mixed"), ("stable-queues", "mixed"), ("stable-queues", "discrete")],
)
def test_a_label_is_played_as_the_action_that_it_was_made_from(name, action):
    problem, envs = mec_gym.get_problem(name), np.arange(3)
    episodes, _, observer = open_rollout_env(
        problem, problem.generate(3).data, 3, Form("raw", action), trace=False
    )
    episodes.start(envs, envs)
    team = Team(
        episodes, observer, {"agents": "shared", "actor": "own", "critic": "own", "angles": 0}
    )
    actions = episodes.random_actions(envs.astype(np.uint64))
    kept = episodes.dynamics.codec.discrete if action == "discrete" else slice(None)
    np.testing.assert_allclose(
        team.joint(team.rows_of(actions), "rows")[:, kept], actions[:, kept], atol=1e-6
    )


def test_a_policy_that_is_behind_a_rule_is_said_to_be(tmp_path):
    options = {
        "overrides": {"band": 9, "price": 0},
        "settings": {"steps": 1, "learning_rate": 1e-9, "matrix_rate": 0, "cloning_share": 0},
    }
    with registered(Band()), pytest.warns(mec_gym.InputWarning, match="behind the rule send.*Try"):
        train("small", tmp_path, progress=False, **options)


class Plain(torch.nn.Module):
    def __init__(self, action_space):
        super().__init__()
        self.layers = torch.nn.Sequential(
            torch.nn.Linear(2, 32), torch.nn.ReLU(), torch.nn.Linear(32, action_space.shape[0])
        )

    def forward(self, seen):
        return self.layers(4 * seen["wanted"] - 2)


def test_a_users_network_learns_a_mixed_action(tmp_path):
    class Taught(Both):
        algorithms = {
            "right": mec_gym.Controller(
                lambda d, s, n: {"half": 1 * (n.wanted > 0.5), "within": 2 * n.wanted % 1}
            )
        }

    with registered(Taught()):
        settings = {"steps": 6000, "checkpoints": 1, "batch_size": 128}
        train("follow", tmp_path, network=Plain, expert="right", settings=settings, progress=False)
        assert played(load_policy(tmp_path)).objective.mean() < Both.blind / 2
