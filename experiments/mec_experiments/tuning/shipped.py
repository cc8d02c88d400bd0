"""Train the shipped policies and their controls, and write their leaderboard entries.

    python -m mec_experiments.tuning.shipped [JOB ...]

Run from the checkout's root. Runs that exist in runs/ are reused. A job is named like a weights
file, such as multicell-paper or makespan-raw, or like an entry, such as makespan-hard-seeds.
"""

import dataclasses
import functools
import shutil
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path

from mec_agents.records.training_kinds import GENERAL, RAW
from mec_agents.runs.loading import read_weights, shipped_path
from mec_experiments.evaluation.study import compare
from mec_experiments.reports.leaderboard_lines import DEFAULT_SEEDS, RAW_CONTROL, SEEDS
from mec_gym.errors import unknown

SHORT_DAYS = "--set horizon_s=30"
ARGUMENTS = {
    ("makespan", "paper"): "--algo reinforce --steps 5e5",
    ("makespan", "hard"): "--algo reinforce --steps 3e6",
    ("flowshop-energy", "paper"): "--algo reinforce --steps 1e5",
    ("flowshop-energy", "hard"): "--algo reinforce --steps 1e6",
    ("vm-rate", "paper"): "--algo reinforce --steps 3e5",
    ("vm-rate", "hard"): "--algo reinforce --steps 3e5",
    ("vm-energy", "paper"): "--algo reinforce --steps 1e5",
    ("vm-energy", "hard"): "--algo reinforce --steps 1e6",
    ("multicell", "paper"): "--algo reinforce",
    ("multicell", "hard"): (
        "--algo reinforce --steps 80e6 --param width=64 --param margin=2 --param entropy=0.3"
        " --param rollouts=16 --param instances=192 --param batch_size=4096"
    ),
    ("cooperative", "paper"): "--algo reinforce",
    ("cooperative", "hard"): (
        "--algo reinforce --steps 48e6 --param entropy=0.25 --param depth=3 --param width=80"
        " --param instances=256 --param batch_size=3072"
    ),
    ("wireless-powered", "paper"): "--algo reinforce --steps 3e5",
    ("wireless-powered", "hard"): "--algo reinforce --steps 1e6",
    ("task-graph", "paper"): "--algo reinforce --steps 2e6",
    ("task-graph", "hard"): "--algo reinforce --steps 4e6",
    ("online", "steady"): f"{SHORT_DAYS} --algo reinforce",
    ("online", "bursty"): f"{SHORT_DAYS} --algo reinforce --steps 8e6",
    ("online", "rush-hour"): f"{SHORT_DAYS} --algo reinforce --steps 8e6",
}
THREE_SEEDS = (  # the rows of the README
    ("makespan", "hard"),
    ("flowshop-energy", "hard"),
    ("vm-rate", "hard"),
    ("vm-energy", "hard"),
    ("multicell", "paper"),
    ("cooperative", "paper"),
    ("wireless-powered", "hard"),
    ("task-graph", "hard"),
    ("online", "steady"),
)
RAW_CONTROLS = ("makespan", "flowshop-energy", "vm-rate", "vm-energy", "cooperative")
OVER_TIME = {  # the files in benchmarks/training that each is trained on, and how
    "harvesting": (
        ("varied",),
        "--steps 4e6 --param cloning_share=0 --param actor=own --param critic=own"
        " --param gamma=0.98",
    ),
    "task-queues": (
        ("crowded", "roomy", "few", "scarce"),
        "--algo imitation --expert planned --steps 1e6 --param passes=5 --param checkpoints=2",
    ),
    "stable-queues": (
        ("light", "heavy", "many"),
        "--steps 4e6 --param validation_count=48 --param slack=0.02",
    ),
    "power-control": (("few", "many"), "--steps 5e6 --param cloning_share=0"),
    "uav": (
        ("wide", "many", "narrow"),
        "--algo imitation --expert chase --steps 1e6 --param passes=8 --param checkpoints=2",
    ),
}
_BY_NAME = ("ippo", "mappo", "d3qn", "vdn", "qmix", "maddpg")
LEARNERS = {  # the scenario on which they are compared, its paper's learner, and further ones
    "harvesting": ("hard", None, ()),
    "task-queues": ("hard", "dqn", _BY_NAME),
    "stable-queues": ("light", "droo", ()),
    "power-control": ("paper", "ddpg", _BY_NAME),
    "uav": ("hard", "ddpg", ()),
}
ENTRIES = Path("benchmarks/entries")


def train(name: str, arguments: str) -> Path:
    run = Path("runs", name)
    if not run.exists():
        command = ["train", *arguments.split(), "--out", str(run)]
        subprocess.run([sys.executable, "-m", "mec_gym", *command], check=True)
    return run


def enter(
    problem: str, scenario: str, policies: dict[str, object], suffix: str = "", version: int = 1
) -> None:
    results = compare(
        problem,
        policies,
        scenario=scenario,
        solvers=[],
        benchmark=1,
        benchmark_version=version,
        samples=1,
    )
    rows = [results.rows[0], *(row for row in results.rows if row.kind == "policy")]
    dataclasses.replace(results, rows=rows).save(ENTRIES / f"{problem}-{scenario}{suffix}.json")


def control(problem: str, scenario: str, rival: Path, name: str) -> Path:
    """Stock MaskablePPO, trained for as long as a shipped policy was."""
    seconds = max(0.1, read_weights(rival).curve[-1]["seconds"])  # 0 would mean no limit
    return train(
        name, f"{problem} --scenario {scenario} --steps 1e12 --param seconds={seconds:.1f}"
    )


def preset(problem: str, scenario: str) -> None:
    name, shipped = f"{problem}-{scenario}", shipped_path(problem, scenario)
    run = train(name, f"{problem} --scenario {scenario} {ARGUMENTS[problem, scenario]}")
    shutil.copyfile(run / "weights.safetensors", shipped)
    enter(problem, scenario, {"MaskablePPO MLP": control(problem, scenario, run, f"{name}-mlp")})


def again(shipped: Path) -> None:
    """Train a policy by the command that its file holds."""
    config = read_weights(shipped).config
    arguments = config.command.removeprefix("mec-gym train").partition("--out")[0]
    if config.algo == "regret" and "cloning_share" not in arguments:
        arguments += f" --param cloning_share={config.settings['cloning_share']}"
    run = train(shipped.stem, arguments)
    shutil.copyfile(run / "weights.safetensors", shipped)


def seeds(problem: str, scenario: str) -> None:
    arguments = f"{problem} --scenario {scenario} {ARGUMENTS[problem, scenario]}"
    others = [train(f"{problem}-{scenario}-{k}", f"{arguments} --seed {k}") for k in (1, 2)]
    enter(problem, scenario, {SEEDS: [shipped_path(problem, scenario), *others]}, "-seeds")


def raw_control(problem: str) -> None:
    run = control(problem, "hard", shipped_path(problem, RAW), f"{problem}-raw-mlp")
    enter(problem, "hard", {RAW_CONTROL: run}, "-control")


def over_time(problem: str) -> None:
    """A declared model's shipped policy."""
    files, arguments = OVER_TIME[problem]
    paths = " --mix ".join(f"benchmarks/training/{problem}-{name}.toml" for name in files)
    run = train(problem, f"{problem} --scenario {paths} {arguments}")
    shutil.copyfile(run / "weights.safetensors", shipped_path(problem))


def learners(problem: str) -> None:
    """Three seeds of the default training, and other learners, which train for as long."""
    scenario, papers, others = LEARNERS[problem]
    arguments = f"{problem} --scenario {scenario}"
    runs = [train(f"{problem}-{seed}", f"{arguments} --seed {seed}") for seed in range(3)]
    policies: dict[str, object] = {DEFAULT_SEEDS: runs}
    limit = f"--steps 1e12 --param seconds={read_weights(runs[0]).curve[-1]['seconds']:.0f}"
    limit += " --param validation_count=8" * (problem == "task-queues")  # its episodes are large
    for algo in filter(None, (papers, *others)):
        name = f"{algo}, its paper's learner" if algo == papers else algo
        policies[name] = train(f"{problem}-{algo}", f"{arguments} --algo {algo} {limit}")
    enter(problem, scenario, policies, version=2)


def main() -> None:
    jobs: dict[str, Callable[[], None]] = {
        f"{problem}-{scenario}": functools.partial(preset, problem, scenario)
        for problem, scenario in ARGUMENTS
    }
    for path in (
        shipped_path(problem, kind) for problem, _ in ARGUMENTS for kind in (RAW, GENERAL)
    ):
        if path.is_file():
            jobs[path.stem] = functools.partial(again, path)
    jobs |= {f"{p}-{s}-seeds": functools.partial(seeds, p, s) for p, s in THREE_SEEDS}
    jobs |= {f"{p}-hard-control": functools.partial(raw_control, p) for p in RAW_CONTROLS}
    jobs |= {problem: functools.partial(over_time, problem) for problem in OVER_TIME}
    jobs |= {f"{problem}-learners": functools.partial(learners, problem) for problem in LEARNERS}
    for name in set(sys.argv[1:]) - jobs.keys():
        raise unknown("job", name, jobs)
    for name in sys.argv[1:] or jobs:
        jobs[name]()


if __name__ == "__main__":
    main()
