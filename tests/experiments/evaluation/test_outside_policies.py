"""A user's policy gets the score of a plain loop, an honest row, and a learning curve."""

import json
import re
import zlib

import gymnasium as gym
import numpy as np
import pytest
from sb3_contrib import MaskablePPO
from stable_baselines3 import PPO
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import VecFrameStack
from support import SAMPLES, SMALL, first_legal

import mec_gym
from mec_agents import Validation, ValidationCallback
from mec_experiments import compare, load_results, plot, write_report
from mec_gym import InputError, InputWarning
from mec_gym.registry.problems import newest_ids

TINY = {"n_steps": 32, "batch_size": 32, "n_epochs": 1, "seed": 0}


def plain_loop(env, instances, act):
    objectives = []
    for k in range(len(instances)):
        (seen, info), ended = env.reset(options={"instance": instances[k : k + 1]}), False
        while not ended:
            seen, _, ended, cut, info = env.step(act(seen, info["action_mask"]))
            ended |= cut
        objectives.append(info["objective"])
    return objectives


def random_policy(space, seed, remembers):
    """Its action follows from what it sees, and perhaps from all that it has seen. It refills one
    array where it can."""
    memory, room = seed, np.zeros(space.shape or (), space.dtype or float)

    def act(observation, mask):
        nonlocal memory
        parts = observation.values() if isinstance(observation, dict) else [observation]
        key = zlib.crc32(b"".join(sorted(np.asarray(part).tobytes() for part in parts)), memory)
        memory = key if remembers else memory
        space.seed(key)
        if not space.shape:
            return space.sample(mask)
        room[:] = space.sample(mask)
        return room

    act.sampling_mask = True
    return act


@pytest.mark.parametrize("remembers", [False, True])
@pytest.mark.parametrize("name", list(mec_gym.list_problems()))
def test_compare_gives_the_score_of_a_plain_loop(name, remembers):
    problem = mec_gym.get_problem(name)
    overrides = {"horizon_s": 0.3} if name == "online" else SMALL.get(name, (0, {"horizon": 6}))[1]
    overrides = {key: value for key, value in overrides.items() if key != "scenario"}
    env = gym.make(newest_ids(name)[0], **overrides)
    for seed in range(2):
        first, second = (random_policy(env.action_space, seed, remembers) for _ in range(2))
        results = compare(name, {"own": first}, overrides=overrides, solvers=[], count=4, seed=seed)
        expected = plain_loop(env, problem.generate(4, seed=seed, **overrides), second)
        np.testing.assert_allclose(results.row("own").objective[0], expected, rtol=1e-12)


def test_a_batched_function_with_a_memory_is_warned_of():
    calls = []

    def act(observations, masks):
        calls.append(1)
        return (masks * np.roll(np.arange(1, masks.shape[1] + 1), len(calls))).argmax(axis=1)

    act.batched = True
    with pytest.warns(InputWarning, match="keeps a memory"):
        compare("makespan", {"own": act}, overrides={"users": 5}, solvers=[], count=3)


WRAPPED = {
    "transform": (
        "mec_gym/Makespan-v0",
        lambda env: gym.wrappers.TransformObservation(env, lambda x: -x, None),
    ),
    "flatten": ("mec_gym/PowerControl-v1", gym.wrappers.FlattenObservation),
    "rescale": (
        "mec_gym/PowerControl-v1",
        lambda env: gym.wrappers.RescaleAction(env, np.float32(-3), np.float32(3)),
    ),
}


@pytest.mark.parametrize("kind", WRAPPED)
def test_a_live_model_plays_under_its_wrappers(kind):
    env_id, wrap = WRAPPED[kind]
    overrides = {"users": 5} if kind == "transform" else {"horizon": 5}
    env = wrap(gym.make(env_id, **overrides))
    policy = "MultiInputPolicy" if kind == "rescale" else "MlpPolicy"
    model = PPO(policy, env, **TINY).learn(32)
    results = compare(env_id, {"own": model}, overrides=overrides, solvers=[], count=4)
    expected = plain_loop(
        env, results.instances, lambda x, _: model.predict(x, deterministic=True)[0]
    )
    np.testing.assert_allclose(results.row("own").objective[0], expected, rtol=1e-5)


def test_a_wrapper_that_cannot_be_applied_is_refused_by_name():
    model = PPO("MlpPolicy", VecFrameStack(make_vec_env("mec_gym/VmRate-v0", 1), 2), **TINY)
    with pytest.raises(InputError, match="VecFrameStack"):
        compare("vm-rate", {"own": model}, solvers=[], count=2)


def test_replaced_actions_are_in_every_format(tmp_path):
    results = compare(
        "makespan", {"stuck": lambda *_: 0}, overrides={"users": 5}, solvers=[], count=3
    )
    assert results.summary()[-1]["invalid_actions"] == pytest.approx(0.8)
    write_report(results, tmp_path)
    for name in ("report.html", "table.md", "table.tex"):
        assert re.search(r"80(\.0+)?\\?% of the actions", (tmp_path / name).read_text()), name
    assert "invalid_actions" in (tmp_path / "table.csv").read_text()
    assert load_results(tmp_path).summary()[-1]["invalid_actions"] == pytest.approx(0.8)


def test_a_stochastic_policy_can_have_the_best_of_k():
    model = MaskablePPO("MlpPolicy", gym.make("mec_gym/Makespan-v0", scenario="hard"), **TINY)
    results = compare("makespan", {"own": model}, scenario="hard", solvers=[], count=30, samples=8)
    assert results.lead("own, best of 8", "own").low > 0


def test_a_plain_call_validates_as_compare_would(tmp_path):
    env = gym.make("mec_gym/Makespan-v0", scenario="hard", users=5)
    validation, problem = Validation(env, count=6, out=tmp_path), mec_gym.get_problem("makespan")
    instances = problem.generate(6, "hard", stream="validation", users=5)
    played = np.array(plain_loop(env, instances, first_legal))
    point = validation(first_legal, 10)
    for key, solver in (("gap", "johnson"), ("gap_to_best", "exact")):
        assert point[key] == pytest.approx(
            (played / problem.solve(instances, solver).objective - 1).mean()
        )
    assert list(tmp_path.glob("events.out.tfevents.*"))
    with pytest.raises(InputError, match="less than the curve's last"):
        validation(first_legal, 5)
    options = {"scenario": "hard", "overrides": {"users": 5}, "solvers": [], "count": 2}
    for curve in (validation, tmp_path):
        row = compare("makespan", {"own": first_legal}, curves={"own": curve}, **options).row("own")
        assert row.curves == [[[10, pytest.approx(played.mean())]]]


@pytest.mark.full_effort
def test_the_callback_leaves_training_alone_and_its_curve_reaches_a_papers_figures(tmp_path):
    def trained(callback, seed=0):
        env = gym.make("mec_gym/MultiCell-v1", users=4)
        return MaskablePPO("MlpPolicy", env, **TINY | {"seed": seed}).learn(96, callback=callback)

    callback = ValidationCallback(32, count=4)
    models = [trained(callback), trained(ValidationCallback(32, count=4), 1)]
    assert [point["steps"] for point in callback.curve] == [0, 32, 64, 96]
    np.testing.assert_array_equal(
        *(m.policy.parameters_to_vector() for m in (models[0], trained(None)))
    )
    models[0].save(tmp_path / "model.zip")
    models[0] = MaskablePPO.load(tmp_path / "model.zip")
    results = compare(
        "multicell", {"ppo": models}, overrides={"users": 4}, solvers=["exact"], count=4
    )
    figure = plot(results, "learning_curve", names={"ppo": "Ours_1"})
    labels = [text.get_text() for text in figure.legends[0].get_texts()]
    assert labels[0].startswith("Ours_1")
    assert {"hJTORA", "Optimum"} <= set(labels)
    assert figure.get_figwidth() == 3.5
    write_report(results, tmp_path / "report", names={"ppo": "Ours_1"})
    figures = tmp_path / "report" / "figures"
    assert {"learning_curve", "gaps", "gap_against_time"} <= {p.stem for p in figures.iterdir()}
    for path in figures.glob("*.pdf"):
        assert b"/Type3" not in (pdf := path.read_bytes())
        assert b"/FontFile2" in pdf
        assert path.with_suffix(".png").is_file()
        assert path.with_suffix(".csv").is_file()
    table = (tmp_path / "report" / "table.tex").read_text()
    assert "\\label{" in table
    assert table.index("Ours\\_1") < table.rindex("hJTORA")
    assert "e+0" not in table
    assert not re.search(r"\d us", table)


def test_stored_curves_and_results_of_format_3():
    expected = json.loads((SAMPLES / "expected-6.json").read_text())
    results = load_results(SAMPLES / "results-3.json")
    assert results.summary()[-1]["invalid_actions"] == pytest.approx(expected["invalid_actions"])
    assert plot(results, "learning_curve").axes[0].lines
    options = {"scenario": "hard", "overrides": {"users": 5}, "solvers": [], "count": 2}
    again = compare(
        "makespan", {"own": first_legal}, curves={"own": SAMPLES / "curve-1.json"}, **options
    )
    np.testing.assert_allclose(again.row("own").curves, expected["curves"])
