"""What `mec-gym solve` does with its files."""

import dataclasses
import functools
import glob
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import mec_gym
from mec_experiments.evaluation.results import LEARNED, SHIPPED
from mec_experiments.evaluation.scoring import Runner, solver_named, split_budget, verify
from mec_gym.api.instance_files import reader_of
from mec_gym.api.instance_sets import sources_in
from mec_gym.core.solver import Solution
from mec_gym.errors import InputError, notice, within
from mec_gym.schema.instances import Instances


class Loaded(NamedTuple):
    """A file's instances. In a file of many, they start at `first_row`."""

    path: Path
    instances: Instances[Any]
    first_row: int | None


def _expanded(path: Path) -> list[Path]:
    """The files that a wildcard stands for, since Windows' shells pass it on as it is."""
    matches = [] if path.exists() else sorted(glob.glob(str(path)))  # noqa: PTH207
    return [Path(match) for match in matches] or [path]


def load_files(
    files: Sequence[Path],
    scenario: str | None,
    overrides: dict[str, Any],
    rows: str | None,
    seed: int,
) -> list[Loaded]:
    """The instances of each file. A format that leaves fields open takes them from the scenario."""
    matches = [match for path in files for match in _expanded(path)]
    origin = functools.cache(lambda name: mec_gym.get_problem(name).scenario(scenario))
    loaded = []
    for path in sources_in(matches, lambda path: reader_of(path) is not None):
        if path.is_file() and reader_of(path) is not None:
            instances = mec_gym.load_instances(
                path, None, scenario, rows=rows, seed=seed, **overrides
            )
        else:
            instances = mec_gym.load_instance(path)
            if overrides or rows:
                raise InputError(f"{path}: it is one whole instance, so leave out --set and --rows")
            if scenario is not None:
                instances = dataclasses.replace(instances, origin=origin(instances.problem))
        first_row = int(rows.partition(":")[0].strip() or 0) if rows else 0
        loaded.append(Loaded(path, instances, first_row if rows or len(instances) > 1 else None))
    return loaded


def solve_loaded(
    loaded: list[Loaded],
    solver: str,
    scenario: str | None,
    trace: Path | None,
    **options: Any,
) -> Iterator[dict[str, Any]]:
    """One result for each instance. All files are checked before any is solved."""
    if trace is not None and (len(loaded) > 1 or trace.exists()):
        raise InputError(
            "--trace takes one instance file, and the name of a file that does not exist yet"
        )

    @functools.cache
    def runner(name: str, **sizes: int) -> Runner:
        problem = mec_gym.get_problem(name)
        setting = problem.scenario(scenario)
        played = setting.name
        if solver == LEARNED:
            from mec_agents.runs.loading import suited  # loads torch

            played = suited(name, setting, sizes if scenario is None else None)
            others = ", ".join(other for other in problem.presets if other != played)
            hint = f"; --scenario picks another ({others})" if scenario is None and others else ""
            notice(f"learned plays the policy that ships for {name} '{played}'{hint}.")
        return solver_named(name, solver, played, **options)

    for path, instances, _ in loaded:
        with within(path):
            runner(instances.problem, **instances.sizes)
            if solver not in SHIPPED:
                problem = mec_gym.get_problem(instances.problem)
                problem.solver(split_budget(problem, solver)[0]).admit(solver, instances.sizes)
    for path, instances, first_row in loaded:
        with within(path):
            solution = runner(instances.problem, **instances.sizes)(instances)
            verify(instances, solution, solver)
            if trace is not None:
                mec_gym.save_trace(solution.decision, trace)
        yield from _results(path, first_row, solver, instances, solution)


def _results(
    path: Path, first_row: int | None, solver: str, instances: Instances[Any], solution: Solution
) -> Iterator[dict[str, Any]]:
    problem, metrics = mec_gym.get_problem(instances.problem), {}
    if solution.feasible.any():
        metrics = problem.metrics(instances.data, solution.decision)
    for k, feasible in enumerate(solution.feasible.tolist()):
        result = {
            "file": str(path),
            **({} if first_row is None else {"row": first_row + k}),
            "problem": problem.name,
            "solver": solver,
            "objective": solution.objective[k],
            "feasible": feasible,
            "optimal": solution.optimal[k],
            "bound": solution.bound[k],
        }
        if feasible:
            decision = {name: values[k] for name, values in solution.decision.items()}
            yield result | {"decision": decision, "metrics": {m: v[k] for m, v in metrics.items()}}
        else:
            reason = problem.why_infeasible(instances[k].data, solution.choice[k])
            yield result | {"decision": None, "reason": reason}


def as_text(result: dict[str, Any]) -> str:
    """A result for people to read."""
    problem = mec_gym.get_problem(result["problem"])
    place = result["file"] + (f", row {result['row']}" if "row" in result else "")
    if not result["feasible"]:
        return f"{place}: infeasible: {result['reason']}"
    bound = "" if np.isnan(result["bound"]) else f" (bound {problem.show(result['bound'])})"
    lines = [
        f"{place}: {problem.title} {problem.show(result['objective'])}"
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
