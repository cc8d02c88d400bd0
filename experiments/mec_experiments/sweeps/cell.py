"""One piece of a sweep's work, and how a worker does it."""

import dataclasses
import functools
import hashlib
import os
import pickle
import re
import tempfile
import threading
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import cloudpickle
import numpy as np

import mec_agents
import mec_gym
from mec_agents.players.actors import as_policy
from mec_agents.records import storage
from mec_agents.records.config import ALGORITHMS
from mec_agents.runs.loading import is_function
from mec_experiments.evaluation.comparison import source_of
from mec_experiments.evaluation.methods import named_method, policy_method
from mec_experiments.evaluation.results import FILE_NAME, Results
from mec_experiments.evaluation.scoring import Tally, in_batches
from mec_gym.core.catalogue import HYBRID
from mec_gym.core.fingerprints import digest_of
from mec_gym.core.portable import Packed
from mec_gym.errors import InputError

# SB3 seeds global generators, so a worker with several threads must train one cell at a time.
_ONE_AT_A_TIME = threading.Lock()
_NAMED_BY = ("problem", "scenario", "overrides", "count", "algorithm", "seed", "settings", "error")


class Guest(NamedTuple):
    """An outside policy. `source` is module:callable, or the name of a file with this `content`; or
    nothing, and the content is a pickle of a live policy. `origin` is what the user gave."""

    source: str
    content: bytes
    origin: str = ""

    @property
    def is_file(self) -> bool:
        """Whether its content is all that its results depend on."""
        return bool(self.source and self.content)


def guest_from(source: Any, trust: bool) -> Guest:
    """Load a policy once, so that a bad one stops the sweep at its start, and pack it."""
    if not isinstance(source, str | os.PathLike):
        return Guest("", _pickled(as_policy(source)))
    mec_agents.load_policy(source, trust)
    if is_function(source):
        return Guest(str(source), b"", str(source))
    path = Path(source) / storage.WEIGHTS if Path(source).is_dir() else Path(source)
    return Guest(f"policy{path.suffix}", path.read_bytes(), str(source))


def _pickled(policy: Any) -> bytes:
    try:
        return cloudpickle.dumps(policy)
    except Exception as error:  # a user's object can raise anything
        raise InputError(f"it cannot be sent to a worker ({error}); save it to a file") from None


@dataclass(frozen=True)
class Cell:
    """It holds every table, policy file and registration that it needs, so a worker needs no
    disk."""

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
    registrations: Packed | None = None
    setting: str = ""
    """A digest of what the problem does in this scenario, if a user has defined either."""

    @functools.cached_property
    def name(self) -> str:
        """A folder name that changes with what was asked for."""
        parts: list[Any] = [
            {key: getattr(self, key) for key in _NAMED_BY} | {"label": ""},
            mec_gym.__version__,
        ]
        if self.guest:
            parts += [self.guest.source, hashlib.sha256(self.guest.content).hexdigest()]
        algorithm = re.sub(r"[^\w.+@ -]", "_", self.algorithm)[:60]
        return f"{self.problem}-{algorithm}-{self.seed}-{digest_of(*parts)}"


class Outcome(NamedTuple):
    """What a cell sends back: its files by name, or why it failed."""

    files: dict[str, bytes]
    error: str = ""


def _policy(cell: Cell, folder: Path) -> Any:
    """The cell's outside policy, or the one that it trains; none for a solver."""
    if (guest := cell.guest) is not None:
        if not guest.source:
            return pickle.loads(guest.content)
        if guest.is_file:
            (folder / guest.source).write_bytes(guest.content)
        source = folder / guest.source if guest.is_file else guest.source
        policy = mec_agents.load_policy(source, trust=True)  # `guest_from` asked
        policy.source = guest.origin
        return policy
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
    policy = mec_agents.load_policy(folder)
    policy.source = cell.name
    return policy


def _score(cell: Cell, folder: Path) -> Results:
    problem, policy = mec_gym.get_problem(cell.problem), _policy(cell, folder)
    scenario = problem.scenario(cell.scenario, **cell.overrides)
    first = problem.generate(1, dataclasses.replace(scenario, ranges={}))  # the largest
    if policy is None:
        options: dict[str, Any] = {"seed": cell.seed, "threads": 1}
        method = named_method(problem, cell.algorithm, scenario, first.sizes, **options)
    elif problem.for_action(policy.form(problem, first.data).action).name != problem.name:
        raise InputError(
            "a hybrid policy changes how all rows are scored; "
            f"sweep the problem '{problem.name}{HYBRID}'"
        )
    else:
        method = policy_method(policy)
    tally, offsets = Tally(cell.algorithm, "solver" if policy is None else "policy", method), []
    for batch in in_batches(problem, problem.batches(cell.count, scenario, 0, "test")):
        tally.add(batch)
        offsets.append(problem.offset(batch.data))
    source = source_of(scenario, 0)
    return Results(
        cell.problem, cell.scenario, cell.overrides, source, np.concatenate(offsets), [tally.row()]
    )


def run_cell(cell: Cell) -> Outcome:
    """Train if need be, then score on the instances that all cells of the point share."""
    try:
        with _ONE_AT_A_TIME, tempfile.TemporaryDirectory() as scratch:
            if cell.registrations is not None:
                cell.registrations.register()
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
