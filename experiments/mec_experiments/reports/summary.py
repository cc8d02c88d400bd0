"""A comparison or a study as tables, with the notes that a reader needs."""

import math
from typing import Any

import numpy as np

from mec_experiments.evaluation.results import Results, Row, Study
from mec_experiments.evaluation.scoring import MEAN
from mec_experiments.evaluation.statistics import Estimate, over_runs
from mec_experiments.reports.tables import Table, duration, interval, percent, share_text, starred
from mec_gym.api.problem import Problem

STAR_NOTE = (
    "* leaves out infeasible results: a mean covers a row's feasible instances, and a gap those "
    "where the reference is feasible too."
)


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


def main_table(results: Results) -> Table:
    """Each row's objective, gap, infeasible share and time."""
    task, lines = results.task, []
    best = next((row.objective[0] for row in results.rows if row.name == "best"), None)
    for row, line in zip(results.rows, results.summary(), strict=True):
        gaps = results.gaps(row, results.rows[0].objective[0])
        gap = Estimate(line["gap"], line["gap_low"], line["gap_high"])
        objective = "-" if math.isnan(line["objective"]) else task.show(line["objective"])
        to_best = (
            [] if best is None else [starred(percent(line["gap_to_best"]), results.gaps(row, best))]
        )
        lines.append(
            [
                row.name,
                starred(objective, row.objective),
                starred(interval(gap), gaps),
                starred(percent(line["gap_median"]), gaps),
                *to_best,
                share_text(line["infeasible"]),
                starred(percent(line.get("offloaded", math.nan), 0), row.objective),
                duration(line["seconds"]),
                seeds_of(row),
            ]
        )
    columns = ["name", task.title, f"{gap_name(task, results.rows[0].name)} [95%]", "median"]
    columns += [] if best is None else [gap_name(task, "best")]
    columns += ["infeasible", "offloaded", "time", "seeds"]
    return Table(describe(results), columns, lines, _notes(results))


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
        notes = [STAR_NOTE] * any(np.isnan(row.objective).any() for row in results.rows)
        columns = ["name", *(name.removeprefix(MEAN) for name in own)]
        tables += [Table(title, columns, cells, notes)] * bool(own)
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
            text = value if low == "-" else f"{value} [{low}, {high}]"
            line = cells.setdefault(row.name, ["-"] * (len(study.values) + 1))
            line[k], line[-1] = starred(text, row.objective), seeds_of(row)
    notes = [
        f"The mean {task.title}{f' in {task.unit}' if task.unit else ''}, with its 95% "
        f"interval. {'Higher' if task.maximise else 'Lower'} is better."
    ]
    notes += [STAR_NOTE] * any(cell.endswith("*") for line in cells.values() for cell in line)
    columns = ["name", *(f"{study.parameter}={value}" for value in study.values), "seeds"]
    rows = [[name, *line] for name, line in cells.items()]
    return Table(describe(study.results[0], study.parameter), columns, rows, notes)


def _verdict(results: Results, row: Row, control: Row) -> str:
    lead = results.lead(row.name, control.name)
    if math.isnan(lead.low):
        return f"has too few feasible results to be judged against {control.name}"
    verb = "beats" if lead.low > 0 else "loses to" if lead.high < 0 else "cannot be told from"
    value, low, high = map(results.task.show, lead)
    partial = np.isnan(row.objective).any() or np.isnan(control.objective).any()
    return (
        f"{verb} {control.name}{' where both are feasible' * bool(partial)} (lead {value} "
        f"[{low}, {high}])"
    )


def problem_notes(results: Results) -> list[str]:
    """What the problem has to say about these rows and their gaps."""
    task, names = results.task, [row.name for row in results.rows]
    notes = [
        task.notes[key] for key in dict.fromkeys([results.scenario, *names]) if key in task.notes
    ]
    if task.gap_title:
        notes.insert(
            0,
            f"Gaps are taken on the {task.gap_title} alone, not on the {task.title} that is "
            f"printed.",
        )
    return notes


def _notes(results: Results) -> list[str]:
    task = results.task
    notes = [
        f"{'Higher' if task.maximise else 'Lower'} {task.title} is better, and a positive gap "
        "is worse. Time is processor time for each instance."
    ]
    notes += [STAR_NOTE] * any(np.isnan(row.objective).any() for row in results.rows)
    controls = [row for row in results.rows if row.name in ("random", "all-local", "tuned-rule")]
    for row in results.rows:
        never = np.flatnonzero(np.isnan(row.objective).all(axis=1)) + 1
        if len(never) and len(row.objective) > 1:
            notes.append(
                f"{row.name}: seed {', '.join(map(str, never))} of its {len(row.objective)}, "
                "counted from 1, is never feasible, so the row has no interval."
            )
        if row.kind == "policy" and controls and ", best of" not in row.name:
            verdicts = (_verdict(results, row, control) for control in controls)
            notes.append(f"{row.name} {', and '.join(verdicts)}.")
    if task.hybrid:
        notes.append(
            "Every row is scored under the interference of the powers that it really uses."
        )
    if not task.shaped:
        notes.append(
            f"The algorithms and shipped policies of {task.family[-1]} pursue its objective, "
            f"and are "
            "scored by this one. Every choice gets that problem's allocation."
        )
    return notes + problem_notes(results)
