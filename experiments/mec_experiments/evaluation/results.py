"""The results of a comparison, and their file."""

import dataclasses
import functools
import math
import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

import mec_gym
from mec_experiments.evaluation.statistics import Estimate, over_runs, paired_difference
from mec_gym.api.problem import Problem, relative_gap
from mec_gym.core.solver import PROOF_TOLERANCE, Solution
from mec_gym.errors import InputError, unknown, within
from mec_gym.files.atomic import plain, write_json
from mec_gym.files.documents import check_format, check_keys, read_document
from mec_gym.kernels.arrays import Array
from mec_gym.schema.instances import Instances

FORMAT = 1
FILE_NAME = "results.json"


@dataclass(frozen=True)
class Row:
    """One solver or policy. Its arrays have a line for each run, and a column for each instance."""

    name: str
    kind: str  # "solver", "policy" or "control"
    objective: Array
    seconds: float  # of processor time, for each instance
    metrics: dict[str, float]
    command: str = ""
    training_s: float = math.nan
    curves: list[list[list[float]]] = field(default_factory=list)  # steps and validation objective
    # These two are not stored: each metric by run and instance, and a sample of users' latencies.
    samples: dict[str, Array] = field(default_factory=dict)
    latency_s: Array | None = None

    @property
    def learned(self) -> bool:
        """Whether it is a policy, whose runs are seeds of its training."""
        return self.kind == "policy" or self.name.partition(",")[0] in ("learned", "learned-raw")

    @staticmethod
    def pooled(name: str, rows: list["Row"]) -> "Row":
        """One row for several runs of one method."""
        latencies = [row.latency_s for row in rows if row.latency_s is not None]
        return Row(
            name,
            rows[0].kind,
            np.vstack([row.objective for row in rows]),
            float(np.mean([row.seconds for row in rows])),
            {
                key: mean_of(np.array([row.metrics.get(key, math.nan) for row in rows]))
                for key in rows[0].metrics
            },
            rows[0].command,
            float(np.mean([row.training_s for row in rows])),
            [curve for row in rows for curve in row.curves],
            {key: np.vstack([row.samples[key] for row in rows]) for key in rows[0].samples},
            np.concatenate(latencies) if latencies else None,
        )

    @staticmethod
    def from_document(document: Any) -> "Row":
        """The row that a file holds."""
        row = Row(**document)
        return dataclasses.replace(
            row,
            name=str(row.name),
            objective=np.array(row.objective, np.float64, ndmin=2),
            seconds=_number(row.seconds),
            metrics={key: _number(value) for key, value in row.metrics.items()},
            training_s=_number(row.training_s),
        )

    def as_document(self) -> dict[str, Any]:
        """The row as a file holds it."""
        unstored = ("samples", "latency_s")
        return plain({name: value for name, value in vars(self).items() if name not in unstored})


def _number(value: Any) -> float:
    return math.nan if value is None else float(value)


@dataclass(frozen=True)
class Results:
    """Rows on the same instances. The first row is the expert."""

    problem: str
    scenario: str
    overrides: dict[str, Any]
    source: str  # the name of a benchmark set, or the seed of drawn instances
    offset: Array  # the part of each objective that gaps leave out
    rows: list[Row]
    instances: Instances[Any] | None = None  # these two are not stored, nor kept if very large
    solutions: dict[str, Solution] = field(default_factory=dict)

    @functools.cached_property
    def task(self) -> Problem[Any]:
        """The problem itself."""
        return mec_gym.get_problem(self.problem)

    def row(self, name: str) -> Row:
        """A row by name."""
        for row in self.rows:
            if row.name == name:
                return row
        raise unknown("row", name, [row.name for row in self.rows])

    def gaps(self, row: Row, reference: Array) -> Array:
        """Each run's gap on each instance; NaN where either side is infeasible."""
        return relative_gap(row.objective, reference, self.offset, self.task.maximise)

    def lead(self, name: str, over: str) -> Estimate:
        """How much better one row's objective is than another's, paired over instances."""
        pair = self.row(name).objective, self.row(over).objective
        return paired_difference(*(pair if self.task.maximise else pair[::-1]))

    def summary(self) -> list[dict[str, Any]]:
        """The lines of the table. Gaps are to the expert, and `gap_to_best` to the row `best`."""
        best = next((row.objective[0] for row in self.rows if row.name == "best"), None)
        task, lines = self.task, []
        exact = "exact" in task.solvers and task.solver("exact").run is task.solver("expert").run
        for row in self.rows:
            gaps = self.gaps(row, self.rows[0].objective[0])
            gap, paired = gap_estimate(gaps, exact), gaps[~np.isnan(gaps)]
            lines.append(
                {
                    "name": row.name,
                    "objective": mean_of(row.objective),
                    "gap": gap.value,
                    "gap_low": gap.low,
                    "gap_high": gap.high,
                    "gap_median": float(np.median(paired)) if len(paired) else math.nan,
                    "gap_to_best": math.nan if best is None else mean_of(self.gaps(row, best)),
                    "infeasible": float(np.isnan(row.objective).mean()),
                    "seconds": row.seconds,
                    "paired": len(paired),
                    "runs": len(row.objective),
                    **row.metrics,
                }
            )
        return lines

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the file that `load_results` reads."""
        document = {name: getattr(self, name) for name in _STORED} | {
            "rows": [r.as_document() for r in self.rows]
        }
        write_json(path, plain({"format": FORMAT, "version": mec_gym.__version__} | document))


@dataclass(frozen=True)
class Study:
    """A comparison at each value of one parameter. `study[10]` gives the results at 10."""

    parameter: str
    values: list[Any]
    results: list[Results]

    def __getitem__(self, value: Any) -> Results:
        names = [str(own) for own in self.values]
        if str(value) not in names:
            raise unknown(f"value of {self.parameter}", value, names)
        return self.results[names.index(str(value))]

    def summary(self) -> list[dict[str, Any]]:
        """The lines of every point, each with the parameter's name and value."""
        return [
            {"parameter": self.parameter, "value": value, self.parameter: value} | line
            for value, results in zip(self.values, self.results, strict=True)
            for line in results.summary()
        ]


_STORED = ("problem", "scenario", "overrides", "source", "offset", "rows")


def gap_estimate(gaps: Array, to_best: bool) -> Estimate:
    """The mean gap. Where the reference is the best known result and nothing here beats it, the
    interval ends at zero."""
    unbeaten = to_best and not (gaps < -10 * PROOF_TOLERANCE).any()
    return over_runs(gaps).at_least(0.0 if unbeaten else -math.inf)


def mean_of(values: Array) -> float:
    """The mean of the values that are not NaN."""
    known = values[~np.isnan(values)]
    return float(known.mean()) if len(known) else math.nan


def load_results(path: str | os.PathLike[str]) -> Results:
    """Read a `results.json`, or the one in a folder that `compare --out` wrote."""
    file = Path(path) / FILE_NAME if Path(path).is_dir() else Path(path)
    document = read_document(file)
    with within(file):
        check_format(document.get("format"), FORMAT)
        check_keys(document, ["format", "version", *_STORED], _STORED)
        mec_gym.get_problem(document["problem"])
        try:
            offset, rows = (
                np.array(document["offset"], np.float64),
                list(map(Row.from_document, document["rows"])),
            )
        except (TypeError, ValueError, AttributeError) as error:
            raise InputError(f"rows: the results are damaged ({error})") from None
        if not rows or any(row.objective.shape[1:] != offset.shape for row in rows):
            raise InputError("rows: every row needs one objective for each instance")
        return Results(
            document["problem"],
            document["scenario"],
            document["overrides"],
            str(document["source"]),
            offset,
            rows,
        )
