import functools
import warnings

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3.common.env_checker import check_env
from stable_baselines3.common.vec_env import SubprocVecEnv
from support import (
    ENV_IDS,
    SMALL,
    STATIC,
    all_choices,
    changed,
    clearly_positive,
    finish,
    problem_of,
    short,
    small_batches,
)

import mec_gym
from mec_agents import NativeVecEnv
from mec_gym.core.episodes import open_episodes
from mec_gym.envs.contract import check_environment


@pytest.mark.parametrize("env_id", ENV_IDS)
def test_contract_in_every_scenario(env_id):
    for scenario in problem_of(env_id).presets:
        check_environment(env_id, scenario=scenario, **short(env_id))


@pytest.mark.parametrize("env_id", ENV_IDS)
def test_contract_with_one_user(env_id):
    busy = short(env_id) | {"task_rate": 10} if short(env_id) else {}
    check_environment(env_id, **{problem_of(env_id).size_axis: 1}, **busy)


@pytest.mark.parametrize("env_id", ENV_IDS)
def test_contract_with_every_user_alike(env_id):
    problem = problem_of(env_id)
    one = problem.generate(1, **short(env_id))
    firsts = {
        name: getattr(one, name)[:, :1]
        for name, f in one.fields.items()
        if f.axes[:1] == (problem.size_axis,)
    }
    check_environment(env_id, instances=changed(one, **firsts))


@pytest.mark.parametrize("name", ["flowshop-energy", "vm-energy", "cooperative"])
def test_contract_with_infeasible_instances(name):
    options = SMALL[name][{"flowshop-energy": 3, "vm-energy": 0, "cooperative": 2}[name]]
    mec_gym.check_problem(name, **options)
    env = gym.make(mec_gym.list_problems()[name][0], **options).unwrapped
    returns = {True: [], False: []}
    for seed in range(60):
        env.reset(seed=seed)
        total, info = finish(env, env.expert_action)
        returns[info["feasible"]].append(total)
    assert -np.inf < max(returns[False]) < min(returns[True])


@pytest.mark.parametrize("env_id", ENV_IDS)
def test_sb3_checker_and_distinct_seeds(env_id):
    env = gym.make(env_id, **short(env_id))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(env.unwrapped)
    firsts = [gym.make_vec(env_id, 8).reset(seed=seed)[0] for seed in (0, 1)]
    assert len(np.unique(np.vstack(firsts), axis=0)) == 16
    np.testing.assert_array_equal(firsts[0][0], gym.make(env_id).reset(seed=0)[0])


@pytest.mark.parametrize(
    ("env_id", "start"), [*((env_id, "fork") for env_id in ENV_IDS), (ENV_IDS[0], "spawn")]
)
def test_subprocess_workers_play_the_same_episode(env_id, start):
    """The parent has run a threaded solver, which is what makes forked workers hang elsewhere."""
    local = gym.make(env_id).unwrapped
    first = local.reset(seed=5)[0]
    problem_of(env_id).solve(problem_of(env_id).generate(2, **short(env_id)), "expert", threads=2)
    mec_gym.get_problem("vm-rate").solve(mec_gym.get_problem("vm-rate").generate(6000), threads=2)
    action = local.expert_action()
    reward = local.step(action)[1]
    maker = functools.partial(gym.make, f"mec_gym:{env_id}")
    workers = SubprocVecEnv([maker] * 2, start_method=start)
    try:
        workers.seed(5)
        np.testing.assert_array_equal(workers.reset()[0], first)
        actions = np.array(workers.env_method("expert_action"))
        np.testing.assert_array_equal(actions[0], action)
        assert workers.step(actions)[1][0] == pytest.approx(reward)
    finally:
        workers.close()


@pytest.mark.parametrize("name", STATIC)
def test_every_feasible_choice_can_be_reached(name):
    problem = mec_gym.get_problem(name)
    for instances in small_batches(name, 2):
        choices = all_choices(instances)
        for i in range(len(instances)):
            episodes, slots = (
                open_episodes(problem, instances.data, len(choices)),
                np.arange(len(choices)),
            )
            episodes.start(slots, np.full(len(choices), i))
            while not episodes.board.done.all():
                episodes.step(episodes.planned(choices))
            wanted = problem.score(
                instances.data,
                episodes.board.row,
                problem.complete(instances.data, episodes.board.row, choices),
            )
            np.testing.assert_array_equal(
                episodes.board.choice[~np.isnan(wanted)], choices[~np.isnan(wanted)]
            )


@pytest.mark.parametrize("name", ["vm-energy", "cooperative"])
def test_masks_keep_random_play_feasible(name):
    problem = mec_gym.get_problem(name)
    instances = problem.generate(300, "hard")
    space = problem.choices.space(instances.sizes)
    blind = np.random.default_rng(0).integers(space.low, space.high + 1, (300, space.length))
    masked = problem.solve(instances, "random").feasible
    assert clearly_positive(1.0 * masked - problem.evaluate(instances, blind).feasible)


@pytest.mark.parametrize("env_id", ENV_IDS)
def test_actions_outside_the_space_raise(env_id):
    env = gym.make(env_id).unwrapped
    with pytest.raises(gym.error.ResetNeeded):
        env.step(env.action_space.sample())
    env.reset(seed=0)
    if isinstance(env.action_space, gym.spaces.Discrete):
        bad = [-1, int(env.action_space.n), 0.5, "0", None, [0, 0]]
    else:
        bad = [np.full(env.action_space.shape, value) for value in (1.1, np.nan)] + [np.zeros(1)]
    for action in bad:
        with pytest.raises(mec_gym.InputError, match="an action is"):
            env.step(action)


@pytest.mark.parametrize("env_id", ENV_IDS)
@pytest.mark.full_effort
def test_rendering(env_id):
    picture, text = (gym.make(env_id, render_mode=mode) for mode in ("rgb_array", "ansi"))
    frames, texts = [], []
    for env, outputs in ((picture, frames), (text, texts)):
        env.reset(seed=0)
        outputs.append(env.render())
        for _ in range(3):
            if any(env.step(env.unwrapped.expert_action())[2:4]):
                break
        outputs.append(env.render())
    assert frames[0].shape == frames[1].shape == (400, 640, 3)
    assert (frames[0] != frames[1]).any()
    assert texts[0] != texts[1]
    assert problem_of(env_id).name in texts[0]


@pytest.mark.parametrize("env_id", ENV_IDS)
def test_the_sb3_vector_environment_plays_the_same_episodes(env_id):
    ours, theirs = (
        NativeVecEnv(env_id, 3, seed=4, **short(env_id)),
        gym.make_vec(env_id, 3, autoreset_mode="SameStep", **short(env_id)),
    )
    np.testing.assert_array_equal(ours.reset(), theirs.reset(seed=4)[0])
    returns, episodes = np.zeros(3), 0
    for _ in range(50):
        np.testing.assert_array_equal(ours.env_method("action_masks"), theirs.action_masks())
        actions = ours.expert_action()
        (observations, _, dones, infos), expected = ours.step(actions), theirs.step(actions)
        np.testing.assert_array_equal(observations, expected[0])
        returns += expected[1]
        for k in np.flatnonzero(dones):
            np.testing.assert_array_equal(
                infos[k]["terminal_observation"], expected[4]["final_obs"][k]
            )
            assert (infos[k]["episode"]["r"], infos[k]["TimeLimit.truncated"]) == (
                pytest.approx(returns[k]),
                expected[3][k],
            )
            returns[k], episodes = 0, episodes + 1
    assert episodes >= 3
