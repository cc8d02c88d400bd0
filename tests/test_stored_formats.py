import importlib
import json
import shutil

import pytest
from suites.models import SIMULATORS
from support import (
    PROBLEMS,
    SAMPLES,
    run_python,
)

import mec_agents
import mec_experiments
import mec_gym
from mec_experiments.sweeps.plan import read_sweep
from mec_gym.moved import MOVED

EXPECTED = json.loads((SAMPLES / "expected.json").read_text()) | json.loads(
    (SAMPLES / "expected-2.json").read_text()
)


@pytest.mark.parametrize("name", PROBLEMS)
def test_instances(name):
    instance = mec_gym.load_instance(SAMPLES / f"instance-1-{name}.json")
    assert mec_gym.get_problem(name).solve(instance).objective[0] == pytest.approx(
        EXPECTED[name], rel=1e-6
    )


def test_scenario_and_sweep():
    instances = mec_gym.get_problem("vm-rate").generate(1, SAMPLES / "scenario-1.toml")
    assert (instances.sizes, instances.deadline_s[0], instances.weight[0].tolist()) == (
        {"users": 3},
        0.05,
        [1, 2, 3],
    )
    cells = read_sweep(SAMPLES / "sweep-1.yaml")
    assert [(cell.algorithm, cell.seed, cell.settings) for cell in cells] == [
        ("dinkelbach", 0, {}),
        ("a2c", 4, {"steps": 100}),
    ]
    assert cells[0].overrides["degradation"] == "0.3"


@pytest.mark.parametrize("algo", ["reinforce", "maskable-ppo"])
def test_runs_score_as_they_did_and_resume(tmp_path, algo):
    run = shutil.copytree(SAMPLES / f"run-1-{algo}", tmp_path / "run")
    policy = mec_agents.load_policy(run)
    instances = mec_gym.get_problem("vm-rate").generate(20, "hard", users=6)
    assert mec_agents.run_policy(policy, instances).objective.mean() == pytest.approx(
        EXPECTED[algo]
    )
    assert policy.stored.config.as_document() == json.loads((run / "config.json").read_text())
    assert mec_agents.resume(run, steps=3000, progress=False)[-1]["steps"] >= 3000


def test_results(tmp_path):
    results = mec_experiments.load_results(SAMPLES / "results-1.json")
    assert [line["gap"] for line in results.summary()] == pytest.approx(EXPECTED["gaps"])
    assert "Learning curves" in mec_experiments.write_report(results, tmp_path).read_text()


def test_a_spec_a_zip_and_pickles_that_name_old_module_paths():
    code = """
import json, pickle, sys, gymnasium as gym, numpy as np
from pathlib import Path
from sb3_contrib import MaskablePPO
samples = Path(sys.argv[1])
expected = json.loads((samples / "expected-paths.json").read_text())
model = MaskablePPO.load(samples / "candidate-policy-1.zip")  # before mec_gym is imported
env = gym.make(gym.envs.registration.EnvSpec.from_json((samples / "spec-1.json").read_text()))
np.testing.assert_allclose(env.reset(seed=0)[0][:40], expected["spec"], rtol=1e-6)
old = pickle.loads((samples / "objects-1.pickle").read_bytes())
import mec_agents
played = mec_agents.run_policy(model, old["instances"]).objective
np.testing.assert_allclose(played, expected["zip"])
solved = old["problem"].solve(old["instances"])
np.testing.assert_allclose(solved.objective, old["solution"].objective)
print(old["problem"].generate(1, old["scenario"]).sizes, len(old["results"].summary()))
"""
    assert run_python(code, SAMPLES) == "{'users': 30} 2\n"


@pytest.mark.parametrize("old", MOVED)
def test_every_old_module_path_resolves(old):
    assert importlib.import_module(old).__name__ == MOVED[old]


def test_a_stored_sweep_keeps_the_names_of_its_cells():
    assert [cell.name for cell in read_sweep(SAMPLES / "sweep-1.yaml")] == [
        "vm-rate-dinkelbach-0-a8b31314172c",
        "vm-rate-a2c-4-fa95862f66e7",
    ]


def test_a_run_of_format_2_remembers_its_observation_and_action():
    policy = mec_agents.load_policy(SAMPLES / "weights-2-raw-scores.safetensors")
    instances = mec_gym.get_problem("vm-rate").generate(20, "hard", users=3)
    assert (policy.stored.config.observation, policy.stored.config.action) == ("raw", "scores")
    assert mec_agents.run_policy(policy, instances).objective.mean() == pytest.approx(
        18824862.81343744
    )


def test_droo_weights_keep_their_set_of_instances():
    policy = mec_agents.load_policy(SAMPLES / "weights-2-droo.safetensors")
    problem, scenario = policy.stored.config.resolve()
    played = mec_agents.run_policy(policy, problem.generate(5, scenario)).objective
    assert played.mean() == pytest.approx(EXPECTED["droo"])


@pytest.mark.parametrize("kind", ["axes-mix", "nearby", "policy-iteration"])
def test_weights_of_the_networks_that_play_any_setting(kind):
    expected = json.loads((SAMPLES / "expected-3.json").read_text())[kind]
    policy = mec_agents.load_policy(SAMPLES / f"weights-2-{kind}.safetensors")
    problem = mec_gym.get_problem(policy.stored.config.problem)
    played = mec_agents.run_policy(policy, problem.generate(10, **expected["overrides"]))
    assert played.objective.mean() == pytest.approx(expected["objective"])


LATER = json.loads((SAMPLES / "expected-4.json").read_text())


def test_an_instance_of_a_declared_model_meets_the_same_noise():
    instance = mec_gym.load_instance(SAMPLES / "instance-1-harvesting.json")
    objective = mec_gym.get_problem("harvesting").solve(instance).objective[0]
    assert objective == pytest.approx(LATER["harvesting"])


def test_results_of_format_2_keep_what_ran(tmp_path):
    results = mec_experiments.load_results(SAMPLES / "results-2.json")
    assert [line["gap"] for line in results.summary()] == pytest.approx(LATER["gaps"])
    assert "may see the future: hindsight" in " ".join(str(results).split())
    assert "hindsight" in mec_experiments.write_report(results, tmp_path).read_text()
    study = mec_experiments.load_results(SAMPLES / "study-2")
    assert [line["objective"] for line in study.summary()] == pytest.approx(LATER["study"])


def test_a_run_of_format_3_remembers_where_it_started():
    policy = mec_agents.load_policy(SAMPLES / "weights-3-init.safetensors")
    document = policy.stored.config.as_document()
    assert (document["format"], "run-1-reinforce" in str(document["init"])) == (3, True)
    instances = mec_gym.get_problem("vm-rate").generate(20, "hard", users=6)
    assert mec_agents.run_policy(policy, instances).objective.mean() == pytest.approx(LATER["init"])


OVER_TIME = json.loads((SAMPLES / "expected-5.json").read_text())


@pytest.mark.parametrize("name", SIMULATORS)
def test_an_instance_of_a_simulator_meets_the_same_noise(name):
    instance = mec_gym.load_instance(SAMPLES / f"instance-1-{name}.json")
    assert mec_gym.get_problem(name).solve(instance).objective[0] == pytest.approx(OVER_TIME[name])


@pytest.mark.parametrize("kind", ["shared", "team-mlp", "lydroo"])
def test_a_checkpoint_on_a_declared_model_plays_as_it_did_and_resumes(tmp_path, kind):
    path = shutil.copy(
        SAMPLES / f"checkpoint-2-{kind}.safetensors", tmp_path / "checkpoint.safetensors"
    )
    policy = mec_agents.load_policy(path)
    instances = mec_gym.get_problem(policy.stored.config.problem).generate(5, horizon=10)
    assert mec_agents.run_policy(policy, instances).objective.mean() == pytest.approx(
        OVER_TIME[kind], rel=1e-4
    )
    steps = policy.stored.curve[-1]["steps"] + 1
    assert mec_agents.resume(tmp_path, steps=steps, progress=False)[-1]["steps"] >= steps


NEWEST = json.loads((SAMPLES / "expected-7.json").read_text())


@pytest.mark.parametrize("file", NEWEST)
def test_a_policy_of_a_team_plays_as_it_did(tmp_path, file):
    """Two that were shipped with hand-made settings, and checkpoints with today's names."""
    path = shutil.copy(SAMPLES / f"{file}.safetensors", tmp_path / "checkpoint.safetensors")
    policy = mec_agents.load_policy(path)
    instances = mec_gym.get_problem(policy.stored.config.problem).generate(5, horizon=10)
    played = mec_agents.run_policy(policy, instances).objective.mean()
    assert played == pytest.approx(NEWEST[file], rel=1e-4)
    if file.startswith("checkpoint"):
        steps = policy.stored.curve[-1]["steps"] + 1
        assert mec_agents.resume(tmp_path, steps=steps, progress=False)[-1]["steps"] >= steps
