"""What `train` does on a declared model when it is given no settings."""

import numpy as np
import pytest
from suites.toys import ON_POLICY, AtOnce, Commons, Follow, Pick, State, played
from support import registered

import mec_gym
from mec_agents import load_policy, resume, train
from mec_agents.records.new_config import new_config
from mec_experiments import compare
from mec_gym import Controller

SMALL = ON_POLICY | {"hidden": 32, "checkpoints": 1, "validation_count": 16}


def found(problem, scenario=None, **settings):
    return new_config(problem, scenario, {}, None, 0, settings).settings


@pytest.mark.parametrize(("kind", "team"), [(Follow, 0), (Commons, 1)])
def test_agents_share_their_rewards_only_if_they_affect_each_other(kind, team):
    with registered(kind()):
        assert found("follow")["team"] == team
        assert found("follow", team=0.25)["team"] == 0.25


def test_the_rule_that_is_cloned_is_the_best_within_the_limits():
    class Rules(Follow):
        limits = {"used": "budget"}
        algorithms = {
            "nothing": Controller(lambda data, state, noise: 0 * noise.wanted),
            "follow": Follow.algorithms["follow"],
            "capped": Controller(lambda data, state, noise: noise.wanted.clip(0, 0.3)),
        }

    with registered(Rules()):
        assert found("follow")["expert"] == "capped"
        assert "expert" not in found("follow", cloning_share=0)


def test_an_entry_that_goes_round_in_a_circle_is_found_to_be_an_angle():
    class Turning(Follow):
        def step(self, data, state, noise, action):
            return State(1 + np.cos(2 * np.pi * (action - noise.wanted))), {"objective": state.last}

    for kind, angles in ((Follow, 0), (Turning, 1)):
        with registered(kind()):
            assert found("follow")["angles"] == angles


def test_the_default_goes_beyond_the_rule_that_it_cloned_and_its_row_says_so(tmp_path):
    class Timid(AtOnce):
        algorithms = {"half": Controller(lambda data, state, noise: noise.wanted / 2)}

    with registered(Timid()):
        train("follow", tmp_path, settings=SMALL, progress=False)
        results = compare("follow", {"mine": tmp_path}, solvers=[], count=30, progress=False)
        assert results.lead("mine", "half").low > 0
    assert results.row("mine").ran["note"] == "began as a clone of half"


def test_one_policy_trains_over_a_range_of_sizes_and_resumes(tmp_path):
    options = {"overrides": {"users": "uniform(2, 6)"}, "settings": SMALL | {"cloning_share": 0}}
    with registered(Pick()):
        train("follow", tmp_path, progress=False, **options)
        resume(tmp_path, steps=13_000, progress=False)
        for users in (2, 6):
            assert played(load_policy(tmp_path), users=users).objective.max() == 0


def test_ppo_goes_on_from_what_imitation_learned(tmp_path):
    small = {"steps": 2000, "batch_size": 64, "hidden": 16, "checkpoints": 1}
    with registered(Pick()):
        train(
            "follow",
            tmp_path / "a",
            algo="imitation",
            expert="follow",
            settings=small,
            progress=False,
        )
        curve = train(
            "follow", tmp_path / "b", init=tmp_path / "a", settings={"steps": 1}, progress=False
        )
    assert curve[0]["objective"] == 0


@pytest.mark.parametrize(
    "name", ["harvesting", "power-control", "stable-queues", "task-queues", "uav"]
)
def test_a_built_in_model_has_no_private_settings_for_ppo(name):
    assert not {"over-time", "ppo", "ppo-over-time", "ppo-shared"} & {
        *mec_gym.get_problem(name).training_settings
    }
