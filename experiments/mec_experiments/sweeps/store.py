"""The folder of a sweep's cells, and which of them need not run again."""

from pathlib import Path
from typing import Any

import mec_gym
from mec_agents.records.algorithms import ALGORITHMS
from mec_agents.records.run_settings import settings_for
from mec_agents.records.training_kinds import training_of
from mec_agents.runs.loading import read_weights
from mec_experiments.evaluation.loading import load_results
from mec_experiments.evaluation.methods import code_digest, is_own_code
from mec_experiments.evaluation.results import FILE_NAME
from mec_experiments.sweeps.cell import Cell
from mec_gym.api.problem import Problem
from mec_gym.api.scoring import split_budget
from mec_gym.core.fingerprints import behaviour_digest, digest_of
from mec_gym.core.scenario import Scenario
from mec_gym.errors import InputError, notice
from mec_gym.files.atomic import write_file
from mec_gym.files.outputs import replacement, settle
from mec_gym.kernels.arrays import Data

_STAMP = "inputs.txt"
# Releases without stamps chose the weights of the first two wrongly, and had a weaker `best`.
_CORRECTED = ("learned", "tuned-rule", "best")


def setting_digest(problem: Problem[Data], scenario: Scenario) -> str:
    """`Cell.setting`. It is empty where this package's code and the cell's name say it all."""
    parts: list[Any] = []
    if scenario.name not in problem.presets:
        parts.append(problem.scenarios[scenario.name])
    if not problem.origin.built_in:
        family = [mec_gym.get_problem(name) for name in problem.family]
        variants = filter(None, (member.origin.variant for member in family))
        parts += [variant.definition.fingerprint() for variant in variants]
        parts.append(behaviour_digest(problem, scenario))
    return digest_of(parts) if parts else ""


def _can_be_reused(cell: Cell) -> bool:
    """A user's function or solver can read anything, so it always runs again."""
    problem = mec_gym.get_problem(cell.problem)
    if cell.external is not None:
        return cell.external.is_file and is_own_code(problem, "expert")
    if cell.algorithm not in ALGORITHMS:
        return is_own_code(problem, cell.algorithm)
    if "network" in cell.settings:
        return False
    settings = settings_for(cell.algorithm, cell.problem, cell.settings)
    teachers = training_of(problem).teachers(cell.algorithm, settings, cell.settings)
    return all(is_own_code(problem, name) for name in teachers)


class Store:
    """Beside its results, a cell's folder holds a stamp: a digest of the code and of the user's
    definitions that gave them. Results with another stamp are left as they are."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        folder.mkdir(parents=True, exist_ok=True)

    def folder_of(self, cell: Cell) -> Path:
        """Where a cell's results are, or belong."""
        first, stamp = self._folder / cell.name, _stamp_of(cell)
        settle(first)
        if (first / _STAMP).is_file():
            fits = (first / _STAMP).read_bytes() == stamp.encode()
        else:
            solver = split_budget(mec_gym.get_problem(cell.problem), cell.algorithm)[0]
            plain = not cell.setting and solver not in _CORRECTED
            fits = plain or not (first / FILE_NAME).exists()
        return first if fits else self._folder / f"{cell.name}-{stamp}"

    def is_finished(self, cell: Cell) -> bool:
        """Whether a cell's results are there, whole, and sure to hold."""
        settle(folder := self.folder_of(cell))
        if not (folder / FILE_NAME).exists() or not _can_be_reused(cell):
            return False
        try:
            load_results(folder)
            if cell.external is None and cell.algorithm in ALGORITHMS:
                read_weights(folder)
        except InputError as error:
            notice(f"{error}. This cell runs again.")
            return False
        if not (folder / _STAMP).exists():
            self.save(cell, {})
        return True

    def save(self, cell: Cell, files: dict[str, bytes]) -> None:
        """Keep what a cell sent back."""
        folder = self.folder_of(cell)
        with replacement(folder, old=[folder / Path(name).name for name in files]) as new:
            for name, content in {_STAMP: _stamp_of(cell).encode(), **files}.items():
                write_file(new / Path(name).name, content)


def _stamp_of(cell: Cell) -> str:
    return digest_of(code_digest(), cell.setting)
