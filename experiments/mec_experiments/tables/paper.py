"""The table of a comparison or a study as a paper prints it."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from mec_experiments.tables.latex import latex_table
from mec_experiments.tables.legend import Legend
from mec_experiments.tables.notes import mark_notes, notes_by_point, problem_notes, row_notes
from mec_experiments.tables.rows import INVALID, Row, mean_of
from mec_experiments.tables.scores import Scores
from mec_experiments.tables.statistics import Estimate, over_runs, rests_on_few
from mec_experiments.tables.summary import (
    changing_weights,
    describe,
    gap_name,
    invalid_text,
    needs_differences,
    seeds_of,
)
from mec_experiments.tables.table import FEW, OVER, duration, interval, percent, share_text, starred
from mec_gym.core.solver import BOUND
from mec_gym.views.lettering import prefix_for, sentence_case


class _Unit:
    """The prefix that all objectives of a table share."""

    def __init__(self, points: Sequence[Scores]) -> None:
        problem, means = points[0].task, [mean_of(p.rows[0].objective) for p in points]
        size = max((abs(mean) for mean in means if not math.isnan(mean)), default=0.0)
        self._factor, unit = prefix_for(size, problem.unit)
        self.suffix = f" ({unit})" if unit else ""
        self._decimals = max(0, 3 - math.floor(math.log10(size / self._factor))) if size else 2

    def text(self, value: float, fewer: int = 0) -> str:
        value, decimals = value / self._factor, max(0, self._decimals - fewer)
        if abs(value) >= 1e5 or decimals > 6:
            return f"{value:.3g}"
        decimals = 0 if abs(value) >= 1000 else decimals
        return "-" if math.isnan(value) else f"{round(value, decimals) + 0.0:.{decimals}f}"


def _marked(text: str, row: Row) -> str:
    if row.name == BOUND and "withdrawn" in row.ran:
        return "withdrawn"
    return starred(text, row.objective) + (OVER if row.ran.get("over_limit") else "")


def _facts(results: Scores, legend: Legend) -> list[str]:
    """The notes on the rows that are shown, and on the reference."""
    rows = [r for k, r in enumerate(results.rows) if k == 0 or r.name in legend.order]
    shown = dataclasses.replace(results, rows=rows)
    return [*row_notes(shown, legend.name), *problem_notes(shown)]


def _better(results: Scores) -> str:
    return (
        f"{'Higher' if results.task.maximise else 'Lower'} {results.task.title} is better. "
        "Figures are means, and brackets hold their 95% intervals over "
        "instances and training seeds."
    )


def comparison_latex(results: Scores, legend: Legend) -> str:
    """Each row's objective, gap and time. A column that says nothing is left out."""
    problem, rows, unit = results.task, legend.rows(results), _Unit([results])
    lines = {line["name"]: line for line in results.summary()}
    reference, best = results.rows[0].objective[0], results.best

    def gap(row: Row) -> str:
        line = lines[row.name]
        estimate = Estimate(line["gap"], line["gap_low"], line["gap_high"])
        text = interval(estimate, line["few_instances"]).replace("%", "")
        return "-" if row.ran.get("over_limit") else starred(text, row.objective - reference)

    def to_best(row: Row) -> str:
        text = percent(lines[row.name]["gap_to_best"]).replace("%", "")
        return "-" if row.ran.get("over_limit") else starred(text, row.objective - best)

    def gap_title(name: str) -> str:
        return f"{sentence_case(gap_name(problem, name))} (%)"

    columns: dict[str, Any] = {
        "Method": legend.name,
        sentence_case(problem.title) + unit.suffix: lambda row: _marked(
            unit.text(lines[row.name]["objective"]), row
        ),
        gap_title(legend.name(results.rows[0])): gap,
    }
    if needs_differences(results):
        columns[f"Difference{unit.suffix}"] = lambda row: unit.text(lines[row.name]["difference"])
    if best is not None and results.rows[0].name != "best":
        columns[gap_title(legend.called("best").lower())] = to_best
    if any(lines[row.name]["infeasible"] for row in rows):
        columns["Infeasible"] = lambda row: share_text(lines[row.name]["infeasible"])
    if any(INVALID in row.metrics for row in rows):
        columns["Invalid actions"] = invalid_text
    columns |= {"CPU time": lambda row: duration(row.seconds), "Seeds": seeds_of}
    cells = [[cell(row) for cell in columns.values()] for row in rows]
    notes = [_better(results), "A positive gap is worse. Times are for one instance."]
    notes += [*mark_notes(cells), *_facts(results, legend)]
    label = f"{results.problem} {results.scenario}"
    return latex_table(f"Results on {describe(results)}", list(columns), cells, notes, label)


def study_latex(
    parameter: str, values: Sequence[object], points: Sequence[Scores], legend: Legend
) -> str:
    """Each row's objective at each value of a parameter."""
    problem, unit, cells = points[0].task, _Unit(points), dict[str, list[str]]()
    played = [row for results in points for row in legend.rows(results)]
    invalid = any(INVALID in row.metrics for row in played)
    for name in legend.order:
        rows = [next((r for r in results.rows if r.name == name), None) for results in points]
        own = [row for row in rows if row is not None]
        shares = [row.metrics[INVALID] for row in own if INVALID in row.metrics]
        cells[name] = [
            legend.name(own[0]),
            *("-" if row is None else _mean_text(row, unit) for row in rows),
            *([share_text(float(np.mean(shares))) if shares else "-"] if invalid else []),
            seeds_of(own[0]),
        ]
    labels = [f"{parameter} = {value}" for value in values]
    notes = [_better(points[0]), *mark_notes(cells.values())]
    notes += notes_by_point(list(zip(labels, points, strict=True)), lambda r: _facts(r, legend))
    for name in changing_weights(points).keys() & set(legend.order):
        notes.append(f"{cells[name][0]} is not the same network at all values.")
    columns = ["Method", *labels, *(["Invalid actions"] if invalid else []), "Seeds"]
    caption = f"{sentence_case(problem.title)}{unit.suffix} on {describe(points[0], parameter)}"
    label = f"{points[0].problem} {parameter}"
    return latex_table(caption, columns, list(cells.values()), notes, label)


def _mean_text(row: Row, unit: _Unit) -> str:
    estimate = over_runs(row.objective).at_least(-math.inf if (row.objective < 0).any() else 0)
    value, low, high = (unit.text(end, fewer=1) for end in estimate)
    few = FEW if low != high and rests_on_few(row.objective) else ""
    return _marked(value if low == "-" else f"{value} [{low}, {high}]{few}", row)
