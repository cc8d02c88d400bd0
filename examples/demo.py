"""Train a policy on three problems, and compare it with Johnson, Dinkelbach and hJTORA.

Each problem runs the two commands that a user would type. Two problems run at a time.
"""

import os
import shlex
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

STEPS = {"multicell": 250_000, "makespan": 50_000, "vm-rate": 100_000}


def mec_gym(*arguments: object) -> str:
    words = list(map(str, arguments))
    # One write, so that the two threads' lines do not mix.
    print(f"$ mec-gym {shlex.join(words)}\n", end="", flush=True)
    command = [sys.executable, "-m", "mec_gym", *words]
    one_thread = os.environ | {"OMP_NUM_THREADS": "1"}
    done = subprocess.run(command, capture_output=True, text=True, env=one_thread)
    if done.returncode:
        raise SystemExit(done.stderr)
    return done.stdout


def train_and_compare(problem: str, folder: Path) -> str:
    run, report = folder / problem / "run", folder / problem / "report"
    mec_gym("train", problem, "--steps", STEPS[problem], "--out", run)
    table = mec_gym("compare", problem, "--policy", f"fresh maskable-ppo={run}", "--out", report)
    return f"{table}Plots and report: {report / 'report.html'}"


if __name__ == "__main__":
    folder = Path("runs", time.strftime("demo-%Y%m%d-%H%M%S"))
    with ThreadPoolExecutor(2) as pool:
        print(*pool.map(train_and_compare, STEPS, [folder] * len(STEPS)), sep="\n")
    print(
        "\nlearned is the policy that ships with mec-gym; fresh maskable-ppo was trained just now."
    )
