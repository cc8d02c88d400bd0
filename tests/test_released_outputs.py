"""What a release gave is what we give, and what it stored still plays."""

import json
import lzma
import pickle

import gymnasium as gym
import numpy as np
import pytest
import recording
from sb3_contrib import MaskablePPO
from support import ROOT, SAMPLES

import mec_agents
import mec_gym
from mec_gym.registry.registering import unregister

FOLDER = SAMPLES / "ee0f0f6"
OUTPUTS = json.loads((FOLDER / "outputs.json").read_text())
PICKLES = pickle.loads(lzma.decompress((FOLDER / "environments.pickle.xz").read_bytes()))


def assert_same(found, recorded, what=""):
    """Observations have seven digits, whose last may differ between processors."""
    np.testing.assert_allclose(found, recorded, rtol=1e-6, atol=1e-9, err_msg=what)


@pytest.mark.parametrize("name", recording.SIZES)
def test_every_solver_gives_what_it_gave(name):
    for solver, recorded in OUTPUTS[name]["solvers"].items():
        assert_same(recording.solved(name, solver), recorded, solver)


@pytest.mark.parametrize("name", recording.SIZES)
def test_every_form_plays_as_it_did_and_so_does_its_pickle(name, monkeypatch):
    # The recording's actions came from an expert that kept to its first plan after a detour.
    monkeypatch.setattr("mec_gym.envs.teachers.continuing", lambda problem, name: None)
    for form, env in recording.environments(name).items():
        recorded = OUTPUTS[name]["forms"][form]
        assert_same(recording.go_on(env, 1) + recording.go_on(env), recorded, form)
        old, snapshot = pickle.loads(PICKLES[name, form])
        assert_same(recording.go_on(old), recorded[1:], form)
        old.restore_state(snapshot)
        if not snapshot.episodes["board"].done.any():  # or it starts the next instance in line
            assert_same(recording.go_on(old, 1), recorded[1:2], form)


@pytest.mark.parametrize("kind", ["threads", "rule", "priced", "planner", "agents"])
def test_other_pickled_environments_go_on(kind):
    env = pickle.loads(PICKLES["others", kind])
    shown = recording.agents_go_on(env) if kind == "agents" else recording.go_on(env.unwrapped, 4)
    assert_same(shown, OUTPUTS["others"][kind])


def test_the_released_plug_in_and_its_pickle_run(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "examples/edge_cache")
    __import__("edge_cache")
    try:
        env = pickle.loads(PICKLES["others", "plug-in"])
        assert_same(recording.go_on(env.unwrapped, 4), OUTPUTS["others"]["plug-in"])
        mec_gym.check_problem("edge-cache")
    finally:
        unregister("edge-cache")


def test_specs_zips_and_an_sb3_environment_load():
    for text, recorded in OUTPUTS["specs"].items():
        env = gym.make(gym.envs.registration.EnvSpec.from_json(text))
        assert_same(recording.numbers(env.reset(seed=0)[0]), recorded)
    instances = mec_gym.get_problem("vm-rate").generate(8, users=5)
    for kind, recorded in OUTPUTS["models"].items():
        model = MaskablePPO.load(FOLDER / f"{kind}-policy.zip")
        assert_same(mec_agents.run_policy(model, instances).objective, recorded)
    envs = pickle.loads(PICKLES["others", "native"])
    assert_same(recording.numbers(envs.step(envs.expert_action())[:3]), OUTPUTS["native"])


def test_released_members_of_a_problem_still_answer():
    online, problem = mec_gym.get_problem("online"), mec_gym.get_problem("makespan")
    assert isinstance(online, mec_gym.Problem)
    assert set(online.tunables) == {"priced", "lyapunov"}
    data = problem.generate(2).data
    assert problem.open_episodes(data, 2, True).continuous
    assert problem.continuous_episodes is problem.actions["continuous"]
    with pytest.raises(mec_gym.InputError, match="no choice to complete"):
        online.complete(None, None, None)
