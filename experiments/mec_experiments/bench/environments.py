"""Steps a second, against Gymnasium's CartPole in the same run."""

import importlib.util
import time
from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np

import mec_gym
from mec_experiments.bench.timing import figure, spread, verdict
from mec_experiments.tables.table import Table
from mec_gym.registry.problems import newest_ids

BATCH = 1024
_VECTOR_TARGETS = {
    **dict.fromkeys(("makespan", "vm-rate", "vm-energy"), 0.2),
    **dict.fromkeys(("flowshop-energy", "multicell", "cooperative"), 0.05),
    **dict.fromkeys(("wireless-powered", "task-graph"), 0.05),
    "online": 0.02,
}
_SINGLE_TARGET = 0.4
_WARM_STEPS = 100


def compiled_problems() -> dict[str, list[str]]:
    """`list_problems` without the declared models, which have a table of their own."""
    return {
        name: newest_ids(name)
        for name in mec_gym.list_problems()
        if not isinstance(mec_gym.get_problem(name), mec_gym.SequentialProblem)
    }


def random_legal(random: np.random.Generator, mask: np.ndarray) -> np.ndarray:
    """A uniformly random legal action for each row of a mask."""
    return (random.random(mask.shape, np.float32) + mask).argmax(axis=-1)


def vector_timer(envs: Any, warm_steps: int = _WARM_STEPS) -> Callable[[float], float]:
    """Times `step` under random legal actions. A step that only resets takes time but is not
    counted."""
    random, ended = np.random.default_rng(0), np.zeros(envs.num_envs, np.bool_)
    info, anything = (
        envs.reset(seed=0)[1],
        np.ones((envs.num_envs, envs.single_action_space.n), np.int8),
    )

    def step() -> tuple[float, int]:
        nonlocal info, ended
        actions, real = random_legal(random, info.get("action_mask", anything)), int((~ended).sum())
        began = time.perf_counter()
        _, _, terminated, truncated, info = envs.step(actions)
        spent_s, ended = time.perf_counter() - began, terminated | truncated
        return spent_s, real

    def measure(least_s: float) -> float:
        totals, calls = np.zeros(2), 0
        while totals[0] < least_s or calls < 4 * warm_steps // 10:
            totals, calls = totals + step(), calls + 1
        return float(totals[1] / totals[0])

    for _ in range(warm_steps):
        step()
    return measure


def single_timer(env: Any) -> Callable[[float], float]:
    """Times `step` and `reset` under random legal actions."""
    info = env.reset(seed=0)[1]

    def measure(least_s: float) -> float:
        nonlocal info
        spent_s, steps = 0.0, 0
        while spent_s < least_s:
            action = (
                env.action_space.sample(info["action_mask"])
                if "action_mask" in info
                else env.action_space.sample()
            )
            began = time.perf_counter()
            _, _, terminated, truncated, info = env.step(action)
            if terminated or truncated:
                info = env.reset()[1]
            spent_s, steps = spent_s + time.perf_counter() - began, steps + 1
        return steps / spent_s

    for _ in range(3):  # the first calls compile
        measure(0.01)
    return measure


def vector_table(repeats: int) -> Table:
    """The native vector environments."""
    cartpole = vector_timer(gym.make_vec("CartPole-v1", BATCH, "vector_entry_point"))
    rows, references = [], []
    for name, (env_id, *_) in compiled_problems().items():
        timers = [vector_timer(gym.make_vec(env_id, BATCH, threads=count)) for count in (None, 1)]
        rates, reference, alone = np.array(
            [(timers[0](0.4), cartpole(0.15), timers[1](0.4)) for _ in range(repeats)]
        ).T
        ratios, rate = rates / reference, float(np.median(rates))
        references += list(reference)
        target = _VECTOR_TARGETS.get(name)
        rows.append(
            [
                name,
                figure(rate),
                spread(ratios),
                spread(alone / reference),
                verdict(alone / reference, target) if target else "-",
                figure(gap_rate(env_id)),
            ]
        )
    note = f"Vector CartPole-v1 made {spread(np.array(references) / 1e6)} million steps a second."
    return Table(
        f"{BATCH:,} environments",
        [
            "problem",
            "steps/s",
            "times CartPole",
            "the same on one thread",
            "target on one thread",
            "steps/s with the gap reward",
        ],
        rows,
        [note],
    )


def gap_rate(env_id: str, **options: Any) -> float:
    """Whole episodes from a reset, so that each instance's oracle call is counted."""
    gym.make_vec(env_id, 1, reward="gap", **options).reset(seed=0)  # compiles the oracle
    envs, random = gym.make_vec(env_id, BATCH, reward="gap", **options), np.random.default_rng(0)
    began = time.perf_counter()
    info = envs.reset(seed=0)[1]
    spent_s, steps, episodes = time.perf_counter() - began, 0, 0
    ended = np.zeros(BATCH, np.bool_)
    while episodes < BATCH:
        actions, steps = random_legal(random, info["action_mask"]), steps + int((~ended).sum())
        began = time.perf_counter()
        _, _, terminated, truncated, info = envs.step(actions)
        spent_s, ended = spent_s + time.perf_counter() - began, terminated | truncated
        episodes += int(ended.sum())
    return steps / spent_s


def single_table(repeats: int) -> Table:
    """One environment through `gym.make`, and mobile-env if it is installed."""
    cartpole, rows, references = single_timer(gym.make("CartPole-v1")), [], []
    env_ids = {name: ids[0] for name, ids in compiled_problems().items()}
    if importlib.util.find_spec("mobile_env"):
        env_ids["mobile-env (small)"] = "mobile_env:mobile-small-central-v0"
    for name, env_id in env_ids.items():
        timer, ours = single_timer(gym.make(env_id)), name in compiled_problems()
        rates, reference = np.array([(timer(0.15), cartpole(0.1)) for _ in range(repeats)]).T
        references += list(reference)
        with_gap = figure(single_timer(gym.make(env_id, reward="gap"))(0.5)) if ours else "-"
        ratios = rates / reference
        rows.append(
            [
                name,
                figure(float(np.median(rates))),
                spread(ratios),
                verdict(ratios, _SINGLE_TARGET) if ours else "-",
                with_gap,
            ]
        )
    note = f"CartPole-v1 made {spread(references)} steps a second."
    return Table(
        "One environment",
        ["problem", "steps/s", "times CartPole", "target", "steps/s with the gap reward"],
        rows,
        [note],
    )
