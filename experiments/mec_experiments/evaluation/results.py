"""The results of a comparison, and their file."""

import functools
import json
import math
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

import mec_gym
from mec_experiments.evaluation.rows import Row, mean_of
from mec_experiments.evaluation.statistics import (
    Estimate,
    over_runs,
    paired_difference,
    rests_on_few,
)
from mec_gym.api.problem import Problem, relative_gap
from mec_gym.core.solver import PROOF_TOLERANCE, Solution
from mec_gym.errors import unknown
from mec_gym.files.atomic import plain, write_json
from mec_gym.kernels.arrays import Array
from mec_gym.markup import html_table
from mec_gym.schema.instances import Instances

FORMAT = 2
"""Format 2 adds each row's `ran`, and the file of a study."""
FILE_NAME = "results.json"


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

    def __str__(self) -> str:
        return _first_table(self).text()

    def _repr_html_(self) -> str:
        return _as_html(self)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "task"}

    @functools.cached_property
    def task(self) -> Problem[Any]:
        """The problem itself."""
        return mec_gym.get_problem(self.problem)

    @property
    def best(self) -> Array | None:
        """The objectives of the solver "best", if it played."""
        rows = (row for row in self.rows if (row.name, row.kind) == ("best", "solver"))
        return next((row.objective[0] for row in rows), None)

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
        infeasible, and where the reference is zero.

        Args:
            row: From `row`.
            reference: Objectives of shape (instances,).
        """
        gaps = relative_gap(row.objective, reference, self.offset, self.task.maximise)
        return np.where(reference == self.offset, np.nan, gaps)

    def rests_on_few(self, row: Row, reference: Array, proven: bool = False) -> bool:
        """Whether a row's mean gap rests on so few instances that its interval cannot be trusted.

        Args:
            row: From `row`.
            reference: Objectives of shape (instances,).
            proven: Whether the reference is proven optimal.
        """
        itself = np.shares_memory(row.objective, reference) or (proven and row.ran.get("proven"))
        return not itself and rests_on_few(self.gaps(row, reference))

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
        the expert as a fraction, with the 95% interval from `gap_low` to `gap_high`. It is
        not to be trusted if `few_instances` is true. It leaves out the instances whose reference is
        zero; `difference` is how much worse the row is on average, in the problem's unit.

        Where they apply, it also has the `weights` that played, the setting that a baseline was
        `tuned_for`, a search's `evaluations`, and a `note` on whatever is not obvious.
        """
        best, reference = self.best, self.rows[0].objective[0]
        task, lines, proven = self.task, [], bool(self.rows[0].ran.get("proven"))
        exact = "exact" in task.solvers and task.solver("exact").run is task.solver("expert").run
        for row in self.rows:
            gaps = self.gaps(row, reference)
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
                    "difference": mean_of(
                        (row.objective - reference) * (-1 if task.maximise else 1)
                    ),
                    "few_instances": self.rests_on_few(row, reference, proven),
                    **row.ran,
                    **row.metrics,
                }
            )
        return lines

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the file that `load_results` reads.

        Args:
            path: A JSON file.
        """
        document = {name: getattr(self, name) for name in STORED} | {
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

    def __str__(self) -> str:
        return _first_table(self).text()

    def _repr_html_(self) -> str:
        return _as_html(self)

    def __getitem__(self, value: Any) -> Results:
        names = [str(own) for own in self.values]
        if str(value) not in names:
            raise unknown(f"value of {self.parameter}", value, names)
        return self.results[names.index(str(value))]

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write the files that `load_results` reads.

        Args:
            folder: It gets a `results.json`, which lists one more for each value.
        """
        names = [plain_name(f"{k}-{self.parameter}-{v}") for k, v in enumerate(self.values)]
        for name, results in zip(names, self.results, strict=True):
            results.save(Path(folder, POINTS, name, FILE_NAME))
        values = json.loads(json.dumps(plain(self.values), default=str))
        study = {"parameter": self.parameter, "values": values, POINTS: names}
        write_json(
            Path(folder, FILE_NAME), {"format": FORMAT, "version": mec_gym.__version__} | study
        )

    def summary(self) -> list[dict[str, Any]]:
        """`Results.summary` at every value. Each line also has the parameter's name and value."""
        return [
            {"parameter": self.parameter, "value": value, self.parameter: value} | line
            for value, results in zip(self.values, self.results, strict=True)
            for line in results.summary()
        ]


POINTS = "points"
STORED = ("problem", "scenario", "overrides", "source", "offset", "rows")


def _first_table(results: Results | Study) -> Any:
    from mec_experiments.reports.summary import tables_of

    return tables_of(results)[0]


def _as_html(results: Results | Study) -> str:
    table = _first_table(results)
    return html_table(table.title, table.columns, table.rows, table.notes)


def gap_estimate(gaps: Array, to_best: bool) -> Estimate:
    """The mean gap. Where the reference is the best known result and nothing here beats it, the
    interval ends at zero."""
    unbeaten = to_best and not (gaps < -10 * PROOF_TOLERANCE).any()
    return over_runs(gaps).at_least(0.0 if unbeaten else -math.inf)


def plain_name(text: str) -> str:
    """A text as the name of a folder."""
    return re.sub(r"[^\w.-]+", "_", text)[:80]


def is_flat(points: Sequence[Results]) -> bool:
    """Whether there are several comparisons, and each row has the same results in all."""
    first = {row.name: row.objective for row in points[0].rows}
    return len(points) > 1 and all(
        np.array_equal(row.objective, first.get(row.name, row.objective), equal_nan=True)
        for results in points[1:]
        for row in results.rows
    )
