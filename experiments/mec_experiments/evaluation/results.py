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
from mec_gym.markup import html_table
from mec_gym.schema.instances import Instances

FORMAT = 1
FILE_NAME = "results.json"
LEARNED = "learned"
SHIPPED = {LEARNED: None, "learned-general": "general", "learned-raw": "raw"}
"""The solvers that are one greedy pass of a shipped policy, with the end of its file's name. That
of `learned` depends on the scenario."""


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
        return self.kind == "policy" or self.name.partition(",")[0] in SHIPPED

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
    """What `compare` found: a row for each solver and policy, on the same instances.

    Attributes:
        problem: The problem's name.
        scenario: The scenario's.
        overrides: The parameters that differ from the scenario's.
        source: The name of the benchmark set, or the seed of the instances.
        offset: Of shape (instances,): the part of each objective that no decision changes, and that
            gaps leave out.
        rows: The expert's comes first. A row has a `name`, an `objective` of shape (seeds,
            instances) in the problem's unit, and the `seconds` of processor time for an instance.
        instances: The instances, unless they are very many or the results come from a file.
        solutions: Likewise, each row's `Solution` by name.
    """

    problem: str
    scenario: str
    overrides: dict[str, Any]
    source: str
    offset: Array
    rows: list[Row]
    instances: Instances[Any] | None = None
    solutions: dict[str, Solution] = field(default_factory=dict)

    def __repr__(self) -> str:
        names = ", ".join(row.name for row in self.rows)
        return f"<Results on {len(self.offset)} {self.problem} instances: {names}>"

    def _repr_html_(self) -> str:
        return _as_html(self)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "task"}

    @functools.cached_property
    def task(self) -> Problem[Any]:
        """The problem itself."""
        return mec_gym.get_problem(self.problem)

    def row(self, name: str) -> Row:
        """One row.

        Args:
            name: That of a solver or a policy.
        """
        for row in self.rows:
            if row.name == name:
                return row
        raise unknown("row", name, [row.name for row in self.rows])

    def gaps(self, row: Row, reference: Array) -> Array:
        """A row's gaps as fractions, of shape (seeds, instances); NaN where either side is
        infeasible.

        Args:
            row: From `row`.
            reference: Objectives of shape (instances,).
        """
        return relative_gap(row.objective, reference, self.offset, self.task.maximise)

    def lead(self, name: str, over: str) -> Estimate:
        """How much better one row's objective is than another's on the same instances, in the
        problem's unit. The result has the mean `value`, and the ends `low` and `high` of its 95%
        interval.

        Args:
            name: The first row's.
            over: The second row's.
        """
        pair = self.row(name).objective, self.row(over).objective
        return paired_difference(*(pair if self.task.maximise else pair[::-1]))

    def summary(self) -> list[dict[str, Any]]:
        """A dictionary for each row, with its `name`, mean `objective`, share of `infeasible`
        results, `seconds` for an instance, and the problem's metrics. `gap` is the mean gap to
        the expert as a fraction, with the 95% interval from `gap_low` to `gap_high`.
        """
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
        """Write the file that `load_results` reads.

        Args:
            path: A JSON file.
        """
        document = {name: getattr(self, name) for name in _STORED} | {
            "rows": [r.as_document() for r in self.rows]
        }
        write_json(path, plain({"format": FORMAT, "version": mec_gym.__version__} | document))


@dataclass(frozen=True)
class Study:
    """What `compare` found at each value of one parameter. `study[10]` gives the `Results` at 10.

    Attributes:
        parameter: Its name.
        values: Its values.
        results: The `Results` for each.
    """

    parameter: str
    values: list[Any]
    results: list[Results]

    def _repr_html_(self) -> str:
        return _as_html(self)

    def __getitem__(self, value: Any) -> Results:
        names = [str(own) for own in self.values]
        if str(value) not in names:
            raise unknown(f"value of {self.parameter}", value, names)
        return self.results[names.index(str(value))]

    def summary(self) -> list[dict[str, Any]]:
        """`Results.summary` at every value. Each line also has the parameter's name and value."""
        return [
            {"parameter": self.parameter, "value": value, self.parameter: value} | line
            for value, results in zip(self.values, self.results, strict=True)
            for line in results.summary()
        ]


_STORED = ("problem", "scenario", "overrides", "source", "offset", "rows")


def _as_html(results: Results | Study) -> str:
    from mec_experiments.reports.summary import tables_of

    table = tables_of(results)[0]
    return html_table(table.title, table.columns, table.rows, table.notes)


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
    """Read stored results.

    Args:
        path: A `results.json`, or the folder of a report.
    """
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
