"""What a reader of a table must be told: what ran, and how far its figures can be trusted."""

import math
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from mec_experiments.tables.rows import FUTURE, INVALID, NO_BOUND, PRESENT, Row, mean_of
from mec_experiments.tables.scores import Scores
from mec_experiments.tables.statistics import rests_on_few
from mec_experiments.tables.table import FEW, OVER, share_text
from mec_gym.core.scenario import NOISE
from mec_gym.core.scoring import as_losses
from mec_gym.core.solver import BOUND
from mec_gym.declared.model import windows_of

Naming = Callable[[Row], str]

STAR_NOTE = (
    "* leaves out infeasible results: a mean covers a row's feasible instances, and a gap those "
    "where the reference is feasible too."
)
FEW_NOTE = (
    f"{FEW} A few instances cause most of this mean, or none differs, so its interval may be too "
    "narrow. More instances mend that."
)
_SEES = {
    PRESENT: "These see only the present and the past",
    FUTURE: "These may see the future",
    "unknown": "These are given the whole instance, and so perhaps the future",
}
_CONTROLS = ("random", "all-local", "tuned-rule")


def mark_notes(cells: Iterable[Sequence[str]]) -> list[str]:
    """The meaning of each mark that these lines of a table have. Their first cells are names."""
    figures = [cell for line in cells for cell in line[1:]]
    marks = {
        "*": STAR_NOTE,
        FEW: FEW_NOTE,
        OVER: f"{OVER} exceeds a limit of the model, so it has no gap.",
    }
    return [note for mark, note in marks.items() if any(mark in cell for cell in figures)]


def _title(row: Row) -> str:
    return row.title


def ran_notes(results: Scores, name: Naming = _title) -> list[str]:
    """What ran in each row, wherever that is not obvious."""
    notes = []
    for row in results.rows:
        if "note" in row.ran and ", best of" not in row.name:
            notes.append(f"{name(row)} {row.ran['note']}.")
        if (invalid := row.metrics.get(INVALID, 0)) > 0:
            notes.append(
                f"{share_text(invalid)} of the actions of {name(row)} were masked, and the first "
                "legal one was taken in their place."
            )
    scored = (f"{name(r)} {r.ran['evaluations']:,}" for r in results.rows if "evaluations" in r.ran)
    if counts := ", ".join(scored):
        notes.append(f"Choices scored for an instance: {counts}. NAME@5 scores five times as many.")
    return notes


def _time_notes(results: Scores, name: Naming) -> list[str]:
    """What each row may see, and how many windows of a trace lie behind the table."""
    seeing = {kind: [name(r) for r in results.rows if r.ran.get("sees") == kind] for kind in _SEES}
    notes = [f"{_SEES[kind]}: {', '.join(names)}." for kind, names in seeing.items() if names]
    notes, first = [" ".join(notes)] if notes else [], results.rows[0]
    for row in (r for r in results.rows if (r.name, r.kind) == (BOUND, "solver")):
        if "sees" in row.ran and not row.ran.keys() & {"withdrawn", "estimate"}:
            notes.append(
                f"{name(row)} is no policy: no causal one can beat it on average, though it may on "
                "an episode."
            )
    notes += [f"No bound: {row.ran[NO_BOUND]}." for row in results.rows if NO_BOUND in row.ran]
    if any("withdrawn" in row.ran for row in results.rows):
        notes.append(f"Gaps refer to {name(first)}.")
    if not results.bears_shares(first.objective[0]):
        notes.append(
            f"{name(first)} is near zero, or has another sign than the best row, so no share of it "
            "means anything. The difference takes the place of the gap."
        )
    if first.ran.get("over_limit"):
        notes.append(f"Gaps refer to {name(first)}, which exceeds a limit itself.")
    if results.task._traceable_noise() and NOISE in results.overrides:
        scenario = results.task.scenario(results.scenario, **results.overrides)
        notes.append(
            f"The episodes share the {len(windows_of(scenario, 'test'))} test windows of a trace, "
            "so intervals do not cover other windows. Planners assume the model's own noise."
        )
    return notes


def row_notes(results: Scores, name: Naming = _title) -> list[str]:
    """The facts that a reader needs about the rows."""
    kinds = (ran_notes, _zero_notes, _seed_notes, _time_notes)
    return [note for kind in kinds for note in kind(results, name)]


def notes_by_point(
    points: Sequence[tuple[str, Scores]], notes: Callable[[Scores], list[str]] = row_notes
) -> list[str]:
    """The notes of several comparisons. Each stands once, with the points at which it holds."""
    places: dict[str, list[str]] = {}
    for label, results in points:
        for note in notes(results):
            places.setdefault(note, []).append(label)
    return [
        note if len(labels) == len(points) else f"At {'; '.join(labels)}: {note}"
        for note, labels in places.items()
    ]


def _zero_notes(results: Scores, name: Naming) -> list[str]:
    reference = results.rows[0]
    if not (zero := int((reference.objective[0] == results.offset).sum())):
        return []
    return [
        f"{name(reference)} scores 0 on {zero:,} of {len(results.offset):,} instances. No share of "
        "0 exists, so gaps leave those out; a difference covers them."
    ]


def _seed_notes(results: Scores, name: Naming) -> list[str]:
    notes = []
    for row in results.rows:
        never = np.flatnonzero(np.isnan(row.objective).all(axis=1)) + 1
        if len(never) and len(row.objective) > 1:
            notes.append(
                f"{name(row)}: seed {', '.join(map(str, never))} of its {len(row.objective)}, "
                "counted from 1, is never feasible, so the row has no interval."
            )
    return notes


def verdict(results: Scores, name: str, rival: str) -> str:
    """How one row fares against another, by the paired interval of its lead."""
    for row in (row for row in map(results.row, (name, rival)) if row.ran.get("over_limit")):
        return f"is not ranked against {rival}, since {row.name} exceeds a limit"
    lead = results.lead(name, rival)
    if math.isnan(lead.low):
        return f"has too few feasible results to be judged against {rival}"
    verb = "beats" if lead.low > 0 else "loses to" if lead.high < 0 else "cannot be told from"
    value, low, high = map(results.task.show, lead)
    leads = results.row(name).objective - results.row(rival).objective.mean(axis=0)
    where = " where both are feasible" if np.isnan(leads).any() else ""
    few = ", on a few instances" if leads.any() and rests_on_few(leads) else ""
    return f"{verb} {rival}{where} (lead {value} [{low}, {high}]{few})"


def _verdicts(results: Scores, row: Row) -> str:
    """Against the controls from the strongest on, until one is beaten: the weaker tell nothing."""
    names = (*_CONTROLS, *getattr(results.task, "controllers", ()))
    controls = [r for r in results.rows if r.name in names and r.kind == "solver"]
    controls = [r for r in controls if not (r.ran.get("over_limit") or row.ran.get("over_limit"))]
    controls.sort(key=lambda r: float(as_losses(results.task, np.array(mean_of(r.objective)))))
    verdicts = []
    for control in controls:
        verdicts.append(verdict(results, row.name, control.name))
        if verdicts[-1].startswith("beats"):
            break
    return ", and ".join(verdicts)


def problem_notes(results: Scores) -> list[str]:
    """What the problem has to say about these rows and their gaps. A note on a solver holds only
    where that solver is the usual one."""
    problem = results.task
    names = [row.name for row in results.rows if row.kind == "solver" and "note" not in row.ran]
    keys = dict.fromkeys([results.scenario, problem.origin.action, *names])
    notes = [problem.notes[key] for key in keys if key in problem.notes]
    if problem.gap_title:
        printed = f"not on the {problem.title} that is printed"
        notes.insert(0, f"Gaps are taken on the {problem.gap_title} alone, {printed}.")
    if problem.origin.variant is not None:
        notes.append(
            f"The algorithms and shipped policies of {problem.family[-1]} pursue its objective, "
            "and are scored by this one. A policy or a search gets the powers and times that are "
            "best for that objective, while an algorithm that sets its own keeps them. So no row "
            "is a proven optimum or a bound."
        )
    return notes


def notes_of(results: Scores) -> list[str]:
    """All notes of a comparison's main table, but for those on its marks."""
    notes = row_notes(results)
    for row in results.rows:
        if (
            row.kind == "policy"
            and ", best of" not in row.name
            and (said := _verdicts(results, row))
        ):
            notes.append(f"{row.name} {said}.")
    return notes + problem_notes(results)
