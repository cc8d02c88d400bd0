"""A comparison or a study as tables, with the notes that a reader needs."""

import math
from typing import Any

from mec_experiments.evaluation.results import Results, Study, is_flat
from mec_experiments.evaluation.rows import Row
from mec_experiments.evaluation.scoring import MEAN
from mec_experiments.evaluation.statistics import Estimate, over_runs, rests_on_few
from mec_experiments.reports.notes import mark_notes, notes_by_point, notes_of
from mec_experiments.reports.tables import (
    FEW,
    Table,
    duration,
    interval,
    percent,
    share_text,
    starred,
)
from mec_gym.api.problem import Problem


def gap_name(task: Problem[Any], reference: str) -> str:
    """What a gap is called. It names its metric where that is not the printed objective."""
    return f"{task.gap_title + ' ' if task.gap_title else ''}gap to {reference}"


def seeds_of(row: Row) -> str:
    """The number of training seeds behind a row."""
    return str(len(row.objective)) if row.learned or len(row.objective) > 1 else "-"


def describe(results: Results, without: str = "") -> str:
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


def main_table(results: Results, brief: bool = False) -> Table:
    """Each row's objective, gap, infeasible share and time. A `brief` one has the same columns for
    any results."""
    task, lines, reference = results.task, [], results.rows[0].objective[0]
    best = None if brief else results.best
    zero = not brief and (reference == results.offset).any()
    for row, line in zip(results.rows, results.summary(), strict=True):
        pairs = row.objective - reference  # NaN where either is infeasible
        gap = Estimate(line["gap"], line["gap_low"], line["gap_high"])
        cells = [
            row.name,
            starred(_shown(task, line["objective"]), row.objective),
            starred(interval(gap, line["few_instances"]), pairs),
            starred(percent(line["gap_median"]), pairs),
        ]
        if zero:
            cells.append(starred(_shown(task, line["difference"]), pairs))
        if best is not None:
            cells.append(starred(percent(line["gap_to_best"]), row.objective - best))
        offloaded = starred(percent(line.get("offloaded", math.nan), 0), row.objective)
        cells += [share_text(line["infeasible"]), offloaded, duration(line["seconds"])]
        lines.append([*cells, seeds_of(row)])
    columns = ["name", task.title, f"{gap_name(task, results.rows[0].name)} [95%]", "median"]
    columns += ["difference"] if zero else []
    columns += [] if best is None else [gap_name(task, "best")]
    columns += ["infeasible", "offloaded", "time", "seeds"]
    better = (
        f"{'Higher' if task.maximise else 'Lower'} {task.title} is better, and a positive gap "
        "is worse. Time is processor time for each instance."
    )
    return Table(
        describe(results), columns, lines, [better, *mark_notes(lines), *notes_of(results)]
    )


def _shown(task: Problem[Any], value: float) -> str:
    return "-" if math.isnan(value) else task.show(value + 0.0)


def tables_of(results: Results | Study) -> list[Table]:
    """The main table, then those of further metrics and of outcomes, if the problem has any."""
    if isinstance(results, Study):
        return [_study_table(results), *map(main_table, results.results)]
    tables, names = (
        [main_table(results)],
        [name for name in results.rows[0].metrics if name != "offloaded"],
    )
    for title, own in (
        ("Further metrics, as means over instances", [n for n in names if not n.startswith(MEAN)]),
        ("Outcomes, as means over users or tasks", [n for n in names if n.startswith(MEAN)]),
    ):
        cells = [
            [row.name, *(starred(_number(row.metrics.get(name)), row.objective) for name in own)]
            for row in results.rows
        ]
        columns = ["name", *(name.removeprefix(MEAN) for name in own)]
        tables += [Table(title, columns, cells, mark_notes(cells))] if own else []
    return tables


def _number(value: float | None) -> str:
    return "-" if value is None or math.isnan(value) else f"{value:.4g}"


def _study_table(study: Study) -> Table:
    """The objective of each row at each value."""
    task, cells = study.results[0].task, dict[str, list[str]]()
    for k, results in enumerate(study.results):
        for row in results.rows:
            estimate = over_runs(row.objective)
            value, low, high = map(
                _number, estimate.at_least(-math.inf if (row.objective < 0).any() else 0)
            )
            few = FEW if low != high and rests_on_few(row.objective) else ""
            text = value if low == "-" else f"{value} [{low}, {high}]{few}"
            line = cells.setdefault(row.name, ["-"] * (len(study.values) + 1))
            line[k], line[-1] = starred(text, row.objective), seeds_of(row)
    notes = [
        f"The mean {task.title}{f' in {task.unit}' if task.unit else ''}, with its 95% "
        f"interval. {'Higher' if task.maximise else 'Lower'} is better."
    ]
    labels = [f"{study.parameter}={value}" for value in study.values]
    rows = [[name, *line] for name, line in cells.items()]
    notes += mark_notes(rows) + notes_by_point(list(zip(labels, study.results, strict=True)))
    for name, weights in changing_weights(study).items():
        notes.append(f"{name} is not one network at all values: it is {' or '.join(weights)}.")
    if is_flat(study.results):
        notes.append(f"{study.parameter} has no effect here.")
    title = describe(study.results[0], study.parameter)
    return Table(title, ["name", *labels, "seeds"], rows, notes)


def changing_weights(study: Study) -> dict[str, list[str]]:
    """The rows for which the package chose other networks at other values, with those networks."""
    weights: dict[str, dict[str, None]] = {}
    for row in (row for results in study.results for row in results.rows):
        if row.kind != "policy" and "weights" in row.ran:
            weights.setdefault(row.name, {})[row.ran["weights"]] = None
    return {name: list(own) for name, own in weights.items() if len(own) > 1}
