"""A sweep file, and the cells that its grid expands to."""

import dataclasses
import functools
import itertools
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import mec_gym
from mec_agents.records.algorithms import ALGORITHMS, OPTIONAL, SB3_ALGORITHMS
from mec_agents.records.run_settings import settings_for
from mec_agents.records.team_settings import RENAMED
from mec_agents.runs.loading import is_function
from mec_experiments.evaluation.methods import is_shipped, split_budget
from mec_experiments.evaluation.selection import check_name
from mec_experiments.evaluation.study import with_value
from mec_experiments.sweeps.cell import Cell, pack_policy
from mec_experiments.sweeps.store import setting_digest
from mec_experiments.tables.rows import SHIPPED
from mec_gym.api.problem import Problem
from mec_gym.api.scenarios import parameter_specs
from mec_gym.core.scenario import NOISE, Scenario
from mec_gym.errors import InputError, unknown, within
from mec_gym.files.documents import check_format, check_keys, read_document, tidy_keys
from mec_gym.kernels.arrays import NamedArrays
from mec_gym.registry.portable import pack
from mec_gym.schema.arguments import read_count, read_seed
from mec_gym.schema.fields import Table
from mec_gym.schema.limits import SETTINGS_FILE_BYTES, at_most

FORMAT = 1
MOST_CELLS = 100_000
_KEYS = (
    "format",
    "problems",
    "scenarios",
    "algorithms",
    "seeds",
    "count",
    "parameters",
    "settings",
    "policies",
)


def _listed(value: object) -> list[Any]:
    values = value if isinstance(value, list) else [value]
    if not values:
        raise InputError("a list of the grid is empty")
    return values


def _section(document: dict[str, Any], name: str) -> dict[str, Any]:
    if not isinstance(document.get(name) or {}, dict):
        raise InputError(f"{name}: give names with values")
    return tidy_keys(document.get(name) or {})


def _externals(document: dict[str, Any], folder: Path) -> dict[str, list[str]]:
    """The outside policies of a file: a source, or a list of seeds, by name."""
    section = document.get("policies") or {}
    if not isinstance(section, dict) or not all(
        isinstance(s, str) for v in section.values() for s in _listed(v)
    ):
        raise InputError("policies: give names, each with a source or a list of sources")
    return {
        name: [s if is_function(s) else str(folder / s) for s in _listed(v)]
        for name, v in section.items()
    }


def read_sweep(
    path: Path, policies: Mapping[str, object] | None = None, trust: bool = False
) -> list[Cell]:
    """The cells of a sweep. Each point of the grid starts with its expert, which gaps refer to."""
    document = read_document(path, SETTINGS_FILE_BYTES)
    with within(path):
        externals = _externals(document, path.parent) | dict(policies or {})
        check_keys(document, _KEYS, ["problems"] if externals else ["problems", "algorithms"])
        check_format(document.get("format", FORMAT), FORMAT)
        with within("seeds"):
            seeds = list(
                dict.fromkeys(read_seed(seed) for seed in _listed(document.get("seeds", 0)))
            )
        count = read_count(document.get("count", 200))
        problems = [mec_gym.get_problem(name) for name in _listed(document["problems"])]
        scenarios, algorithms = (
            _listed(document.get("scenarios")),
            _listed(document.get("algorithms", "expert")),
        )
        grid = {name: _listed(values) for name, values in _section(document, "parameters").items()}
        axes = (problems, scenarios, algorithms, seeds, *grid.values())
        at_most("the number of cells", math.prod(map(len, axes)), MOST_CELLS)
        known = list(
            dict.fromkeys(
                [*ALGORITHMS, "expert", *SHIPPED, *(s for p in problems for s in p.solvers)]
            )
        )
        for algorithm in algorithms:
            if split_budget(problems[0], str(algorithm))[0] not in known:
                raise unknown("algorithm", algorithm, known)
        for name in externals:
            check_name(name)
        for name in externals.keys() & {*algorithms, *(problem.expert for problem in problems)}:
            raise InputError(f"two rows would be named '{name}'; rename the policy")
        read_external = functools.cache(functools.partial(pack_policy, trust=trust))
        settings = _settings_by_algorithm(
            _section(document, "settings"), algorithms, problems[0].name
        )

        cells, packed = [], functools.cache(pack)
        for problem, scenario, values in itertools.product(
            problems, scenarios, itertools.product(*grid.values())
        ):
            point = dict(zip(grid, values, strict=True))
            label = ", ".join(
                [
                    problem.name,
                    str(scenario or problem.default_scenario),
                    *(f"{k}={v}" for k, v in point.items()),
                ]
            )
            base = Cell(
                problem.name,
                "",
                {},
                count,
                problem.expert,
                0,
                {},
                label,
                registrations=packed(problem.name),
            )
            try:
                chosen = _scenario(problem, scenario, point, path.parent)
                setting = setting_digest(problem, chosen)
                base = dataclasses.replace(
                    base, scenario=chosen.name, overrides=chosen.overrides, setting=setting
                )
            except InputError as error:
                cells.append(dataclasses.replace(base, error=str(error)))
                continue
            others = [
                name for name in dict.fromkeys(algorithms) if name not in ("expert", problem.expert)
            ]
            cells += [base] + [
                dataclasses.replace(
                    base, algorithm=name, seed=seed, settings=settings.get(name, {})
                )
                for name in others
                for seed in ([0] if is_shipped(problem, name) else seeds)  # one training
            ]
            for name, sources in externals.items():
                for key, value in point.items():
                    sources = with_value(sources, key, value)
                with within(name):
                    for seed, source in enumerate(_listed(sources)):
                        cells.append(
                            dataclasses.replace(
                                base, algorithm=name, seed=seed, external=read_external(source)
                            )
                        )
        if all(cell.error for cell in cells):
            raise InputError(cells[0].error)
        return cells


def _scenario(
    problem: Problem[NamedArrays], scenario: Any, point: dict[str, object], folder: Path
) -> Scenario:
    """A point's scenario. Paths in a sweep file are relative to that file."""
    specs = parameter_specs(problem)

    def located(table: Any) -> Any:
        if isinstance(table, dict) and "file" in table:
            return table | {"file": located(table["file"])}
        return folder / table if isinstance(table, str) else table

    def names_file(key: str) -> bool:
        trace = key.startswith(f"{NOISE}.") and not key.endswith(".column")
        return trace or isinstance(specs.get(key.removesuffix(".file")), Table)

    point = {k: located(v) if names_file(k) else v for k, v in point.items()}
    is_file = (
        isinstance(scenario, str) and scenario not in problem.scenarios and Path(scenario).suffix
    )
    return problem.scenario(folder / scenario if is_file else scenario, **point)


def _takes(
    algorithm: str, problem: str, policy: dict[str, Any], changes: dict[str, object], name: str
) -> bool:
    """Whether an algorithm can use the observation, action or expert that a sweep sets."""
    try:
        reward = (
            {"reward": changes["reward"]}
            if "reward" in changes and algorithm in SB3_ALGORITHMS
            else {}
        )
        settings_for(algorithm, problem, policy | reward | {name: changes[name]})
    except (KeyError, InputError):
        if name != "expert" and name in changes:  # or one row would quietly play another game
            raise
        return False
    return True


def _settings_by_algorithm(
    changes: dict[str, object], algorithms: list[str], problem: str
) -> dict[str, dict[str, Any]]:
    """Each training algorithm gets the settings that it has. One that none has is refused."""
    chosen = {}
    for algorithm in (name for name in algorithms if name in ALGORITHMS):
        policy = (
            {"policy": changes["policy"]}
            if algorithm == "maskable-ppo" and "policy" in changes
            else {}
        )
        names = settings_for(algorithm, problem, policy)
        usable = {
            *names,
            *(old for old, new in RENAMED.items() if new in names),
            *(name for name in OPTIONAL if _takes(algorithm, problem, policy, changes, name)),
        }
        own = {
            name: value for name, value in changes.items() if name in usable and name != "policy"
        } | policy
        read = settings_for(algorithm, problem, own)  # a cell's name depends on the spelling
        chosen[algorithm] = {name: read[RENAMED.get(name, name)] for name in own}
    for name in changes:
        if not any(name in own for own in chosen.values()):
            raise unknown(
                "setting",
                name,
                {key: None for algorithm in chosen for key in settings_for(algorithm, problem, {})},
            )
    return chosen
