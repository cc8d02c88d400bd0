"""One contract over every registered environment."""

import copy
import functools
import multiprocessing
import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode
from gymnasium.wrappers import vector as wrappers
from stable_baselines3.common.env_checker import check_env
from stable_baselines3.common.vec_env import SubprocVecEnv
from support import CASES, ENV_IDS, SMALL, STATIC, all_choices, changed, small_batches

import mec_gym
from mec_agents import NativeVecEnv
from mec_gym.core.problem import Problem
from mec_gym.envs.contract import check_environment
from mec_gym.envs.rewards import bounded_returns
from mec_gym.envs.shards import Shards


def problem_of(env_id):
    return mec_gym.get_problem(gym.spec(env_id).kwargs["problem"])


def short(env_id):
    return {"horizon_s": 2} if problem_of(env_id).episodes.truncates else {}


def finish(env, act):
    total, ended = 0.0, False
    while not ended:
        _, reward, terminated, truncated, info = env.step(act())
        total, ended = total + reward, terminated or truncated
    return total, info


def test_the_suite_covers_the_registry():
    assert sorted(ENV_IDS) == sorted(
        env_id for env_id in gym.registry if env_id.startswith("mec_gym/")
    )
    assert len(ENV_IDS) == 9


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


def test_huge_losses_stay_ordered_and_above_an_infeasible_ending():
    squeezed = bounded_returns(np.array([3.0, -100, -101, -1e9, -1e300, np.nan]), 100)
    assert squeezed[:2].tolist() == [3, -100]
    assert (np.diff(squeezed) < 0).all()
    assert squeezed[-1] == -200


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
                problem.open_episodes(instances.data, len(choices)),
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
    assert problem.solve(instances, "random").feasible.mean() > 0.98
    assert (
        problem.solve(
            instances, "all-offload" if name == "vm-energy" else "best-channel"
        ).feasible.mean()
        < 0.5
    )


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


def test_a_given_instance_and_the_exact_oracle():
    instance = mec_gym.load_instance(CASES / "multicell-2.json")
    env = gym.make(
        "mec_gym/MultiCell-v0",
        users=4,
        servers=3,
        reward="gap",
        oracle="exact",
        render_mode="rgb_array",
    )
    observation = env.reset(options={"instance": instance})[0]
    assert np.shares_memory(env.unwrapped.layout.candidates(observation), observation)
    total, info = finish(env, lambda: 0)
    assert (total, info["objective"]) == (pytest.approx(-1), 0)
    assert env.render().std() > 0
    with pytest.raises(mec_gym.InputError, match="instances=instance"):
        gym.make("mec_gym/MultiCell-v0").reset(options={"instance": instance})
    with pytest.raises(mec_gym.InputError, match="takes at most"):
        gym.make("mec_gym/MultiCell-v0", users=50, reward="gap", oracle="exact")


def test_the_oracle_is_solved_once_for_each_instance(monkeypatch):
    solved, solve = [], Problem.solve
    monkeypatch.setattr(
        Problem,
        "solve",
        lambda self, batch, *a, **k: solved.append(len(batch)) or solve(self, batch, *a, **k),
    )
    envs = gym.make_vec("mec_gym/VmRate-v0", 16, reward="gap", autoreset_mode="SameStep")
    envs.reset(seed=0)
    endings = sum(envs.step(envs.expert_action())[2].sum() for _ in range(40))
    assert sum(solved) == 16 + endings > 50


@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
def test_vector_wrappers(mode):
    native = gym.make_vec("mec_gym/VmRate-v0", 4, reward="gap", autoreset_mode=mode)
    envs = wrappers.RecordEpisodeStatistics(native)
    envs = wrappers.NormalizeObservation(envs) if mode is AutoresetMode.NEXT_STEP else envs
    envs = wrappers.DictInfoToList(wrappers.NormalizeReward(envs))
    envs.reset(seed=0)
    infos = [
        info
        for _ in range(40)
        for info in envs.step(native.expert_action())[4]
        if "episode" in info
    ]
    assert len(infos) >= 12
    assert all(abs(info["episode"]["r"]) < 1e-9 for info in infos)
    assert all(
        info.get("final_info", info)["decision"]["offload_bits"].shape == (12,) for info in infos
    )


THREADED = [env_id for env_id in ENV_IDS if problem_of(env_id).episodes.thread_slots]


def three_shards(env_id, threads, mode="NextStep"):
    """Online days are so short that they end at different steps, many at a time."""
    slots = 3 * problem_of(env_id).episodes.thread_slots * 4 + 1
    options = {"horizon_s": 0.2} if short(env_id) else {}
    envs = gym.make_vec(env_id, slots, threads=threads, autoreset_mode=mode, **options)
    envs.reset(seed=0)
    return envs


def random_steps(envs, count):
    random = np.random.default_rng(0)
    for _ in range(count):
        masks = envs.action_masks()
        yield envs.step((random.random(masks.shape) + masks).argmax(axis=1))


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
@pytest.mark.parametrize("env_id", THREADED)
def test_threads_change_no_episode_even_in_a_copy(env_id, mode):
    one, three = (three_shards(env_id, threads, mode) for threads in (1, 3))
    assert isinstance(three._batch._player, Shards)
    endings = 0
    for _ in range(2):
        for wanted, got in zip(random_steps(one, 17), random_steps(three, 17), strict=True):
            for step in (wanted, got):
                step[4].pop("final_obs", None)  # an array of objects, which has no equality
            np.testing.assert_equal(got, wanted)
            endings += (got[2] | got[3]).sum()
        three = copy.deepcopy(three)
    assert endings >= one.num_envs


def test_a_forked_child_goes_on_with_a_threaded_environment():
    envs = three_shards(THREADED[0], 3)
    results = multiprocessing.get_context("fork").Queue()

    def earned():
        return sum(step[1].sum() for step in random_steps(envs, 3))

    child = multiprocessing.get_context("fork").Process(target=lambda: results.put(earned()))
    child.start()
    try:
        assert results.get(timeout=120) == earned()
    finally:
        child.kill()


@pytest.mark.parametrize("threads", [0, -1, 1.5, "many"])
def test_a_bad_number_of_threads_is_named(threads):
    problem = mec_gym.get_problem("vm-rate")
    with pytest.raises(mec_gym.InputError, match="threads"):
        gym.make_vec("mec_gym/VmRate-v0", 2, threads=threads)
    with pytest.raises(mec_gym.InputError, match="threads"):
        problem.solve(problem.generate(2), threads=threads)


def test_kernels_take_actions_of_any_integer_type_and_layout():
    problem = mec_gym.get_problem("multicell")
    episodes = problem.open_episodes(problem.generate(2).data, 2)
    episodes.start(np.arange(2), np.arange(2))
    for actions in (np.array([1, 2]), np.array([3, 4], np.int8), np.array([5, 0, 6, 0])[::2]):
        episodes.step(actions)
    assert np.sort(episodes.board.choice)[:, -3:].tolist() == [[0, 2, 4], [1, 3, 5]]
    with pytest.raises(ValueError, match="shape"):
        episodes.step(np.zeros((2, 1), np.int64))


def test_resetting_some_environments_by_hand():
    envs = gym.make_vec("mec_gym/Makespan-v0", 2, users=1, autoreset_mode=AutoresetMode.DISABLED)
    envs.reset(seed=0)
    before = envs.instances.task_bits * envs.instances.local_hz
    envs.step(np.zeros(2, int))
    envs.reset(options={"reset_mask": np.array([False, True])})
    assert (envs.instances.task_bits * envs.instances.local_hz == before)[:, 0].tolist() == [
        True,
        False,
    ]
    with pytest.raises(gym.error.ResetNeeded):
        envs.step(np.zeros(2, int))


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


def test_streams_are_separate_and_instances_do_not_depend_on_the_count():
    problem = mec_gym.get_problem("vm-rate")
    batches = [
        problem.generate(50, seed=seed, stream=s).service_bps
        for seed in (0, 1)
        for s in ("test", "validation", "train", "benchmark")
    ]
    assert len(np.unique(np.vstack(batches))) == 8 * 50 * 12
    np.testing.assert_array_equal(problem.generate(3).service_bps, batches[0][:3])
