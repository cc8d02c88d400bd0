"""What `mec-gym solve` does with its files."""

import functools
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

import mec_gym
from mec_experiments.evaluation.scoring import LEARNED, solver_named, verify
from mec_gym.errors import InputError, within


def solve_files(
    files: Sequence[Path], solver: str, scenario: str | None, trace: Path | None, **options: Any
) -> Iterator[dict[str, Any]]:
    """One result for each file. All files are read and checked before any is solved."""
    instances = [mec_gym.load_instance(path) for path in files]
    if trace is not None and (len(files) > 1 or trace.exists()):
        raise InputError(
            "--trace takes one instance file, and the name of a file that does not exist yet"
        )
    runner = functools.cache(lambda problem: solver_named(problem, solver, scenario, **options))
    for path, instance in zip(files, instances, strict=True):
        with within(path):
            runner(instance.problem)
            if solver != LEARNED:
                mec_gym.get_problem(instance.problem).solver(solver).admit(solver, instance.sizes)
    for path, instance in zip(files, instances, strict=True):
        problem = mec_gym.get_problem(instance.problem)
        with within(path):
            solution = runner(instance.problem)(instance)
            verify(instance, solution, solver)
            if trace is not None:
                mec_gym.save_trace(solution.decision, trace)
        feasible = bool(solution.feasible[0])
        result = {
            "file": str(path),
            "problem": problem.name,
            "solver": solver,
            "objective": solution.objective[0],
            "feasible": feasible,
            "optimal": solution.optimal[0],
            "bound": solution.bound[0],
            "decision": {name: values[0] for name, values in solution.decision.items()}
            if feasible
            else None,
        }
        if feasible:
            yield result | {
                "metrics": {
                    k: v[0] for k, v in problem.metrics(instance.data, solution.decision).items()
                }
            }
        else:
            yield result | {"reason": problem.why_infeasible(instance.data, solution.choice[0])}


def as_text(result: dict[str, Any]) -> str:
    """A result for people to read."""
    problem = mec_gym.get_problem(result["problem"])
    if not result["feasible"]:
        return f"{result['file']}: infeasible: {result['reason']}"
    bound = "" if np.isnan(result["bound"]) else f" (bound {problem.show(result['bound'])})"
    lines = [
        f"{result['file']}: {problem.title} {problem.show(result['objective'])}"
        f"{' (optimal)' if result['optimal'] else bound}"
    ]
    for name, values in (result["decision"] | result["metrics"]).items():
        shown = np.array2string(
            np.asarray(values),
            threshold=40,
            max_line_width=10**6,
            formatter={"float_kind": "{:.4g}".format},
        )
        lines.append(f"  {name}: {shown}")
    return "\n".join(lines)
