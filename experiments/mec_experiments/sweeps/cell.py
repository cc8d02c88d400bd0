"""One piece of a sweep's work, and how a worker does it."""

import functools
import hashlib
import json
import re
import tempfile
import threading
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import mec_agents
import mec_gym
from mec_agents.records import storage
from mec_agents.records.config import ALGORITHMS
from mec_agents.runs.loading import is_function
from mec_experiments.evaluation.results import FILE_NAME, Results
from mec_experiments.evaluation.scoring import Tally, in_batches, policy_tally, solver_named
from mec_gym.api.problem import Problem
from mec_gym.api.variants import Variant
from mec_gym.core.catalogue import HYBRID
from mec_gym.errors import InputError
from mec_gym.files.modules import import_named

# SB3 seeds global generators, so a worker with several threads must train one cell at a time.
_ONE_AT_A_TIME = threading.Lock()
_NAMED_BY = ("problem", "scenario", "overrides", "count", "algorithm", "seed", "settings", "error")


class Guest(NamedTuple):
    """An outside policy: module:callable or a file's name, with that module's or file's bytes."""

    source: str
    content: bytes


def guest_from(source: str, trust: bool) -> Guest:
    """Load a policy once, so that a bad one stops the sweep at its start, and pack it."""
    mec_agents.load_policy(source, trust)
    path = Path(source)
    if is_function(source):
        module = import_named(source.partition(":")[0])
        file = getattr(module, "__file__", None)
        return Guest(source, Path(file).read_bytes() if file else b"")
    path = path / storage.WEIGHTS if path.is_dir() else path
    return Guest(f"policy{path.suffix}", path.read_bytes())


def variants_of(problem: Problem[Any]) -> tuple[Variant, ...]:
    """What a worker must register, in order, to know a problem."""
    family = (
        mec_gym.get_problem(name) for name in reversed(problem.family) if not name.endswith(HYBRID)
    )
    return tuple(member.definition for member in family if hasattr(member, "definition"))


@dataclass(frozen=True)
class Cell:
    """It holds every table, policy file and variant that it needs, so a worker needs no disk."""

    problem: str
    scenario: str
    overrides: dict[str, Any]
    count: int
    algorithm: str
    seed: int
    settings: dict[str, Any]
    label: str
    error: str = ""  # why its scenario could not be built
    guest: Guest | None = None
    variants: tuple[Variant, ...] = ()

    @functools.cached_property
    def name(self) -> str:
        """A folder name that changes with anything that could change the result."""
        parts: list[Any] = [
            {key: getattr(self, key) for key in _NAMED_BY} | {"label": ""},
            mec_gym.__version__,
        ]
        parts += [variant.fingerprint() for variant in self.variants]
        if self.guest:
            parts += [self.guest.source, hashlib.sha256(self.guest.content).hexdigest()]
        digest = hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()
        algorithm = re.sub(r"[^\w.+@ -]", "_", self.algorithm)[:60]
        return f"{self.problem}-{algorithm}-{self.seed}-{digest[:12]}"


class Outcome(NamedTuple):
    """What a cell sends back: its files by name, or why it failed."""

    files: dict[str, bytes]
    error: str = ""


def _policy(cell: Cell, folder: Path) -> Any:
    """The cell's outside policy, or the one that it trains; none for a solver."""
    if cell.guest is not None and is_function(cell.guest.source):
        return mec_agents.load_policy(cell.guest.source)
    if cell.guest is not None:
        (folder / cell.guest.source).write_bytes(cell.guest.content)
        return mec_agents.load_policy(folder / cell.guest.source, trust=True)  # `guest_from` asked
    if cell.algorithm not in ALGORITHMS:
        return None
    mec_agents.train(
        cell.problem,
        folder,
        scenario=cell.scenario,
        overrides=cell.overrides,
        algo=cell.algorithm,
        seed=cell.seed,
        settings=cell.settings,
        progress=False,
    )
    return mec_agents.load_policy(folder)


def _score(cell: Cell, folder: Path) -> Results:
    problem, policy = mec_gym.get_problem(cell.problem), _policy(cell, folder)
    scenario = problem.scenario(cell.scenario, **cell.overrides)
    if policy is None:
        run = solver_named(cell.problem, cell.algorithm, cell.scenario, seed=cell.seed, threads=1)
        tally = Tally(cell.algorithm, "solver", run)
    elif (
        problem.for_action(policy.form(problem, problem.generate(1, scenario).data).action).name
        != problem.name
    ):
        raise InputError(
            "a hybrid policy changes how all rows are scored; "
            f"sweep the problem '{problem.name}{HYBRID}'"
        )
    else:
        tally = policy_tally(cell.algorithm, "policy", policy)
    offsets = []
    for batch in in_batches(problem, problem.batches(cell.count, scenario, 0, "test")):
        tally.add(batch)
        offsets.append(problem.offset(batch.data))
    return Results(
        cell.problem,
        cell.scenario,
        cell.overrides,
        "seed 0",
        np.concatenate(offsets),
        [tally.row()],
    )


def run_cell(cell: Cell) -> Outcome:
    """Train if need be, then score on the instances that all cells of the point share."""
    try:
        with _ONE_AT_A_TIME, tempfile.TemporaryDirectory() as scratch:
            for variant in cell.variants:
                known = variant.name in mec_gym.list_problems()
                if not known or variant not in variants_of(mec_gym.get_problem(variant.name)):
                    mec_gym.register_variant(**vars(variant))
            folder = Path(scratch)
            _score(cell, folder).save(folder / FILE_NAME)
            kept = (storage.CONFIG, storage.CURVE, storage.WEIGHTS, FILE_NAME)  # the results last
            return Outcome(
                {name: (folder / name).read_bytes() for name in kept if (folder / name).exists()}
            )
    except InputError as error:
        return Outcome({}, str(error))
    except Exception as error:  # reported with its cell, while the others go on
        return Outcome({}, repr(error))
