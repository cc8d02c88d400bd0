"""What `mec-gym solve` does with its files."""

import dataclasses
import functools
import glob
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

import mec_gym
from mec_experiments.evaluation.scoring import LEARNED, Runner, solver_named, split_budget, verify
from mec_gym.errors import InputError, notice, within


def _expanded(path: Path) -> list[Path]:
    """The files that a wildcard stands for, since Windows' shells pass it on as it is."""
    matches = [] if path.exists() else sorted(glob.glob(str(path)))  # noqa: PTH207
    return [Path(match) for match in matches] or [path]


def solve_files(
    files: Sequence[Path], solver: str, scenario: str | None, trace: Path | None, **options: Any
) -> Iterator[dict[str, Any]]:
    """One result for each file. All files are read and checked before any is solved."""
    files = [match for path in files for match in _expanded(path)]
    instances = [mec_gym.load_instance(path) for path in files]
    if scenario is not None:
        origin = functools.cache(lambda name: mec_gym.get_problem(name).scenario(scenario))
        instances = [dataclasses.replace(one, origin=origin(one.problem)) for one in instances]
    if trace is not None and (len(files) > 1 or trace.exists()):
        raise InputError(
            "--trace takes one instance file, and the name of a file that does not exist yet"
        )

    @functools.cache
    def runner(name: str) -> Runner:
        problem = mec_gym.get_problem(name)
        played = problem.scenario(scenario).name
        if solver == LEARNED:
            others = ", ".join(other for other in problem.presets if other != played)
            hint = f"; --scenario picks another ({others})" if scenario is None and others else ""
            notice(f"learned plays the policy that ships for {name} '{played}'{hint}.")
        return solver_named(name, solver, played, **options)

    for path, instance in zip(files, instances, strict=True):
        with within(path):
            runner(instance.problem)
            if solver != LEARNED:
                problem = mec_gym.get_problem(instance.problem)
                problem.solver(split_budget(problem, solver)[0]).admit(solver, instance.sizes)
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
