"""What the frame adds to the functions of a declared model, and what its references cost."""

import time
from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np

import mec_gym
from mec_experiments.bench.environments import BATCH, compiled_problems, single_timer
from mec_experiments.bench.timing import figure, peak_bytes, seconds, spread, verdict
from mec_experiments.tables.table import Table
from mec_gym.declared.dynamics import Dynamics
from mec_gym.declared.model import KEY, own_part
from mec_gym.kernels.jit import stop_interpreting
from mec_gym.planning.dp import solve_instance
from mec_gym.registry.problems import newest_ids

_SLOTS = 100


def declared_models() -> list[tuple[Any, str]]:
    """Each registered one, with its environment's id."""
    compiled = compiled_problems()
    names = (name for name in mec_gym.list_problems() if name not in compiled)
    return [(mec_gym.get_problem(name), newest_ids(name)[0]) for name in names]


def _bare_loop(problem: Any, count: int) -> tuple[Callable[[], None], Any]:
    """Some slots of the model's own `noise` and `step`, and the expert's action that they play."""
    instances = problem.generate(count)
    own, keys = own_part(problem, instances.data), getattr(instances.data, KEY).astype(np.uint64)
    log = problem.solve(problem.generate(count, horizon=2)).decision
    parts = {n.removeprefix("action."): v[:, 1] for n, v in log.items() if n.startswith("action")}
    codec = (dynamics := Dynamics(problem.model, instances.data)).codec
    action = codec.unpack(codec.read(parts.get("action", parts), count))
    draws = [mec_gym.Draws(keys + np.uint64(slot), dynamics.sizes) for slot in range(_SLOTS)]

    def loop() -> None:
        state, noise = problem.initial(own, draws[0]), None
        for slot in draws:
            noise = problem.noise(own, noise, slot)
            state = problem.step(own, state, noise, action)[0]

    return loop, action


def _env_loop(env: Any, action: object, slots: int = _SLOTS) -> float:
    env.reset()  # as in training: a new seed would have each round draw its instances ahead anew
    began = time.perf_counter()
    for slot in range(slots):
        if env.step(action)[2] is True and slot < slots - 1:  # one environment has ended early
            env.reset()
    return time.perf_counter() - began


def _overheads(problem: Any, env_id: str, repeats: int) -> list[str]:
    cartpole = single_timer(gym.make("CartPole-v1"))
    (many, actions), (one, action) = _bare_loop(problem, BATCH), _bare_loop(problem, 1)
    action = {k: v[0] for k, v in action.items()} if isinstance(action, dict) else action[0]
    whole = list(problem.actions)[-1]
    options: Any = {
        "action": whole,
        "horizon": max(_SLOTS, problem.generate(1).data.horizon[0].item()),
    }
    envs, env = gym.make_vec(env_id, BATCH, threads=1, **options), gym.make(env_id, **options)
    shares, added = np.array(
        [
            (
                seconds(many) / _env_loop(envs, actions),
                (_env_loop(env, action) - seconds(one)) / _SLOTS * cartpole(0.02),
            )
            for _ in range(5 * repeats + 1)
        ]
    )[1:].T  # the first round compiles

    def peak(slots: int) -> int:
        settings: Any = options | {"horizon": slots}
        return peak_bytes(
            lambda: _env_loop(gym.make_vec(env_id, BATCH, **settings), actions, slots)
        )

    small, large = peak(100), peak(1000)
    return [
        *(spread(shares), verdict(shares, 0.5)),
        *(spread(added), verdict(added, 5, at_most=True)),
        figure(large / small),
    ]


def declared_table(repeats: int) -> Table:
    """Every registered declared model, on one thread."""
    stop_interpreting()
    rows = []
    for problem, env_id in declared_models():
        data, dp_s = problem.generate(1).data, "-"
        if "dp" in problem.solvers and not problem.solver("dp").why_not(problem.generate(1).sizes):
            dynamics = Dynamics(problem.model, data)
            dp_s = figure(seconds(lambda: solve_instance(dynamics, data, 0)))  # noqa: B023
        rows.append([problem.name, *_overheads(problem, env_id, repeats), dp_s])
    columns = [
        *("problem", f"{BATCH:,} environments: share of the bare rate", "target"),
        *("one environment: CartPole steps added", "target"),
        *("memory at 10x the horizon", "seconds for dp"),
    ]
    note = "The bare loop calls only the model's `noise` and `step`."
    return Table("Declared models", columns, rows, [note])
