"""Every solver, shipped policy and entry on the sets of the benchmark."""

import dataclasses
import math
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import mec_gym
from mec_agents.runs.loading import shipped_path
from mec_experiments.evaluation.comparison import Comparison
from mec_experiments.evaluation.loading import load_results
from mec_experiments.evaluation.methods import code_digest, is_own_code
from mec_experiments.evaluation.results import Results
from mec_experiments.evaluation.selection import check_name
from mec_experiments.tables.rows import LEARNED, SHIPPED, Row
from mec_gym.api.problem import Problem
from mec_gym.benchmark.sets import Benchmark, set_path
from mec_gym.core.fingerprints import digest_of
from mec_gym.core.sequential import Rule
from mec_gym.core.solver import BOUND
from mec_gym.errors import InputError, notice, within
from mec_gym.kernels.arrays import Data

GENERAL_SEARCHES = ("anneal", "genetic", "swarm")
_QUICK = ("best@0.001", "best@0.01", "best@0.1", "anneal@0.001", "anneal@0.01")
_BUDGETS = ("@0.001", "@0.01", "@0.1", "")
_SAMPLES = 16
PLOTTED = 200
"""The first so many instances of a set are those of the plots, which hold the slow searches."""
_SOURCE = re.compile(r"benchmark v\d+/(.+)")


class Standing(NamedTuple):
    """A set, and every row's results on it."""

    frozen: Benchmark
    results: Results


def is_search(name: str) -> bool:
    """Whether a row is one of the searches, at any budget."""
    return name.partition("@")[0] in ("exact", "best", *GENERAL_SEARCHES)


def planners_of(problem: Problem[Data]) -> list[str]:
    """The rules that search at every step, and would take hours on a whole set."""
    slow = (n for n, own in problem.solvers.items() if isinstance(own, Rule) and not own.usual)
    return [name for name in slow if name != "best"]  # which is one of the others, or a rule


class Standings:
    """`entries` may be of any version, since a set keeps its instances. With `keep`, each set's
    results are stored in that folder, and are read from it again while the code is the same."""

    def __init__(
        self, entries: Sequence[Path], version: int, searches: bool, keep: Path | None
    ) -> None:
        self.version, self._searches, self._keep = version, searches, keep
        self._entries: list[tuple[Path, str, Results]] = []
        for path in entries:
            entry = load_results(path)
            if not (match := _SOURCE.fullmatch(getattr(entry, "source", ""))):
                raise InputError(
                    f"{path}: these results are not on the benchmark; run compare with --benchmark"
                )
            title, _, size = match[1].removeprefix(f"{entry.problem}-").rpartition("-x")
            if not set_path(entry.problem, title, int(size), version).is_file():
                raise InputError(
                    f"{path}: version {version} of the benchmark has no set {match[1]}"
                )
            self._entries.append((path, match[1], entry))
        if keep is not None and (kept := len(list(keep.glob(f"*-{code_digest()}.json")))):
            notice(f"{keep}: {kept:,} results of this code are there, and are used again.")

    def of_set(self, name: str, scenario: str, size: int = 1, shift: str | None = None) -> Standing:
        """All rows on one set."""
        frozen = mec_gym.load_benchmark(name, scenario, size, self.version, shift)
        problem, sizes = mec_gym.get_problem(name), frozen.instances.sizes
        solvers = [s for s in problem.solvers if not is_search(s) and s not in planners_of(problem)]
        if frozen.reference in (BOUND, "dp"):  # the bound is stored, and `myopic` is slow
            solvers = [s for s in solvers if s not in (BOUND, "myopic")]
        if frozen.reference == "best":
            if size == 1 and not shift:  # elsewhere its time explodes
                solvers.append("exact")
            if problem.solver("best").run is not problem.solver("expert").run:
                solvers += _QUICK
            solvers += GENERAL_SEARCHES if self._searches and not shift else ()
        solvers = [s for s in solvers if not problem.solver(s.partition("@")[0]).why_not(sizes)]
        solvers += [LEARNED] * shipped_path(name, scenario).is_file()
        results = self._played(frozen, solvers, _SAMPLES)
        if frozen.reference == BOUND:
            results.rows.append(Row(BOUND, "solver", frozen.bound[None], math.nan, {}))
        if others := self._other_policies(name):
            rows = self._played(frozen, others, 1).rows
            results.rows.extend(row for row in rows if row.name in others)
        for path, title, entry in self._entries:
            if title == frozen.name.partition("/")[2]:
                self._add(path, entry, Standing(frozen, results))
        results.check_references()
        return Standing(frozen, results)

    def at_budgets(self, standing: Standing) -> Standing:
        """A set's first instances, with the searches at more budgets and every policy sampled."""
        frozen, results = standing
        if frozen.reference != "best":
            return standing
        frozen, rows = (
            first_of(frozen, PLOTTED),
            {r.name: r for r in rows_on_first(results, PLOTTED)},
        )
        problem = results.task
        names = [*GENERAL_SEARCHES, *["best"] * ("best@0.1" in rows)]
        solvers = [name + budget for name in names for budget in _BUDGETS]
        solvers = [s for s in solvers if s not in rows] + self._other_policies(problem.name)
        more = self._played(frozen, solvers, _SAMPLES)
        rows = {row.name: row for row in more.rows if row.kind != "control"} | rows
        return Standing(frozen, dataclasses.replace(more, rows=list(rows.values())))

    def _other_policies(self, name: str) -> list[str]:
        shipped = (s for s, file in SHIPPED.items() if file and shipped_path(name, file).is_file())
        return list(shipped) if self.version > 1 else []

    def _played(self, frozen: Benchmark, solvers: list[str], samples: int) -> Results:
        def play() -> Results:
            problem = frozen.instances.problem
            return Comparison(
                problem, {}, None, {}, solvers, None, 0, frozen, samples, "expert"
            ).run(False)

        problem = mec_gym.get_problem(frozen.instances.problem)
        if self._keep is None or not all(is_own_code(problem, name) for name in solvers):
            return play()
        rows = digest_of(solvers, samples, len(frozen.best))
        name = f"{frozen.name.replace('/', '-')}-{rows}-{code_digest()}.json"
        return _kept(self._keep / name, play)

    @staticmethod
    def _add(path: Path, entry: Results, standing: Standing) -> None:
        frozen, results = standing
        if entry.offset.shape != results.offset.shape:
            raise InputError(f"{path}: it does not cover the whole set {frozen.name}")
        for row in (row for row in entry.rows if row.kind == "policy"):
            with within(path):
                check_name(row.name)
            if any(row.name == other.name for other in results.rows):
                raise InputError(f"{path}: {frozen.name} already has a row named '{row.name}'")
            results.rows.append(row)


def _kept(path: Path, play: Callable[[], Results]) -> Results:
    if not path.is_file():
        play().save(path)
    return load_results(path)


def first_of(frozen: Benchmark, count: int) -> Benchmark:
    """A set cut down to its first instances."""
    parts = ("instances", "best", "bound", "optimal")
    return dataclasses.replace(frozen, **{name: getattr(frozen, name)[:count] for name in parts})


def rows_on_first(results: Results, count: int) -> list[Row]:
    """The rows cut down to the first instances. Their times stay those of the whole set."""
    return [dataclasses.replace(row, objective=row.objective[:, :count]) for row in results.rows]


def with_planners(standing: Standing) -> Standing:
    """The days that the set's planners played, with a row for each of them."""
    frozen, results = standing
    count = min(len(planned.objective) for planned in frozen.planners.values())
    rows = rows_on_first(results, count) + [
        Row(name, "solver", planned.objective[None, :count], planned.seconds, {})
        for name, planned in frozen.planners.items()
    ]
    results = dataclasses.replace(results, rows=rows, offset=results.offset[:count])
    return Standing(first_of(frozen, count), results)
