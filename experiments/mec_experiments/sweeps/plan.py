"""A sweep file, and the cells that its grid expands to."""

import dataclasses
import hashlib
import itertools
import json
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import mec_gym
from mec_agents.records.config import ALGORITHMS, settings_for
from mec_gym.core.problem import COUNT, SEED
from mec_gym.errors import InputError, unknown, within
from mec_gym.files.documents import check_format, check_keys, read_document, tidy_keys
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
)


@dataclass(frozen=True)
class Cell:
    """One piece of work. It is plain data with every file read in, so a worker needs no disk."""

    problem: str
    scenario: str
    overrides: dict[str, Any]
    count: int
    algorithm: str
    seed: int
    settings: dict[str, Any]
    label: str
    error: str = ""  # why its scenario could not be built

    @property
    def name(self) -> str:
        """A folder name that changes with anything that could change the result."""
        content = json.dumps(
            [dataclasses.asdict(self) | {"label": ""}, mec_gym.__version__], sort_keys=True
        )
        return (
            f"{self.problem}-{self.algorithm}-{self.seed}"
            f"-{hashlib.sha256(content.encode()).hexdigest()[:12]}"
        )


def _listed(value: Any) -> list[Any]:
    values = value if isinstance(value, list) else [value]
    if not values:
        raise InputError("a list of the grid is empty")
    return values


def _section(document: dict[str, Any], name: str) -> dict[str, Any]:
    if not isinstance(document.get(name) or {}, dict):
        raise InputError(f"{name}: give names with values")
    return tidy_keys(document.get(name) or {})


def read_sweep(path: Path) -> list[Cell]:
    """The cells of a sweep. Each point of the grid starts with its expert, which gaps refer to."""
    document = read_document(path, SETTINGS_FILE_BYTES)
    with within(path):
        check_keys(document, _KEYS, ["problems", "algorithms"])
        check_format(document.get("format", FORMAT), FORMAT)
        with within("seeds"):
            seeds = list(
                dict.fromkeys(int(SEED.read(seed)) for seed in _listed(document.get("seeds", 0)))
            )
        with within("count"):
            count = int(COUNT.read(document.get("count", 200)))
        problems = [mec_gym.get_problem(name) for name in _listed(document["problems"])]
        scenarios, algorithms = _listed(document.get("scenarios")), _listed(document["algorithms"])
        grid = {name: _listed(values) for name, values in _section(document, "parameters").items()}
        axes = (problems, scenarios, algorithms, seeds, *grid.values())
        at_most("the number of cells", math.prod(map(len, axes)), MOST_CELLS)
        known = list(
            dict.fromkeys(
                [*ALGORITHMS, "expert", "learned", *(s for p in problems for s in p.solvers)]
            )
        )
        for algorithm in algorithms:
            if algorithm not in known:
                raise unknown("algorithm", algorithm, known)
        settings = _settings_by_algorithm(
            _section(document, "settings"), algorithms, problems[0].name
        )

        cells = []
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
            base = Cell(problem.name, "", {}, count, problem.expert, 0, {}, label)
            try:
                chosen = _scenario(problem, scenario, point, path.parent)
                base = dataclasses.replace(base, scenario=chosen.name, overrides=chosen.overrides)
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
                for name, seed in itertools.product(others, seeds)
            ]
        if all(cell.error for cell in cells):
            raise InputError(cells[0].error)
        return cells


def _scenario(problem: Any, scenario: Any, point: dict[str, Any], folder: Path) -> Any:
    """A point's scenario. Paths in a sweep file are relative to that file."""
    specs = problem.parameter_specs()
    point = {
        k: folder / v if isinstance(specs.get(k), Table) and isinstance(v, str) else v
        for k, v in point.items()
    }
    is_file = (
        isinstance(scenario, str) and scenario not in problem.scenarios and Path(scenario).suffix
    )
    return problem.scenario(folder / scenario if is_file else scenario, **point)


def _settings_by_algorithm(
    changes: dict[str, Any], algorithms: list[str], problem: str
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
        own = {
            name: value for name, value in changes.items() if name in names and name != "policy"
        } | policy
        chosen[algorithm] = {name: settings_for(algorithm, problem, own)[name] for name in own}
    for name in changes:
        if not any(name in own for own in chosen.values()):
            raise unknown(
                "setting",
                name,
                {key: None for algorithm in chosen for key in settings_for(algorithm, problem, {})},
            )
    return chosen
