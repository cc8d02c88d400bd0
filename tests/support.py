"""What several test files share: small scenarios, brute force and a runner of the command."""

import contextlib
import io
import itertools
import json
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import gymnasium as gym
import numpy as np

import mec_gym
from mec_experiments.cli import main
from mec_gym.registry.registering import unregister
from mec_gym.schema.instances import padded

ROOT = Path(__file__).parent.parent
CASES = ROOT / "tests" / "cases"
FAULTS = ROOT / "tests" / "faults"
SAMPLES = ROOT / "tests" / "samples"
STATIC = (
    "makespan",
    "flowshop-energy",
    "vm-rate",
    "vm-energy",
    "multicell",
    "cooperative",
    "wireless-powered",
    "task-graph",
)
PROBLEMS = (*STATIC, "online")
ENV_IDS = [env_id for name in PROBLEMS for env_id in mec_gym.list_problems()[name]]

# Small instances that stress each problem: tight and infeasible ones are among them.
SMALL = {
    "makespan": [
        {"users": 5},
        {"scenario": "hard", "users": 6},
        {"scenario": "hard", "users": 5, "duplex": "tdd", "server_hz": "3 GHz"},
        {
            "scenario": "hard",
            "users": 5,
            "local_hz": "loguniform(1e8, 1e10)",
            "result_ratio": "choice(0, 1, 3)",
        },
    ],
    "flowshop-energy": [
        {"users": 4},
        {"scenario": "hard", "users": 6},
        {"scenario": "hard", "users": 5, "server_load": 0.7, "server_weight": 2},
        {
            "users": 4,
            "server_hz": "uniform(400 MHz, 900 MHz)",
            "input_bits": "loguniform(1e2, 1e5)",
            "result_bits": 1e4,
        },
    ],
    "vm-rate": [
        {"users": 8},
        {"scenario": "hard", "users": 9, "weight": "uniform(0.5, 2)"},
        {"scenario": "hard", "users": 7, "degradation": 0},
        {
            "scenario": "hard",
            "users": 7,
            "degradation": "uniform(0, 1)",
            "service_bps": "loguniform(1e6, 1e9)",
        },
    ],
    "vm-energy": [
        {"users": 6, "deadline_s": "17 ms", "infeasible": "keep"},
        {"scenario": "hard", "users": 10, "degradation": 0.5, "infeasible": "keep"},
        {
            "scenario": "hard",
            "users": 9,
            "deadline_s": "8 ms",
            "weight": "uniform(0.5, 2)",
            "infeasible": "keep",
        },
        {
            "scenario": "hard",
            "users": 10,
            "local_hz": "uniform(1e9, 2e9)",
            "uplink_bps": "loguniform(1e6, 1e8)",
            "degradation": 0.4,
        },
    ],
    "multicell": [
        {"users": 4, "servers": 3},
        {"scenario": "hard", "users": 4, "servers": 3},
        {
            "scenario": "hard",
            "users": 5,
            "servers": 4,
            "subbands": 1,
            "max_power_w": "loguniform(0.1, 30)",
            "server_hz": 2e9,
        },
        {
            "users": 4,
            "servers": 2,
            "subbands": 3,
            "spacing_m": 2500,
            "time_preference": "choice(0, 0.5, 1)",
        },
    ],
    "cooperative": [
        {"tasks": 5, "helpers": 3},
        {"scenario": "hard", "tasks": 6, "helpers": 2},
        {"tasks": 5, "helpers": 2, "energy_budget_j": "loguniform(0.1 mJ, 3 mJ)"},
        {
            "tasks": 4,
            "helpers": 3,
            "energy_budget_j": "1 mJ",
            "noise_w": "-120 dBW",
            "result_bits": "choice(0, 2000)",
        },
    ],
    "wireless-powered": [
        {"users": 8},
        {"scenario": "hard", "users": 8},
        {
            "scenario": "hard",
            "users": 7,
            "weight": "loguniform(0.01, 100)",
            "noise_w": "loguniform(1e-16, 1e-7)",
        },
        {"users": 7, "gain": "choice(1e-6, 3e-6)", "weight": 1, "kappa": "choice(1e-28, 1e-26)"},
    ],
    "task-graph": [
        {"tasks": 9},
        {"scenario": "hard", "tasks": 6},
        {"scenario": "hard", "tasks": 6, "radio": "published", "widest_layer": 3},
        {
            "tasks": 7,
            "servers": 2,
            "widest_layer": 4,
            "density": 1,
            "server_hz": "loguniform(1e6, 3e7)",
            "uplink_bps": "loguniform(3e6, 1e8)",
            "downlink_bps": "loguniform(1e6, 1e8)",
            "backhaul_bps": "loguniform(1e6, 1e8)",
            "result_ratio": "choice(0, 0.5, 2)",
        },
    ],
}


def small_batches(name, count, seed=0):
    problem = mec_gym.get_problem(name)
    return [
        problem.generate(count, seed=seed, stream="validation", **options)
        for options in SMALL[name]
    ]


def all_choices(instances):
    """Every choice of an instance, listed without any of the solvers' ideas."""
    sizes = instances.sizes
    if instances.problem in ("makespan", "flowshop-energy"):
        return np.array(list(itertools.permutations(range(sizes["users"]))))
    if instances.problem in ("vm-rate", "vm-energy", "wireless-powered"):
        return np.array(list(itertools.product((0, 1), repeat=sizes["users"])))
    if instances.problem == "cooperative":
        return np.array(list(itertools.product(range(sizes["nodes"]), repeat=sizes["tasks"])))
    if instances.problem == "task-graph":
        return np.array(list(itertools.product(range(sizes["servers"] + 1), repeat=sizes["tasks"])))
    slots = itertools.product(
        range(-1, sizes["servers"] * sizes["subbands"]), repeat=sizes["users"]
    )
    return np.array([c for c in slots if len(set(c) - {-1}) == len(c) - c.count(-1)])


def brute_force(instances):
    """The best objective over all choices; NaN where none is feasible."""
    problem, choices, best = mec_gym.get_problem(instances.problem), all_choices(instances), []
    model, data, claimed = problem.model, instances.data, []
    for i in range(len(instances)):
        rows = np.full(len(choices), i)
        values = model.score(data, rows, model.complete(data, rows, choices))
        best.append(np.argmin(np.nan_to_num(-values if problem.maximise else values, nan=np.inf)))
        claimed.append(values[best[-1]])
    rows = np.arange(len(instances))
    audited = problem.score(data, rows, problem.complete(data, rows, choices[best]))
    np.testing.assert_array_equal(audited, claimed)  # so auditing the others would change nothing
    return audited


def changed(instances, **fields):
    """The instances with some fields replaced."""
    arrays = {k: np.full_like(getattr(instances, k), v) for k, v in fields.items()}
    return mec_gym.Instances(instances.problem, instances.data._replace(**arrays))


def relabelled(instances, seed=0):
    """The instances with their users, or tasks, in another order."""
    axis = mec_gym.get_problem(instances.problem).size_axis
    order = np.random.default_rng(seed).permutation(instances.sizes[axis])
    moved = {
        name: getattr(instances, name)[:, order]
        for name, f in instances.fields.items()
        if f.axes[:1] == (axis,)
    }
    if "edges" in instances.fields:
        moved["edges"] = np.where(instances.edges < 0, -1, order.argsort()[instances.edges])
    return changed(instances, **moved)


class Ran(NamedTuple):
    code: int
    out: str
    err: str


def run_cli(*arguments):
    out, err = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        try:
            main([str(argument) for argument in arguments])
        except SystemExit as stop:
            return Ran(stop.code or 0, out.getvalue(), err.getvalue())
    raise AssertionError("the command did not exit")


def run_python(code, *arguments, **options):
    """Run code in a new process, and return what it prints."""
    done = subprocess.run(
        [sys.executable, "-c", code, *map(str, arguments)],
        capture_output=True,
        text=True,
        timeout=280,
        **options,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def problem_of(env_id):
    return mec_gym.get_problem(gym.spec(env_id).kwargs["problem"])


def short(env_id):
    return {"horizon_s": 2} if problem_of(env_id).sequential else {}


def finish(env, act):
    """Play an episode to its end. Returns its return and its last info."""
    total, ended = 0.0, False
    while not ended:
        _, reward, terminated, truncated, info = env.step(act())
        total, ended = total + reward, terminated or truncated
    return total, info


@contextlib.contextmanager
def variant(base, objective, name="mine", **options):
    """A variant that is registered only for a while. Gives the problem and its environment's id."""

    env_id = f"tests/{name}-v0"
    mec_gym.register_variant(base, name, env_id, objective=objective, **options)
    try:
        yield mec_gym.get_problem(name), env_id
    finally:
        unregister(name)


def latency_of(outcomes):
    """Where a model has rates and no times, the time of a megabit."""
    return outcomes["latency_s"] if "latency_s" in outcomes else 1e6 / (1 + outcomes["rate_bps"])


def worst_latency(outcomes):
    return latency_of(outcomes).max(axis=-1)


def listed(times, users, bits=3.36e6, cycles=1e9):
    """A table of arrivals."""
    columns = (column.tolist() for column in np.broadcast_arrays(times, users, bits, cycles))
    return dict(zip(("arrival_s", "user", "input_bits", "cycles"), columns, strict=True))


def same(first, second):
    """Whether two batches of instances hold the same values. Padding is no value."""
    for field, *pair in zip(first.fields.values(), first.data, second.data, strict=True):
        length = max(array.shape[1] for array in pair) if field.padded else None
        a, b = (padded(array, length) if field.padded else array for array in pair)
        if not np.array_equal(a, b, equal_nan=True):
            return False
    return True


QUICK = {"steps": 600, "checkpoints": 2, "validation_count": 16}
SMALL_BATCH = {"envs": 4, "n_steps": 16, "batch_size": 32}
SETTINGS = {
    "maskable-ppo": SMALL_BATCH,
    "ppo": SMALL_BATCH,
    "a2c": {"envs": 4},
    "dqn": {"envs": 4, "learning_starts": 50},
    "sac": {"learning_starts": 300},
    "td3": {"learning_starts": 300},
    "ddpg": {"learning_starts": 300},
    "recurrent-ppo": SMALL_BATCH,
    "imitation": {"instances": 8, "updates": 2},
    "reinforce": {"instances": 4},
    "droo": {"instances": 16},
}


def quick_run(folder, algo="reinforce", problem="makespan", **changes):
    import mec_agents

    settings = QUICK | SETTINGS[algo] | changes
    return mec_agents.train(
        problem, folder, scenario="hard", algo=algo, settings=settings, progress=False
    )


def first_legal(observation, mask):
    return mask.argmax()


def lines_of(ran):
    assert ran.code == 0, ran.err
    return [json.loads(line) for line in ran.out.splitlines()]


def refusal(ran):
    assert (ran.code, ran.out) == (2, "")
    assert ran.err.count("Error:") == 1
    return ran.err


def clearly_positive(differences):
    """Whether the 95% interval of the mean of paired differences lies above zero."""
    from mec_experiments.tables.statistics import over_instances

    return over_instances(np.asarray(differences, float)).low > 0


@contextlib.contextmanager
def registered(problem):
    """A plug-in that is registered only for a while. Gives its environment's id."""

    env_id = f"tests/{problem.name}-v0"
    mec_gym.register_problem(problem, env_id)
    try:
        yield env_id
    finally:
        unregister(problem.name)
