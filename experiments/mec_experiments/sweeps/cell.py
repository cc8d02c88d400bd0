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
from mec_agents.players.decoding import as_policy
from mec_agents.records import storage
from mec_agents.records.algorithms import ALGORITHMS
from mec_agents.runs.loading import is_function
from mec_experiments.evaluation.accumulator import MetricAccumulator, in_batches
from mec_experiments.evaluation.comparison import source_of
from mec_experiments.evaluation.methods import named_method, policy_method
from mec_experiments.evaluation.results import FILE_NAME, Results
from mec_gym.api.streams import generate_batches
from mec_gym.api.variants import for_action
from mec_gym.core.fingerprints import digest_of
from mec_gym.errors import InputError
from mec_gym.registry.portable import Packed

# SB3 seeds global generators, so a worker with several threads must train one cell at a time.
_ONE_AT_A_TIME = threading.Lock()
_FIRST_RELEASE = "0.1.0"  # it is part of the names of stored cells, which must stay
_NAMED_BY = ("problem", "scenario", "overrides", "count", "algorithm", "seed", "settings", "error")


class ExternalPolicy(NamedTuple):
    """An outside policy. `source` is module:callable, or the name of a file with this `content`; or
    nothing, and the content is a pickle of a live policy. `origin` is what the user gave."""

    source: str
    content: bytes
    origin: str = ""

    @property
    def is_file(self) -> bool:
        """Whether its content is all that its results depend on."""
        return bool(self.source and self.content)


def pack_policy(source: object, trust: bool) -> ExternalPolicy:
    """Load a policy once, so that a bad one stops the sweep at its start, and pack it."""
    if not isinstance(source, str | os.PathLike):
        return ExternalPolicy("", _pickled(as_policy(source)))
    stored = mec_agents.load_policy(source, trust).stored
    if stored and "network" in stored.config.settings:  # whose class a worker may not find
        return ExternalPolicy("", _pickled(mec_agents.load_policy(source, trust)))
    if is_function(source):
        return ExternalPolicy(str(source), b"", str(source))
    path = Path(source) / storage.WEIGHTS if Path(source).is_dir() else Path(source)
    return ExternalPolicy(f"policy{path.suffix}", path.read_bytes(), str(source))


def _pickled(policy: object) -> bytes:
    try:
        return cloudpickle.dumps(policy)
    except Exception as error:  # a user's object can raise anything
        raise InputError(f"it cannot be sent to a worker ({error}); save it to a file") from None


@dataclass(frozen=True)
class Cell:
    """One run of a sweep. It holds all the files and registrations that it needs, so a worker needs
    no disk."""

    problem: str
    scenario: str
    overrides: dict[str, Any]
    count: int
    algorithm: str
    seed: int
    settings: dict[str, Any]
    label: str
    error: str = ""  # why its scenario could not be built
    external: ExternalPolicy | None = None
    registrations: Packed | None = None
    setting: str = ""
    """A digest of what the problem does in this scenario, if a user has defined either."""

    @functools.cached_property
    def name(self) -> str:
        """A folder name that changes with what was asked for."""
        parts: list[Any] = [
            {key: getattr(self, key) for key in _NAMED_BY} | {"label": ""},
            _FIRST_RELEASE,
        ]
        if self.external:
            parts += [self.external.source, hashlib.sha256(self.external.content).hexdigest()]
        algorithm = re.sub(r"[^\w.+@ -]", "_", self.algorithm)[:60]
        return f"{self.problem}-{algorithm}-{self.seed}-{digest_of(*parts)}"


class Outcome(NamedTuple):
    """What a cell sends back: its files by name, or why it failed."""

    files: dict[str, bytes]
    error: str = ""


def _policy(cell: Cell, folder: Path) -> Any:
    """The cell's outside policy, or the one that it trains; none for a solver."""
    if (external := cell.external) is not None:
        if not external.source:
            return pickle.loads(external.content)
        if external.is_file:
            (folder / external.source).write_bytes(external.content)
        source = folder / external.source if external.is_file else external.source
        policy = mec_agents.load_policy(source, trust=True)  # `pack_policy` asked
        policy.source = external.origin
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
    elif (scored := for_action(problem, policy.form(problem, first.data).action)) is not problem:
        raise InputError(
            f"a {scored.origin.action} policy changes how all rows are scored; sweep the problem "
            f"'{scored.name}'"
        )
    else:
        method = policy_method(policy)
    accumulator, offsets = (
        MetricAccumulator(cell.algorithm, "solver" if policy is None else "policy", method),
        [],
    )
    for batch in in_batches(problem, generate_batches(problem, cell.count, scenario, 0, "test")):
        accumulator.add(batch)
        offsets.append(problem.offset(batch.data))
    source = source_of(scenario, 0)
    return Results(
        cell.problem,
        cell.scenario,
        cell.overrides,
        source,
        np.concatenate(offsets),
        [accumulator.row()],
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
