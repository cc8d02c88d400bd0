"""A comparison or a study as tables, with the notes that a reader needs."""

import math
from collections.abc import Sequence

from mec_experiments.tables.notes import mark_notes, notes_by_point, notes_of
from mec_experiments.tables.rows import INVALID, MEAN, Row
from mec_experiments.tables.scores import Scores, is_flat
from mec_experiments.tables.statistics import Estimate, over_runs, rests_on_few
from mec_experiments.tables.table import (
    FEW,
    OVER,
    Table,
    duration,
    interval,
    percent,
    share_text,
    starred,
)
from mec_gym.api.problem import Problem
from mec_gym.core.solver import BOUND
from mec_gym.kernels.arrays import Data


def gap_name(problem: Problem[Data], reference: str) -> str:
    """What a gap is called. It names its metric where that is not the printed objective."""
    return f"{problem.gap_title + ' ' if problem.gap_title else ''}gap to {reference}"


def seeds_of(row: Row) -> str:
    """The number of training seeds behind a row."""
    return str(len(row.objective)) if row.learned or len(row.objective) > 1 else "-"


def invalid_text(row: Row) -> str:
    """The share of a policy's actions that were replaced."""
    return share_text(row.metrics.get(INVALID, math.nan))


def needs_differences(results: Scores) -> bool:
    """Whether some gaps do not exist, since no share of their reference does."""
    reference = results.rows[0].objective[0]
    return bool((reference == results.offset).any()) or not results.bears_shares(reference)


def describe(results: Scores, without: str = "") -> str:
    """What was compared on what."""
    changes = "".join(
        f", {k}={v}" if isinstance(v, str | int | float) else f", own {k}"
        for k, v in results.overrides.items()
        if k != without
    )
    return (
        f"{results.problem}, {results.scenario}{changes}: {len(results.offset)} instances, "
        f"{results.source}"
    )


def main_table(results: Scores, brief: bool = False) -> Table:
    """Each row's objective, gap, infeasible share and time. A `brief` one has the same columns for
    any results."""
    problem, lines, reference = results.task, [], results.rows[0].objective[0]
    best = None if brief else results.best
    zero = not brief and needs_differences(results)
    invalid = not brief and any(INVALID in row.metrics for row in results.rows)
    for row, line in zip(results.rows, results.summary(), strict=True):
        pairs = row.objective - reference  # NaN where either is infeasible
        gap = Estimate(line["gap"], line["gap_low"], line["gap_high"])
        cells = [
            row.title,
            starred(_shown(problem, line["objective"]), row.objective),
            starred(interval(gap, line["few_instances"]), pairs),
            starred(percent(line["gap_median"]), pairs),
        ]
        if row.ran.get("over_limit"):
            cells[1:] = [cells[1] + OVER, "-", "-"]
        if row.name == BOUND and "withdrawn" in row.ran:
            cells[1] = "withdrawn"
        if zero:
            cells.append(starred(_shown(problem, line["difference"]), pairs))
        if best is not None:
            to_best = math.nan if row.ran.get("over_limit") else line["gap_to_best"]
            cells.append(starred(percent(to_best), row.objective - best))
        offloaded = starred(percent(line.get("offloaded", math.nan), 0), row.objective)
        cells += [share_text(line["infeasible"]), *([invalid_text(row)] if invalid else [])]
        lines.append([*cells, offloaded, duration(line["seconds"]), seeds_of(row)])
    columns = ["name", problem.title, f"{gap_name(problem, results.rows[0].name)} [95%]", "median"]
    columns += ["difference"] if zero else []
    columns += [] if best is None else [gap_name(problem, "best")]
    columns += [
        "infeasible",
        *(["invalid actions"] if invalid else []),
        "offloaded",
        "time",
        "seeds",
    ]
    better = (
        f"{'Higher' if problem.maximise else 'Lower'} {problem.title} is better, and a positive "
        "gap is worse. Time is processor time for each instance."
    )
    return Table(
        describe(results), columns, lines, [better, *mark_notes(lines), *notes_of(results)]
    )


def _shown(problem: Problem[Data], value: float) -> str:
    return "-" if math.isnan(value) else problem.show(value + 0.0)


def metric_tables(results: Scores) -> list[Table]:
    """The tables of further metrics and of outcomes, if the problem has any."""
    tables, names = [], list({name: None for row in results.rows for name in row.metrics})
    names = [name for name in names if name not in ("offloaded", INVALID)]  # in the main table
    over = results.task._outcome_axes
    for title, own in (
        ("Further metrics, as means over instances", [n for n in names if not n.startswith(MEAN)]),
        (f"Outcomes, as means over {over}", [n for n in names if n.startswith(MEAN)]),
    ):
        cells = [
            [row.title, *(starred(_number(row.metrics.get(name)), row.objective) for name in own)]
            for row in results.rows
        ]
        columns = ["name", *(name.removeprefix(MEAN) for name in own)]
        tables += [Table(title, columns, cells, mark_notes(cells))] if own else []
    return tables


def _number(value: float | None) -> str:
    return "-" if value is None or math.isnan(value) else f"{value:.4g}"


def study_table(parameter: str, values: Sequence[object], points: Sequence[Scores]) -> Table:
    """The objective of each row at each value."""
    problem, cells = points[0].task, dict[str, list[str]]()
    for k, results in enumerate(points):
        for row in results.rows:
            estimate = over_runs(row.objective)
            value, low, high = map(
                _number, estimate.at_least(-math.inf if (row.objective < 0).any() else 0)
            )
            few = FEW if low != high and rests_on_few(row.objective) else ""
            text = value if low == "-" else f"{value} [{low}, {high}]{few}"
            text += OVER if row.ran.get("over_limit") else ""
            line = cells.setdefault(row.title, ["-"] * (len(values) + 1))
            line[k], line[-1] = starred(text, row.objective), seeds_of(row)
    notes = [
        f"The mean {problem.title}{f' in {problem.unit}' if problem.unit else ''}, with its 95% "
        f"interval. {'Higher' if problem.maximise else 'Lower'} is better."
    ]
    labels = [f"{parameter}={value}" for value in values]
    rows = [[name, *line] for name, line in cells.items()]
    notes += mark_notes(rows) + notes_by_point(list(zip(labels, points, strict=True)))
    for name, weights in changing_weights(points).items():
        notes.append(f"{name} is not one network at all values: it is {' or '.join(weights)}.")
    if is_flat(points):
        notes.append(f"{parameter} has no effect here.")
    title = describe(points[0], parameter)
    return Table(title, ["name", *labels, "seeds"], rows, notes)


def changing_weights(points: Sequence[Scores]) -> dict[str, list[str]]:
    """The rows for which the package chose other networks at other values, with those networks."""
    weights: dict[str, dict[str, None]] = {}
    for row in (row for results in points for row in results.rows):
        if row.kind != "policy" and "weights" in row.ran:
            weights.setdefault(row.name, {})[row.ran["weights"]] = None
    return {name: list(own) for name, own in weights.items() if len(own) > 1}
