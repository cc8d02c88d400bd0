"""The leaderboard in short: a plot and a table for each problem, and every row in a CSV file."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

import mec_gym
from mec_experiments.evaluation.standings import Standing, is_search, with_planners
from mec_experiments.reports.headlines import SEEDS, SLACK, median_of
from mec_experiments.reports.ranking import per_decision
from mec_experiments.tables.rows import LEARNED, mean_of
from mec_experiments.tables.scores import gap_estimate
from mec_experiments.tables.statistics import Estimate
from mec_experiments.tables.summary import gap_name
from mec_experiments.tables.table import FEW, OVER, Table, duration, interval, percent, share_text
from mec_gym.benchmark.sets import Benchmark
from mec_gym.core.solver import BOUND
from mec_gym.declared.model import DeclaredModel
from mec_gym.files.atomic import write_csv

_AWAY, _AWAY_NOTE = "\u00a7", "and not on this setting"
_LOOSE = 1.0  # a bound that the best row misses by this gap tells no rows apart
_HEAD = f"""# Leaderboard

Each cell is a mean gap with its 95% interval, on version {{version}} of
[the benchmark](reference/sets.md). Lower is better. A table shows the paper's algorithm, the
trained policies, the best rule, and every rule that `learned` does not beat. It also has the best
search in up to twice the time of `learned`, and the quickest that beats it.
[The CSV file]({{link}}) has every row, with medians, larger sizes and shifts.

A star marks a mean that leaves out infeasible results, {FEW} one that rests on a few instances,
{OVER} a row that exceeds a limit, and {_AWAY} a policy that was trained on another scenario.

The columns are scenarios. The time is for an instance of the last one; on a declared model, for one
decision of all agents. `best@0.01` is the search `best` at a hundredth of its usual work.
In a plot, a search's line joins its budgets, and a policy's joins one pass to the best of 16
samples. Its scale is linear near zero, and ends at 1,000%. A hollow marker leaves out infeasible
results.
"""


class Line(NamedTuple):
    """A row on one set. Gaps are fractions, and `note` says whatever is not obvious of what ran."""

    problem: str
    set: str
    size: int
    instances: int
    name: str
    kind: str
    gap: float
    gap_low: float
    gap_high: float
    median: float
    infeasible: float
    seconds: float
    training_s: float
    seeds: int
    mark: str
    note: str


def _short(value: float, digits: int = 6) -> float:
    return float(f"{value:.{digits}g}")


def with_useful_reference(standing: Standing) -> Standing:
    """A set whose bound is too loose to rank by gets its best row as the reference."""
    frozen, results = standing
    rows = [r for r in results.rows if r.name != BOUND and not r.ran.get("over_limit")]
    if frozen.reference != BOUND or not rows:
        return standing
    best = min(rows, key=lambda row: mean_of(results.gaps(row, frozen.best)))
    if not mean_of(results.gaps(best, frozen.best)) > _LOOSE:
        return standing
    mean = best.objective.mean(axis=0)
    return Standing(dataclasses.replace(frozen, reference=best.name, best=mean), results)


def lines_of(standing: Standing, title: str, size: int = 1) -> list[Line]:
    """Every row of a set; and on the episodes that its planners played, those and the policies."""
    lines, whole = [], len(standing.frozen.best)
    declared = isinstance(standing.results.task, DeclaredModel)
    parts = [standing, *([with_planners(standing)] if standing.frozen.planners else [])]
    parts = list(map(per_decision, parts)) if declared else parts
    for (frozen, results), is_part in zip(parts, (False, True), strict=False):
        for row in results.rows:
            if row.name == BOUND or (is_part and not (row.learned or row.name in frozen.planners)):
                continue
            gaps, over = results.gaps(row, frozen.best), row.ran.get("over_limit")
            few = not declared and row.name != frozen.reference
            few = few and results.rests_on_few(row, frozen.best, all(frozen.optimal))
            figures = (*gap_estimate(gaps, frozen.reference == "best"), median_of(gaps))
            gap, low, high, median = (math.nan if over else round(x, 6) for x in figures)
            name = f"{title}, first {len(frozen.best)} of {whole}" if is_part else title
            lines.append(
                Line(
                    results.problem,
                    name,
                    size,
                    len(frozen.best),
                    row.name,
                    "policy" if row.learned else row.kind,
                    gap,
                    low,
                    high,
                    median,
                    _short(np.isnan(row.objective).mean()),
                    _short(row.seconds, 2),
                    _short(row.training_s, 2),
                    len(row.objective),
                    OVER if over else FEW if few else "",
                    str(row.ran.get("note") or ""),
                )
            )
    return lines


def _rank(line: Line) -> tuple[bool, float]:
    return line.infeasible > 0, math.inf if math.isnan(line.gap) else round(line.gap, 4)


def _shown(lines: Sequence[Line], expert: str) -> list[str]:
    """The rules and policies that one set adds to its problem's table."""
    policies = [x.name for x in lines if x.kind == "policy" and ", best of" not in x.name]
    solvers = (x for x in lines if x.kind == "solver" and x.name not in (expert, "dp"))
    rules = sorted((x for x in solvers if not is_search(x.name)), key=_rank)
    learned = next((x for x in lines if x.name == LEARNED and _AWAY_NOTE not in x.note), None)
    rivals = [x for x in rules if learned and not x.infeasible and x.gap_low <= learned.gap_high]
    return [expert, *(line.name for line in rules[:1] + rivals), *policies]


def _searches(named: Mapping[str, Line]) -> list[str]:
    """The best that is about as quick as `learned`, and the quickest that beats it."""
    if (learned := named.get(LEARNED)) is None:
        return []
    searches = [line for line in named.values() if is_search(line.name)]
    quick = sorted((x for x in searches if x.seconds <= SLACK * learned.seconds), key=_rank)
    better = sorted((x for x in searches if _rank(x) < _rank(learned)), key=lambda x: x.seconds)
    return [line.name for line in quick[:1] + better[:1]]


def _cell(line: Line | None) -> str:
    if line is None or line.mark == OVER:
        return "-" if line is None else OVER
    text = interval(Estimate(line.gap, line.gap_low, line.gap_high), line.mark == FEW)
    return text + "*" * bool(line.infeasible) + _AWAY * (_AWAY_NOTE in line.note)


def _reference(frozen: Benchmark) -> str:
    """How much is known of the optimum."""
    if frozen.reference != "best":
        declared = isinstance(mec_gym.get_problem(frozen.instances.problem), DeclaredModel)
        own = declared and frozen.reference not in (BOUND, "dp")
        loose = f" In '{frozen.scenario}' the bound is too loose, so gaps are to the best known row"
        return f"{loose}, {frozen.reference}." if own else ""
    if frozen.optimal.mean() >= 0.99:
        return (
            f" In '{frozen.scenario}', {share_text(frozen.optimal.mean())} have a proven optimum."
        )
    loose = percent(mean_of(np.abs(frozen.bound / frozen.best - 1)), 1)
    return f" In '{frozen.scenario}', the optimum may be up to {loose} better."


def _with_seeds(named: dict[str, Line]) -> dict[str, Line]:
    """Three seeds stand in the place of the one that ships, but keep its time, which is fresh."""
    if not {LEARNED, SEEDS} <= named.keys():
        return named
    return named | {LEARNED: named[SEEDS]._replace(seconds=named[LEARNED].seconds)}


def _planners(lines: Sequence[Line], title: str, frozen: Benchmark) -> str:
    """They are slow, and ran on only the first episodes."""
    part = {one.name: one for one in lines if one.set.startswith(f"{title}, first")}
    part = _with_seeds(part)
    shown = {name: part[name] for name in (LEARNED, *frozen.planners) if name in part}
    figures = "; ".join(f"{k} {_cell(one)} in {duration(one.seconds)}" for k, one in shown.items())
    return f"On the first {next(iter(part.values())).instances} of '{title}': {figures}."


def table_of(lines: Sequence[Line], sets: Mapping[str, Benchmark]) -> Table:
    """One problem's scenarios at their own size, in the order of the last."""
    problem, frozen = mec_gym.get_problem(lines[0].problem), next(iter(sets.values()))
    columns = [{one.name: one for one in lines if (one.set, one.size) == (s, 1)} for s in sets]
    names = {name for own in columns for name in _shown(list(own.values()), problem.expert)}
    names |= set(_searches(columns[-1]))
    pooled = [_with_seeds(own) for own in columns]
    last = {name: line for own in pooled for name, line in own.items()}
    rows = [
        [name, *(_cell(own.get(name)) for own in pooled), duration(last[name].seconds)]
        for name in sorted(
            names - {SEEDS},
            key=lambda name: (name not in pooled[-1], _rank(last[name]), name),
        )
    ]
    seeds = " and ".join(
        repr(title) for title, own in zip(sets, columns, strict=True) if SEEDS in own
    )
    note = f"{gap_name(problem, frozen.reference).capitalize()}, on {len(frozen.best):,} instances."
    note += f" learned is 3 seeds in {seeds}." if seeds else ""
    planned = [_planners(lines, title, one) for title, one in sets.items() if one.planners]
    notes = [note + "".join(map(_reference, sets.values())), *planned[:1]]
    return Table("", ["name", *sets, "time"], rows, notes)


def short_page(
    version: int, sections: Sequence[str], lines: Sequence[Line], csv: Path, link: str
) -> str:
    """The page, with its CSV file written."""
    write_csv(csv, list(Line._fields), ([("" if x != x else x) for x in line] for line in lines))
    return "\n".join([_HEAD.format(version=version, link=link), *sections])
