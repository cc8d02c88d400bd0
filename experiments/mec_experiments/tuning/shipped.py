"""Train the shipped policies and their controls, and write their leaderboard entries.

    python -m mec_experiments.tuning.shipped [PROBLEM-SCENARIO ...]

Run from the checkout's root. Runs that exist in runs/ are reused. Arguments narrow it to some
scenarios, such as multicell-paper.
"""

import dataclasses
import shutil
import subprocess
import sys
from pathlib import Path

from mec_agents.runs.loading import read_weights, shipped_path
from mec_experiments.evaluation.study import compare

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
THREE_SEEDS = {("multicell", "paper"), ("online", "steady")}
ENTRIES = Path("benchmarks/entries")


def train(problem: str, scenario: str, arguments: str, suffix: str = "") -> Path:
    run = Path("runs", f"{problem}-{scenario}{suffix}")
    if not run.exists():
        command = ["train", problem, "--scenario", scenario, *arguments.split(), "--out", str(run)]
        subprocess.run([sys.executable, "-m", "mec_gym", *command], check=True)
    return run


def enter(problem: str, scenario: str, policies: dict[str, Path]) -> None:
    results = compare(problem, policies, scenario=scenario, solvers=[], benchmark=1, samples=1)
    rows = [results.rows[0], *(row for row in results.rows if row.kind == "policy")]
    dataclasses.replace(results, rows=rows).save(ENTRIES / f"{problem}-{scenario}.json")


def main() -> None:
    for (problem, scenario), arguments in ARGUMENTS.items():
        if sys.argv[1:] and f"{problem}-{scenario}" not in sys.argv:
            continue
        run = train(problem, scenario, arguments)
        shipped_path(problem, scenario).parent.mkdir(exist_ok=True)
        shutil.copyfile(run / "weights.safetensors", shipped_path(problem, scenario))
        seeds = {}
        if (problem, scenario) in THREE_SEEDS:
            seeds = {"seed 0": run} | {
                f"seed {k}": train(problem, scenario, f"{arguments} --seed {k}", f"-{k}")
                for k in (1, 2)
            }
        seconds = max(0.1, read_weights(run).curve[-1]["seconds"])  # 0 would mean no limit
        control = train(problem, scenario, f"--steps 1e12 --param seconds={seconds:.1f}", "-mlp")
        enter(problem, scenario, {"MaskablePPO MLP": control} | seeds)


if __name__ == "__main__":
    main()
