"""Running one solver or policy, checking its decisions and timing it."""

import dataclasses
import time
from collections.abc import Callable
from typing import Any

import mec_gym
from mec_experiments.evaluation.results import Row, mean_of
from mec_gym.core.solver import Solution
from mec_gym.errors import InputError
from mec_gym.schema.instances import Instances

LEARNED = "learned"


def verify(instances: Instances, solution: Solution, name: str) -> None:
    """Refuse to report a result that the problem's validity check rejects."""
    broken = mec_gym.get_problem(instances.problem).check(instances, solution.decision)
    for k, (rules, feasible) in enumerate(zip(broken, solution.feasible, strict=True)):
        if rules and feasible:
            raise InputError(
                f"'{name}' gave an invalid decision on instance {k}; it breaks: {'; '.join(rules)}"
            )


def solver_named(
    problem: str, name: str, scenario: str | None, **options: Any
) -> Callable[[Instances], Solution]:
    """A solver of the problem, or `learned`: the greedy pass of the scenario's shipped policy."""
    if name == LEARNED:
        from mec_agents import run_policy, shipped_policy

        policy = shipped_policy(problem, scenario)
        return lambda instances: run_policy(policy, instances)
    task = mec_gym.get_problem(problem)
    task.solver(name, also=[LEARNED])
    return lambda instances: task.solve(instances, name, **options)


def measure(
    name: str, kind: str, run: Callable[[Instances], Solution], instances: Instances
) -> tuple[Row, Solution]:
    """A row of a table. One instance is run first, so that no compilation is timed."""
    run(instances[:1])
    began = time.process_time()
    solution = run(instances)
    seconds = (time.process_time() - began) / len(instances)
    verify(instances, solution, name)
    metrics = mec_gym.get_problem(instances.problem).metrics(instances.data, solution.decision)
    means = {key: mean_of(values[solution.feasible]) for key, values in metrics.items()}
    return Row(name, kind, solution.objective[None], seconds, means), solution


def measure_policy(
    name: str, kind: str, policy: Any, instances: Instances, samples: int = 1
) -> tuple[Row, Solution]:
    """The row of a policy, with the record of its training if it has one."""
    from mec_agents.players.decoding import run_policy

    row, solution = measure(name, kind, lambda batch: run_policy(policy, batch, samples), instances)
    if stored := policy.stored:
        curves = (
            [[[point["steps"], point["objective"]] for point in stored.curve]]
            if samples == 1
            else []
        )
        row = dataclasses.replace(
            row,
            command=stored.config.command,
            training_s=stored.curve[-1]["seconds"],
            curves=curves,
        )
    return row, solution
