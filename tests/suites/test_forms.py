"""Raw observations, scores, and other experts."""

import json

import gymnasium as gym
import numpy as np
import pytest
from support import PROBLEMS, SAMPLES, SMALL, STATIC, all_choices, finish, small_batches

import mec_gym
from mec_gym import InputError


def small(name):
    return {"horizon_s": 2} if name == "online" else SMALL[name][1]


@pytest.mark.parametrize("name", PROBLEMS)
def test_every_observation_and_action_keeps_the_contract(name):
    problem = mec_gym.get_problem(name)
    mec_gym.check_problem(name, observation="raw", **small(name))
    actions = ["scores"] * (name != "online") + ["hybrid", "flat-hybrid"] * (
        "hybrid" in problem.actions
    )
    for action in actions:
        for observation in ("features", "raw"):
            mec_gym.check_problem(name, observation=observation, action=action, **small(name))


@pytest.mark.parametrize("name", STATIC)
def test_a_raw_observation_suffices_to_recompute_the_objective(name):
    problem = mec_gym.get_problem(name)
    env = gym.make(mec_gym.list_problems()[name][0], scenario="hard", observation="raw").unwrapped
    observation, info = env.reset(seed=0)
    while "objective" not in info:
        if "deciding" in observation:
            assert observation["deciding"].nonzero()[0].tolist() == [info["deciding"]]
        observation, _, _, _, info = env.step(env.expert_action())
    assert all(values.dtype == np.float32 for values in observation.values())
    seen = env.layout.to_si(observation)
    fields = (
        (seen[key].round() if field.dtype == np.int64 else seen[key])
        .astype(field.dtype)
        .reshape(1, *(seen[key].shape if field.axes else ()))
        for key, field in problem.fields.items()
    )
    if "place" in seen:
        choice = seen["place"].argsort()
    elif "member" in seen:
        choice = seen["member"]
    else:
        taken = seen["taken"].reshape(len(seen["taken"]), -1)
        choice = problem.choices.first + np.where(taken.any(axis=1), taken.argmax(axis=1), -1)
    rebuilt = mec_gym.Instances(name, problem.instance_type(*fields))
    # float32 holds seven digits, and a logarithm of a few units costs one more.
    assert problem.evaluate(rebuilt, choice[None]).objective[0] == pytest.approx(
        info["objective"], rel=1e-4
    )


@pytest.mark.parametrize("name", PROBLEMS)
def test_the_raw_scaling_is_fixed(name):
    """Policies that users have stored depend on it."""
    samples = (json.loads(path.read_text()) for path in SAMPLES.glob("raw-scaling-*.json"))
    stored = next(sample[name] for sample in samples if name in sample)
    for scenario in mec_gym.get_problem(name).presets:
        env = gym.make(mec_gym.list_problems()[name][0], scenario=scenario, observation="raw")
        found = {key: [list(s.axes), s.kind, s.typical] for key, s in env.unwrapped.layout.items()}
        assert found == stored


@pytest.mark.parametrize("name", STATIC)
def test_scores_reach_every_feasible_choice(name):
    problem, instance = mec_gym.get_problem(name), small_batches(name, 1)[1]
    choices = all_choices(instance)
    wanted = problem.evaluate(instance, choices[None]).objective[0]
    envs = gym.make_vec(
        mec_gym.list_problems()[name][0], len(choices), instances=instance, action="scores"
    )
    envs.reset(seed=0)
    scores = problem.choices.space(instance.sizes).scores_of(choices).astype(np.float32)
    _, _, terminated, _, info = envs.step(scores)
    assert terminated.all()
    np.testing.assert_array_equal(info["objective"][~np.isnan(wanted)], wanted[~np.isnan(wanted)])


@pytest.mark.parametrize("name", PROBLEMS)
def test_expert_chooses_the_solver_behind_the_advice_and_the_gap(name):
    problem, env_id = mec_gym.get_problem(name), mec_gym.list_problems()[name][0]
    for solver in (
        ("priced", "hindsight", "tuned-rule") if name == "online" else ("exact", "tuned-rule")
    ):
        env = gym.make(env_id, expert=solver, reward="gap", **small(name)).unwrapped
        for seed in range(3):
            env.reset(seed=seed)
            wanted = problem.solve(env.instance, solver).objective[0]
            total, info = finish(env, env.expert_action)
            assert info["objective"] == pytest.approx(wanted, rel=1e-9, nan_ok=True)
            assert total == pytest.approx(0, abs=1e-9) or not info["feasible"]
    with pytest.raises(InputError, match="unknown"):
        gym.make(env_id, expert="oracle")
