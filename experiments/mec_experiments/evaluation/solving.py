"""What `mec-gym solve` does with its files."""

import dataclasses
import functools
import glob
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import mec_gym
from mec_experiments.evaluation.accumulator import verify
from mec_experiments.evaluation.methods import named_method
from mec_gym.api.sequential import SimulatedProblem
from mec_gym.core.scenario import Scenario
from mec_gym.core.solver import Solution
from mec_gym.errors import InputError, notice, within
from mec_gym.files.folders import sources_in
from mec_gym.kernels.arrays import Arrays, Data
from mec_gym.registry.instance_files import reader_of
from mec_gym.schema.instances import Instances


class Loaded(NamedTuple):
    """A file's instances. In a file of many, they start at `first_row`."""

    path: Path
    instances: Instances[Arrays]
    first_row: int | None


def _expanded(path: Path) -> list[Path]:
    """The files that a wildcard stands for, since Windows' shells pass it on as it is."""
    matches = [] if path.exists() else sorted(glob.glob(str(path)))  # noqa: PTH207
    return [Path(match) for match in matches] or [path]


def load_files(
    files: Sequence[Path],
    scenario: str | None,
    overrides: dict[str, object],
    rows: str | None,
    seed: int,
) -> list[Loaded]:
    """The instances of each file. A format that leaves fields open takes them from the scenario."""
    matches = [match for path in files for match in _expanded(path)]

    @functools.cache
    def origin(name: str, /, **sizes: int) -> Scenario:
        """The named scenario, at a file's size."""
        problem = mec_gym.get_problem(name)
        named = problem.scenario(scenario)
        own = {a: n for a, n in sizes.items() if a in named.specs and n != named.sizes.get(a, n)}
        with within("--scenario, at the file's size"):
            return problem.scenario(named, **own)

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
                instances = dataclasses.replace(
                    instances, origin=origin(instances.problem, **instances.sizes)
                )
        first_row = int(rows.partition(":")[0].strip() or 0) if rows else 0
        loaded.append(Loaded(path, instances, first_row if rows or len(instances) > 1 else None))
    return loaded


def solve_loaded(
    loaded: list[Loaded],
    solver: str,
    scenario: str | None,
    trace: Path | None,
    **options: object,
) -> Iterator[dict[str, Any]]:
    """One result for each instance. All files are checked before any is solved."""
    if trace is not None and (len(loaded) > 1 or trace.exists()):
        raise InputError(
            "--trace takes one instance file, and the name of a file that does not exist yet"
        )

    methods, pinned = [], scenario is not None
    for path, instances, _ in loaded:
        with within(path):
            problem, origin = mec_gym.get_problem(instances.problem), instances.origin
            methods.append(
                named_method(problem, solver, origin, instances.sizes, pinned, **options)
            )
    said = set()
    for (path, instances, first_row), method in zip(loaded, methods, strict=True):
        with within(path):
            ran = {key: value for key, value in method.record().items() if value}
            if (note := ran.get("note")) and note not in said:
                said.add(note)
                notice(f"{solver} {note}.")
            solution = method.run(instances)
            verify(instances, solution, solver)
            if trace is not None:
                if not isinstance(
                    problem := mec_gym.get_problem(instances.problem), SimulatedProblem
                ):
                    raise InputError(f"--trace: {problem.name} does not run over time")
                problem.save_log(solution.decision, trace)
        if solution.history is not None:
            ran["evaluations"] = int(solution.history.evaluations[-1])
        for result in _results(path, first_row, solver, instances, solution):
            yield result | ran


def _results(
    path: Path, first_row: int | None, solver: str, instances: Instances[Data], solution: Solution
) -> Iterator[dict[str, Any]]:
    problem, metrics = mec_gym.get_problem(instances.problem), {}
    if solution.feasible.any() and solution.decision:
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
