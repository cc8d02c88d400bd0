"""The rules that every environment keeps, as checks that a problem's author can run."""

import copy
import pickle
import warnings
from collections.abc import Callable
from typing import Any

import cloudpickle
import gymnasium as gym
import numpy as np
from gymnasium.utils.env_checker import check_env, data_equivalence
from gymnasium.vector import AutoresetMode
from gymnasium.vector.utils import concatenate, create_empty_array

from mec_gym.api.scoring import relative_gap
from mec_gym.declared.episodes import DeclaredEpisodes
from mec_gym.envs.observations import pick
from mec_gym.envs.shaping import floor_of
from mec_gym.errors import InputWarning
from mec_gym.kernels.arrays import Array
from mec_gym.registry.problems import get_problem

Make = Callable[..., Any]
_SEEDS = range(5)


def check_environment(env_id: str, **overrides: Any) -> None:
    """Check one environment, with these scenario arguments."""

    def make(**options: Any) -> Any:
        return gym.make(env_id, **overrides | options).unwrapped

    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("default", InputWarning)
        warnings.filterwarnings("ignore", ".*is out of date")  # an earlier id keeps the rules too
        check_env(make())
    for rule in (_seeding, _steps, _copies, _snapshots, _rewards, _expert):
        rule(make)
    for mode in (AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP):
        _vector(make, gym.make_vec(env_id, 3, autoreset_mode=mode, reward="gap", **overrides))


def require(holds: object, rule: str, advice: str = "") -> None:
    """Raise AssertionError unless a rule holds."""
    if not holds:
        raise AssertionError(f"broken rule: {rule}" + (f". {advice}" if advice else ""))


def _random_action(env: Any, random: np.random.Generator) -> Any:
    if isinstance(episodes := env._batch.episodes, DeclaredEpisodes):
        return env._batch.actions.write_one(
            episodes.random_actions(random.integers(2**63, size=1, dtype=np.uint64))
        )
    if isinstance(env.action_space, gym.spaces.Box):
        return random.uniform(-0.2, 0.2, env.action_space.shape).astype(np.float32)
    option = random.choice(np.flatnonzero(env.action_masks()))
    if isinstance(env.action_space, gym.spaces.Tuple):
        return option, random.uniform(-1, 1, env.action_space[1].shape).astype(np.float32)
    return option


def _equal(first: object, second: object) -> bool:
    return bool(data_equivalence(first, second, exact=True))


def _equal_but_for_padding(padded: Array, values: Array) -> bool:
    cut = padded[: len(values)] if np.ndim(values) else padded
    return np.array_equal(cut, values, equal_nan=True)


def _finish(env: Any, act: Callable[[], Any]) -> tuple[list[Any], list[float], dict[str, Any]]:
    observations, rewards = [], []
    while True:
        observation, reward, terminated, truncated, info = env.step(act())
        observations.append(observation)
        rewards.append(reward)
        if terminated or truncated:
            return observations, rewards, info


def _play(env: Any, seed: int | None) -> tuple[list[Any], list[float], dict[str, Any]]:
    if seed is not None:
        env.reset(seed=seed)
    random = np.random.default_rng(seed or 0)
    return _finish(env, lambda: _random_action(env, random))


def _same(first: tuple[object, ...], second: tuple[object, ...]) -> bool:
    return _equal(first[0], second[0]) and first[1] == second[1]


def _seeding(make: Make) -> None:
    env, other = make(), make()
    other.reset(seed=7)
    other.step(_random_action(other, np.random.default_rng(1)))
    require(
        _same(_play(env, 1), _play(other, 1)),
        "a seed gives one episode, whatever was played before",
    )
    require(_equal(env.reset()[0], other.reset()[0]), "a seed gives one stream of instances")


def _steps(make: Make) -> None:
    env, random = make(), np.random.default_rng(0)
    observation, info = env.reset(seed=0)
    ended = False
    while not ended:
        kept, before = copy.deepcopy((observation, info)), (observation, info)
        require(env.observation_space.contains(observation), "observations lie in their space")
        action = _random_action(env, random)
        if env._batch.sampling_mask:
            env.action_space.seed(int(random.integers(2**31)))
            action = env.action_space.sample(info["action_mask"])
        if isinstance(mask := info.get("action_mask"), np.ndarray):
            require(mask.dtype == np.int8, "a mask is of int8")
            if mask.shape == env.action_masks().shape:
                require(mask.any(), "some action is legal")
                require(np.array_equal(mask, env.action_masks()), "both forms of the mask agree")
        if discrete := isinstance(env.action_space, gym.spaces.Discrete):
            action = random.integers(env.action_space.n)
        observation, reward, terminated, truncated, info = env.step(action)
        ended = terminated or truncated
        require(type(reward) is float and np.isfinite(reward), "a reward is a finite float")
        require(_equal(kept[0], before[0]), "an observation is never reused")
        if "invalid_action" in info:
            require(
                _equal(kept[1]["action_mask"], before[1]["action_mask"]), "a mask is never reused"
            )
            require(
                info["invalid_action"] == (discrete and not kept[1]["action_mask"][action]),
                "masked actions are flagged",
            )
    require(
        {"objective", "feasible", "decision", "outcomes"} <= set(info),
        "the last info holds the result",
    )


def _copies(make: Make) -> None:
    env = make()
    env.reset(seed=2)
    if any(env.step(_random_action(env, np.random.default_rng(1)))[2:4]):
        env.reset()
    # A problem that is defined in a function, or run from a path, can only be pickled by value.
    clones = [copy.deepcopy(env), pickle.loads(cloudpickle.dumps(env))]
    original, following = _play(env, None), env.reset()[0]
    for clone in clones:
        require(_same(_play(clone, None), original), "a copy goes on as the original does")
        require(_equal(clone.reset()[0], following), "a copy draws the same next instance")


def _snapshots(make: Make) -> None:
    env, other, rule = make(reward="gap"), make(reward="gap"), "a restored state goes on as it did"
    seen = env.reset(seed=3)[0]
    if not env._batch.episodes.continuous:
        seen, _, *ended, _ = env.step(_random_action(env, np.random.default_rng(1)))
        seen = env.reset()[0] if any(ended) else seen
    state, advice, original = env.clone_state(), env.expert_action(), _play(env, None)
    other.reset(seed=4)
    for target in (env, other, other):
        require(_equal(target.restore_state(state)[0], seen), rule)
        require(
            _equal(target.expert_action(), advice) and _same(_play(target, None), original), rule
        )
        target.reset()


def _rewards(make: Make) -> None:
    envs = {
        (reward, dense): make(reward=reward, dense=dense, trace=True, compress_losses=False)
        for reward in ("objective", "gap")
        for dense in (True, False)
    }
    returns: dict[tuple[str, bool], list[tuple[bool, float]]] = {key: [] for key in envs}
    for seed in _SEEDS:
        for (reward, dense), env in envs.items():
            _, rewards, info = _play(env, seed)
            instance, problem = env.instance, get_problem(env.instance.problem)
            require(dense or not any(rewards[:-1]), "a terminal reward comes at the end")
            returns[reward, dense].append((info["feasible"], sum(rewards)))
            if not info["feasible"]:
                continue
            decision = {name: np.asarray(values)[None] for name, values in info["decision"].items()}
            require(
                problem.check(instance, decision) == [[]],
                "a feasible decision passes the validity check",
            )
            scored = problem.score(instance.data, np.zeros(1, np.int64), decision)
            require(
                np.allclose(scored, info["objective"], rtol=1e-9, atol=0),
                "the objective is the decision's",
            )
            expected = (
                (scored - problem.offset(instance.data))
                / info["scale"]
                * (1 if problem.maximise else -1)
            )
            if reward == "gap":
                sides = scored, problem.solve(instance, env.expert).objective
                offset = problem.offset(instance.data)
                expected = -np.nan_to_num(relative_gap(*sides, offset, problem.maximise))
            require(
                problem.loss_limit is not None or expected[0] >= -floor_of(problem).limit,
                "the rewards of a feasible episode sum to its return",
                f"A return of {expected[0]:.4g} is compressed, so that an infeasible ending can be "
                "worse. Set board.scale to the usual size of the objective, or state a loss_limit",
            )
            if expected[0] >= -floor_of(problem).limit:
                require(
                    np.isclose(sum(rewards), expected[0], atol=1e-7),
                    f"rewards sum to the {reward} return",
                )
    for own in returns.values():
        least = min((total for feasible, total in own if feasible), default=np.inf)
        require(
            all(total < least for feasible, total in own if not feasible),
            "an infeasible ending scores lowest",
            "State a loss_limit that feasible returns seldom pass",
        )


def _expert(make: Make) -> None:
    env, random = make(reward="gap", compress_losses=False), np.random.default_rng(0)
    for seed in _SEEDS:
        env.reset(seed=seed)
        rewards = _finish(env, env.expert_action)[1]
        problem = get_problem(env.instance.problem)
        # Under another objective, an algorithm's own allocation may beat the completion's.
        if problem.origin.shaped and problem.solve(env.instance, env.expert).feasible[0]:
            # A float32 action holds the expert's allocation to about seven digits.
            require(
                sum(rewards) >= -1e-5, "the expert's replay scores at least the expert's objective"
            )

        def stray() -> object:
            advice = env.expert_action()
            option = advice[0] if isinstance(advice, tuple) else advice
            require(env.action_space.contains(advice), "the expert's action lies in the space")
            require(
                not isinstance(option, int) or env.action_masks()[option],
                "the expert's action is legal off its path",
            )
            return advice if random.random() < 0.5 else _random_action(env, random)

        env.reset(seed=seed)
        _finish(env, stray)


def _vector(make: Make, envs: Any) -> None:
    """Three single environments, reset by hand, must play what the vector environment plays."""
    rule = f"a vector environment plays the episodes of single ones ({envs.autoreset_mode.value})"
    singles, random = [make(reward="gap") for _ in range(envs.num_envs)], np.random.default_rng(0)
    observations = envs.reset(seed=[10, 11, 12])[0]
    require(
        all(
            _equal(pick(observations, k), env.reset(seed=10 + k)[0])
            for k, env in enumerate(singles)
        ),
        rule,
    )
    waiting, episodes = np.zeros(envs.num_envs, np.bool_), np.zeros(envs.num_envs, np.int64)
    while episodes.min() < 3:
        actions, space = [_random_action(env, random) for env in singles], envs.single_action_space
        room: Any = create_empty_array(space, envs.num_envs)
        together = concatenate(space, actions, room)
        observations, rewards, terminated, truncated, infos = envs.step(together)
        for k, env in enumerate(singles):
            expected: tuple[Any, ...] = (
                (env.reset()[0], 0.0, False, False, {}) if waiting[k] else env.step(actions[k])
            )
            observation, waiting[k] = expected[0], expected[2] or expected[3]
            require((rewards[k], terminated[k], truncated[k]) == expected[1:4], rule)
            if "cost" in expected[4]:
                require(np.array_equal(infos["cost"][k], expected[4]["cost"], equal_nan=True), rule)
            if waiting[k]:
                episodes[k] += 1
                final = infos.get("final_info", infos)
                require(
                    np.array_equal(final["objective"][k], expected[4]["objective"], equal_nan=True),
                    rule,
                )
                for part in ("decision", "outcomes"):
                    for name, values in expected[4][part].items():
                        require(_equal_but_for_padding(final[part][name][k], values), rule)
                if envs.autoreset_mode is AutoresetMode.SAME_STEP:
                    require(_equal(infos["final_obs"][k], observation), rule)
                    observation, waiting[k] = env.reset()[0], False
            require(_equal(pick(observations, k), observation), rule)
            require(
                "action_mask" not in infos
                or np.array_equal(infos["action_mask"][k], env.action_masks()),
                rule,
            )
