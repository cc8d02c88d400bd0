"""The rows of a comparison, with their gaps and leads."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

import mec_gym
from mec_experiments.tables.rows import PRESENT, Row, mean_of
from mec_experiments.tables.statistics import (
    Estimate,
    over_runs,
    paired_difference,
    rests_on_few,
)
from mec_gym.api.problem import Problem
from mec_gym.api.scoring import bears_shares, gaps_to
from mec_gym.core.sequential import is_bound
from mec_gym.core.solver import BOUND, PROOF_TOLERANCE
from mec_gym.errors import unknown
from mec_gym.kernels.arrays import Array, Arrays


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
    def task(self) -> Problem[Arrays]:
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
        bound = any(np.array_equal(own.objective[0], reference) for own in self._bounds())
        if bound and not self.bears_shares(reference):
            return np.full(row.objective.shape, np.nan)
        return gaps_to(row.objective, reference, self.offset, self.task.maximise, bound)

    def _bounds(self) -> list[Row]:
        return [row for row in self.rows if row.kind == "solver" and is_bound(self.task, row.name)]

    def bears_shares(self, reference: Array) -> bool:
        """False for a bound of which no share means anything: near zero, or of another sign.

        Args:
            reference: Objectives of shape (instances,).
        """
        bounds = self._bounds()
        means = [mean_of(row.objective) for row in self.rows if not any(row is b for b in bounds)]
        if not means or not any(np.array_equal(b.objective[0], reference) for b in bounds):
            return True
        return bears_shares(reference, (max if self.task.maximise else min)(means))

    def check_references(self) -> None:
        """Withdraw a bound or `dp` that a causal row within the limits beats beyond sampling error.
        Gaps then no longer refer to it."""
        rivals = [r for r in self.rows if r.ran.get("sees") == PRESENT]
        rivals = [r for r in rivals if not r.ran.get("over_limit")]
        for k, row in reversed(list(enumerate(self.rows))):
            if row.kind != "solver" or row.name not in (BOUND, "dp") or "withdrawn" in row.ran:
                continue
            least = 10 * PROOF_TOLERANCE * abs(mean_of(row.objective))
            leads = {r.name: self.lead(r.name, row.name) for r in rivals if r is not row}
            leads = {name: lead for name, lead in leads.items() if lead.low > least}
            if leads:
                name = max(leads, key=lambda own: leads[own].value)
                value, low, high = map(self.task.show, leads[name])
                what = "is no true bound" if row.name == BOUND else "is not the optimum here"
                note = f"{what}, and is withdrawn: {name} beats it by {value} [{low}, {high}]"
                self.rows[k] = replace(row, ran=row.ran | {"withdrawn": True, "note": note})
        self.rows.sort(key=lambda row: "withdrawn" in row.ran)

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
        `tuned_for`, a search's `evaluations`, a policy's share of `invalid_actions`, the
        largest `excess` over a limit, and a `note` on whatever is not obvious.
        """
        best, reference = self.best, self.rows[0].objective[0]
        model, lines, proven = self.task, [], bool(self.rows[0].ran.get("proven"))
        exact = "exact" in model.solvers and model.solver("exact").run is model.solver("expert").run
        for row in self.rows:
            gaps = self.gaps(row, reference)
            if row.name == BOUND and "withdrawn" in row.ran:
                gaps = gaps * np.nan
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
