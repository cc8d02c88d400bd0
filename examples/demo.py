"""Train four policies of ours and a stock one, and compare them with Johnson, Dinkelbach, hJTORA
and LODCO.

Usage: python examples/demo.py [FOLDER]
"""

import multiprocessing
import os
import sys
import time
from concurrent.futures import ProcessPoolExecutor, wait
from pathlib import Path

from rich.progress import Progress

import mec_experiments

# The scenario, the steps of training, and the number of held-out instances.
PLAN = {
    "multicell": ("paper", 800_000, 300),
    "makespan": ("hard", 400_000, 300),
    "vm-rate": ("hard", 300_000, 2000),
    "harvesting": ("hard", 600_000, 30),
}


STOCK = ("multicell", 100_000)  # where stock MaskablePPO learns too, and its steps


def train_stock(run):
    from sb3_contrib import MaskablePPO
    from stable_baselines3.common.env_util import make_vec_env

    from mec_agents import ValidationCallback

    envs = make_vec_env("mec_gym/MultiCell-v1", 8)
    settings = {"n_steps": 128, "batch_size": 256, "learning_rate": 1e-3, "gae_lambda": 0.5}
    model = MaskablePPO("MlpPolicy", envs, gamma=0.95, seed=0, **settings)
    model.learn(STOCK[1], callback=ValidationCallback()).save(run / "stock")


def train_and_compare(problem, run):
    import mec_agents

    scenario, steps, count = PLAN[problem]
    if problem == "harvesting":  # it runs over time, and `dp` gives its optimum
        algo, solvers = "ppo", ["lodco-tuned", "dp"]
        settings = {"checkpoints": 4, "validation_count": 4}
    else:
        algo, solvers = "reinforce", ["tuned-rule", "best@0.01"]
        settings = {"width": 24}  # half as wide as usual, which is quicker
    settings["steps"] = steps
    mec_agents.train(problem, run, scenario=scenario, algo=algo, settings=settings, progress=False)
    policies = {"fresh": run}
    if problem == STOCK[0]:
        train_stock(run)
        policies["MaskablePPO"] = run / "stock.zip"
    options = {"scenario": scenario, "solvers": solvers, "count": count, "samples": 1}
    return mec_experiments.compare(problem, policies, trust=True, **options)


def steps_done(run):
    """From the run's learning curve; None before training has begun."""
    curve = run / "curve.csv"
    return float(curve.read_text().splitlines()[-1].split(",")[0]) if curve.exists() else None


def watch(jobs, runs):
    with Progress() as bars:
        tasks = {problem: bars.add_task(problem, total=PLAN[problem][1]) for problem in jobs}
        stages = {}
        while not all(stages.get(problem) == "done" for problem in jobs):
            wait(jobs.values(), timeout=0.3)
            for problem, job in jobs.items():
                steps, total = steps_done(runs[problem]), PLAN[problem][1]
                stage = (
                    "starting" if steps is None else "training" if steps < total else "comparing"
                )
                if stage == "comparing" and problem == STOCK[0]:
                    stage = stage if (runs[problem] / "stock.zip").exists() else "stock MaskablePPO"
                stage = "done" if job.done() else stage
                bars.update(tasks[problem], completed=steps, description=f"{problem}: {stage}")
                if stage != stages.get(problem) and not bars.console.is_terminal:
                    print(f"{problem}: {stage}", flush=True)
                stages[problem] = stage


def verdict(results, rival, name="fresh"):
    lead = results.lead(name, rival)
    verb = "beats" if lead.low > 0 else "loses to" if lead.high < 0 else "cannot be told from"
    value, low, high = map(results.task.show, lead)
    return f"{verb} {rival}: a lead of {value} [{low}, {high}]"


def main(folder):
    print("Training five policies. The first run also compiles the simulators.")
    os.environ |= {"OMP_NUM_THREADS": "1", "MEC_GYM_QUIET": "1"}
    runs = {problem: folder / problem for problem in PLAN}
    with ProcessPoolExecutor(len(PLAN), multiprocessing.get_context("spawn")) as pool:
        jobs = {problem: pool.submit(train_and_compare, problem, runs[problem]) for problem in PLAN}
        watch(jobs, runs)
    comparisons = [job.result() for job in jobs.values()]
    for results in comparisons:
        print(f"\nOn {results.problem} {results.scenario}, the fresh policy")
        for row in results.rows:
            if row.name != "fresh":
                print(f"  {verdict(results, row.name)}")
        if results.problem == STOCK[0]:
            print(f"Stock MaskablePPO {verdict(results, results.rows[0].name, 'MaskablePPO')}")
    print("\nBrackets hold 95% intervals over held-out instances, for one seed of training.")
    print("Tables and plots:", mec_experiments.write_report(comparisons, folder / "report"))


if __name__ == "__main__":
    main(Path(sys.argv[1] if sys.argv[1:] else time.strftime("runs/demo-%Y%m%d-%H%M%S")))
