import json

import numpy as np
import pytest
import torch
from support import (
    PROBLEMS,
    QUICK,
    SETTINGS,
    clearly_positive,
)

import mec_agents
import mec_gym
from mec_agents.players.rounding import roundings
from mec_agents.runs.loading import new_learner
from mec_gym import InputError
from mec_gym.core.scoring import as_losses


@pytest.mark.parametrize("name", PROBLEMS)
def test_both_oracle_methods_run_on_every_problem_and_chain(tmp_path, name):
    overrides = {"horizon_s": 2} if name == "online" else {}
    common = {"overrides": overrides, "progress": False}
    cloned = mec_agents.train(
        name,
        tmp_path / "a",
        algo="imitation",
        settings=QUICK | SETTINGS["imitation"] | {"steps": 100},
        **common,
    )
    tuned = mec_agents.train(
        name,
        tmp_path / "b",
        algo="reinforce",
        settings=QUICK | SETTINGS["reinforce"],
        init=tmp_path / "a",
        **common,
    )
    assert tuned[0]["score"] == cloned[-1]["score"]


def test_the_network_trains_on_the_device_that_it_is_given(tmp_path):
    from mec_agents.records.new_config import new_config

    config = new_config("makespan", None, None, "reinforce", 0, {})
    assert new_learner(config, torch.device("meta")).network.head.weight.is_meta
    with pytest.raises(InputError, match="device: 'cuda:99'"):
        mec_agents.train("makespan", tmp_path, device="cuda:99")


FEW = {"users": 8}
FAST = {"envs": 32, "n_steps": 16, "batch_size": 128, "learning_rate": 3e-3}
RAW = {"observation": "raw", "width": 16, "depth": 1}
OFF_POLICY = {"steps": 2000, "learning_starts": 200}


def trained(folder, problem, algo, settings, scenario="hard", overrides=None, **form):
    """A short run's last policy, the same before training, and instances to try them on."""
    settings = settings | {"checkpoints": 1, "validation_count": 8}
    mec_agents.train(
        problem,
        folder,
        scenario=scenario,
        overrides=overrides,
        algo=algo,
        settings=settings,
        progress=False,
        **form,
    )
    policy = mec_agents.load_policy(folder / "checkpoint.safetensors")
    task, drawn = policy.stored.config.resolve()
    return (
        policy,
        new_learner(policy.stored.config, torch.device("cpu")).policy(),
        task.generate(200, drawn),
    )


def losses(instances, solution):
    return as_losses(mec_gym.get_problem(instances.problem), solution.objective)


@pytest.mark.parametrize(
    ("algo", "problem", "settings"),
    [
        ("reinforce", "makespan", {"steps": 60_000, "instances": 32}),
        ("imitation", "makespan", {"steps": 8000, "instances": 64, "updates": 16}),
        ("maskable-ppo", "vm-rate", {"steps": 12_000} | FAST),
        ("maskable-ppo", "makespan", {"steps": 15_000, "batch_size": 256, "policy": "candidate"}),
        ("regret", "makespan", {"steps": 4000, "instances": 64} | RAW),
        ("imitation", "makespan", {"steps": 3000, "instances": 64, "updates": 8} | RAW),
        ("reinforce", "vm-rate", {"steps": 8000, "instances": 32} | RAW),
        ("maskable-ppo", "vm-rate", {"steps": 4000, "policy": "axes"} | FAST | RAW),
        ("ppo", "vm-rate", {"steps": 20_000} | FAST),
        ("a2c", "vm-rate", {"steps": 60_000, "learning_rate": 3e-3}),
        ("dqn", "vm-rate", {"steps": 20_000, "target_update_interval": 500}),
        ("droo", "vm-rate", {"steps": 3000}),
        ("droo", "vm-energy", {"steps": 3000}),
        ("droo", "wireless-powered", {"steps": 3000}),
        ("sac", "makespan", OFF_POLICY),
        ("td3", "makespan", OFF_POLICY),
    ],
)
def test_each_learner_beats_its_untrained_self(tmp_path, algo, problem, settings):
    after, before, instances = trained(tmp_path, problem, algo, settings, overrides=FEW)
    gained = [losses(instances, mec_agents.run_policy(p, instances)) for p in (before, after)]
    assert clearly_positive(gained[0] - gained[1])


@pytest.mark.parametrize(
    ("algo", "problem", "form", "settings"),
    [
        ("maskable-ppo", "vm-rate", {"observation": "raw"}, {"steps": 12_000} | FAST),
        ("sac", "vm-rate", {"action": "scores"}, OFF_POLICY),
        ("ppo", "multicell", {"action": "hybrid"}, {"steps": 12_000} | FAST),
    ],
)
def test_stock_sb3_beats_random_on_each_new_form(tmp_path, algo, problem, form, settings):
    few = {"users": 4, "servers": 2} if problem == "multicell" else FEW
    policy, _, instances = trained(tmp_path, problem, algo, settings, overrides=few, **form)
    chance = mec_gym.get_problem(instances.problem).solve(instances, "random")
    lead = losses(instances, chance) - losses(instances, mec_agents.run_policy(policy, instances))
    assert clearly_positive(np.arcsinh(lead / np.abs(lead).mean()))
    assert json.loads((tmp_path / "config.json").read_text())["settings"].items() >= form.items()


def test_droos_roundings_keep_the_order_and_it_needs_a_subset(tmp_path):
    """By hand, for the relaxed choice 0.2, 0.4, 0.7, 0.9."""
    relaxed = np.array([[0.2, 0.4, 0.7, 0.9]])
    assert roundings(relaxed - 0.5)[0, :4].tolist() == [
        [0, 0, 1, 1],
        [0, 1, 1, 1],
        [0, 0, 0, 1],
        [1, 1, 1, 1],
    ]
    with pytest.raises(InputError, match="needs a choice that is a subset"):
        mec_agents.train("makespan", tmp_path, algo="droo")
