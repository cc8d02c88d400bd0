"""The rows of a comparison, with their gaps and leads."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

import mec_gym
from mec_experiments.tables.rows import Row, mean_of
from mec_experiments.tables.statistics import (
    Estimate,
    over_runs,
    paired_difference,
    rests_on_few,
)
from mec_gym.api.problem import Problem
from mec_gym.api.scoring import relative_gap
from mec_gym.core.sequential import is_bound
from mec_gym.core.solver import PROOF_TOLERANCE
from mec_gym.errors import unknown
from mec_gym.kernels.arrays import Array


@dataclass(frozen=True)
class Scores:
    """The figures of `Results`, which is all that a table needs."""

    problem: str
    scenario: str
    overrides: dict[str, Any]
    source: str
    offset: Array
    rows: list[Row]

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
        infeasible, and where the reference is zero. The bound of a problem over time holds only for
        the mean, so each difference from it is a share of its mean.

        Args:
            row: From `row`.
            reference: Objectives of shape (instances,).
        """
        bounds = (r for r in self.rows if r.kind == "solver" and is_bound(self.task, r.name))
        if any(np.array_equal(bound.objective[0], reference) for bound in bounds):
            mean = np.full(len(reference), reference.mean())
            row, reference = replace(row, objective=row.objective - reference + mean), mean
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
        model, lines, proven = self.task, [], bool(self.rows[0].ran.get("proven"))
        exact = "exact" in model.solvers and model.solver("exact").run is model.solver("expert").run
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
                        (row.objective - reference) * (-1 if model.maximise else 1)
                    ),
                    "few_instances": self.rests_on_few(row, reference, proven),
                    **({"over_limit": False} if getattr(self.task, "limits", None) else {}),
                    **row.ran,
                    **row.metrics,
                }
            )
        return lines


def gap_estimate(gaps: Array, to_best: bool) -> Estimate:
    """The mean gap. Where the reference is the best known result and nothing here beats it, the
    interval ends at zero."""
    unbeaten = to_best and not (gaps < -10 * PROOF_TOLERANCE).any()
    return over_runs(gaps).at_least(0.0 if unbeaten else -math.inf)


def is_flat(points: Sequence[Scores]) -> bool:
    """Whether there are several comparisons, and each row has the same results in all."""
    first = {row.name: row.objective for row in points[0].rows}
    return len(points) > 1 and all(
        np.array_equal(row.objective, first.get(row.name, row.objective), equal_nan=True)
        for results in points[1:]
        for row in results.rows
    )
