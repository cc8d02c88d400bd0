"""The leaderboard: every solver, shipped policy and entry on the frozen benchmark."""

import dataclasses
import math
import os
from collections.abc import Container, Iterable, Sequence
from pathlib import Path
from urllib.parse import quote

import numpy as np

import mec_gym
from mec_experiments.evaluation.results import Results
from mec_experiments.evaluation.standings import (
    PLOTTED,
    Standing,
    Standings,
    is_search,
    with_planners,
)
from mec_experiments.reports import ranking
from mec_experiments.reports.frontier import write_frontier
from mec_experiments.reports.headlines import headlines, median_of, noted
from mec_experiments.reports.listing import shift_text
from mec_experiments.reports.short_page import (
    Line,
    lines_of,
    short_page,
    table_of,
    with_useful_reference,
)
from mec_experiments.tables.notes import mark_notes, notes_by_point, problem_notes, ran_notes
from mec_experiments.tables.rows import Row, mean_of
from mec_experiments.tables.scores import gap_estimate
from mec_experiments.tables.summary import gap_name, seeds_of
from mec_experiments.tables.table import Table, duration, interval, percent, share_text, starred
from mec_gym.api.scoring import relative_gap
from mec_gym.benchmark.sets import SIZES, Benchmark, set_path, shifts_of
from mec_gym.declared.model import DeclaredModel
from mec_gym.views.progress import progress_bar

_HEAD = """# Leaderboard

Written by `mec-gym leaderboard`, on benchmark v{version}. [The benchmark](benchmark.md) gives the
method, and says how to add a row. A gap is positive when worse.
"""
_PLOTS = f"""## Quality against time

Lower and further left is better. Rules are grey, policies red and searches blue. A search's line
joins its budgets, and a policy's line joins one greedy pass to the best of 16 samples. Bars are 95%
intervals, and a hollow marker leaves out infeasible results. A plot covers the first {PLOTTED}
instances of a set, or the days that the planners played. Its scale of gaps is linear near zero, and
logarithmic beyond; a gap over 1,000% is drawn at 1,000%. A CSV file beside it holds its points.
"""
_ROWS = """## At a glance

`learned` is one greedy pass of the shipped policy. The features that it reads hold hand-made
look-ahead, so its control is `tuned-rule`, a linear rule on the same features; `untrained` is its
network before training. `learned-raw` reads the raw state, and `learned-general` was trained across
settings. `best@0.01` is the search `best` at a hundredth of its usual work, and the expert counts
as a search. In the long tables, brackets hold 95% intervals, and `2x` and `4x` are the mean gaps at
two and four times the size. The notes under a table say what ran there.
"""


def leaderboard(
    entry_paths: Sequence[Path],
    problems: Sequence[str],
    progress: bool = True,
    searches: bool = False,
    version: int = 1,
    plots: Path | None = None,
    beside: Path = Path(),
    keep: Path | None = None,
    csv: Path | None = None,
) -> str:
    """The page, as Markdown. `searches` adds the general ones to the tables, which takes long.
    `plots` is a folder for the plots, which the page links to from the folder `beside`. With `csv`,
    the page is short, and that file has the rest."""
    standings = Standings(entry_paths, version, searches, keep)
    names, sections = problems or list(mec_gym.list_problems()), []
    pictures: list[str] = []
    firsts: list[Standing] = []
    ranked: list[str] = []
    lines: list[Line] = []
    short: list[str] = []

    def link(path: Path) -> str:
        return quote(Path(os.path.relpath(path, beside)).as_posix())

    with progress_bar("leaderboard", len(names), progress) as bar:
        for k, name in enumerate(names):
            bar(k, name)
            problem = mec_gym.get_problem(name)
            declared = isinstance(problem, DeclaredModel)
            if declared and not (shifts_of(name) and (version > 1 or problems)):
                continue  # asked for by name, version 1 is refused
            wanted: list[tuple[str, int, str | None]] = [
                (scenario, size, None)
                for scenario in (problem.presets if declared else problem.scenarios)
                if declared or set_path(name, scenario, 1, version).is_file()
                for size in SIZES[: 1 if declared else None]
            ]
            if not wanted:
                continue
            wanted += [(own["scenario"], 1, s) for s, own in shifts_of(name).items() if version > 1]
            sized: dict[str, list[Standing]] = {}
            shifted: dict[str, Standing] = {}
            for done, (scenario, size, shift) in enumerate(wanted):
                bar(k + done / len(wanted), f"{name} {shift or scenario}, size {size}")
                standing = standings.of_set(name, scenario, size, shift)
                standing = standing if csv is None else with_useful_reference(standing)
                if shift is None:
                    sized.setdefault(scenario, []).append(standing)
                else:
                    shifted[shift] = standing
            own, picture = {scenario: sets[0] for scenario, sets in sized.items()}, []
            if plots is not None:
                _plot(standings, list(own.values()), path := plots / f"{name}.png")
                picture = [f"![Gap against time on {name}]({link(path)})\n"]
            if csv is not None:
                more = [
                    x
                    for s, sets in sized.items()
                    for one, size in zip(sets, SIZES, strict=False)
                    for x in lines_of(one, s, size)
                ]
                table = table_of(more, {scenario: one.frozen for scenario, one in own.items()})
                lines += more + [x for s, one in shifted.items() for x in lines_of(one, s)]
                short += [f"## {name}\n", table.markdown(), *picture]
            elif declared:
                ranked += [f"### {name}\n", *picture, ranking.section(name, own | shifted)]
            else:
                sections += [
                    f"## {name}, {s}\n\n{_table(sets).markdown()}" for s, sets in sized.items()
                ]
                if shifted:
                    sections.append(f"## {name}, shifts\n\n{_shifts(name, shifted).markdown()}")
                pictures, firsts = pictures + picture, firsts + list(own.values())
        bar(len(names), "")
    if csv is not None:
        return short_page(version, short, lines, csv, link(csv))
    page = [_HEAD.format(version=version), *([_PLOTS, *pictures] if pictures else [])]
    if firsts:
        page += [_ROWS, *(table.markdown() for table in headlines(firsts)), *sections]
    return "\n".join([*page, *([ranking.HEAD, *ranked] if ranked else [])])


def _plot(standings: Standings, sets: list[Standing], path: Path) -> None:
    if isinstance(sets[0].results.task, DeclaredModel):
        write_frontier(list(map(ranking.plotted, sets)), path, "a decision")
    else:
        write_frontier(
            [with_planners(s) if s.frozen.planners else standings.at_budgets(s) for s in sets], path
        )


def _to_bound(frozen: Benchmark, results: Results) -> float:
    """How much better than `best` the optimum could be, on average."""
    return -mean_of(
        results.gaps(Row("bound", "solver", frozen.bound[None], math.nan, {}), frozen.best)
    )


def _interval(standing: Standing, row: Row) -> str:
    frozen, results = standing
    few = row.name != frozen.reference and results.rests_on_few(
        row, frozen.best, all(frozen.optimal)
    )
    return interval(gap_estimate(results.gaps(row, frozen.best), frozen.reference == "best"), few)


def _estimate(standing: Standing, row: Row) -> str:
    return noted(_interval(standing, row), row.objective - standing.frozen.best)


def _ran_notes(labels: Iterable[str], sets: Sequence[Standing], shown: Container[str]) -> list[str]:
    """One paragraph on what ran in the rows that are shown. Their gaps are not to the first row."""
    rows = ([row for row in results.rows if row.name in shown] for _, results in sets)
    parts = (dataclasses.replace(s.results, rows=own) for s, own in zip(sets, rows, strict=True))
    notes = notes_by_point(list(zip(labels, parts, strict=True)), ran_notes)
    return [" ".join(notes)] if notes else []


def _planner_notes(standing: Standing) -> list[str]:
    if not standing.frozen.planners:
        return []
    part = with_planners(standing)
    shown = (r for r in part.results.rows if r.name in (*part.frozen.planners, "learned-general"))
    figures = "; ".join(f"{r.name} {_estimate(part, r)} in {duration(r.seconds)}" for r in shown)
    return [f"On the first {len(part.frozen.best)} days: {figures}."]


def _shifts(name: str, shifted: dict[str, Standing]) -> Table:
    """The rules and the greedy policies, with the search at a hundredth of its work."""
    shifts = shifts_of(name)
    sets = list(shifted.values())
    cells: dict[str, list[str]] = {}
    for k, standing in enumerate(sets):
        for row in standing.results.rows:
            if row.name == "best@0.01" or not (is_search(row.name) or ", best of" in row.name):
                cells.setdefault(row.name, ["-"] * len(sets))[k] = _estimate(standing, row)
    frozen, results = sets[0]
    notes = [
        f"Mean {gap_name(results.task, frozen.reference)}, on {len(frozen.best)} instances each. "
        + " ".join(f"{shift}: {shift_text(values)}." for shift, values in shifts.items())
    ]
    lines = [[row, *values] for row, values in cells.items()]
    notes += mark_notes(lines) + _ran_notes(shifts, sets, cells)
    return Table("", ["name", *shifts], lines, notes)


def _table(sized: list[Standing]) -> Table:
    (frozen, results), lines = sized[0], []
    problem = results.task
    for row in results.rows:
        gaps, larger = results.gaps(row, frozen.best), []
        for other, at_size in sized[1:]:
            found = [at_size.gaps(r, other.best) for r in at_size.rows if r.name == row.name]
            larger.append(noted(percent(mean_of(found[0])), found[0]) if found else "-")
        cells = [
            row.name,
            starred("-" if np.isnan(gaps).all() else problem.show(mean_of(row.objective)), gaps),
            starred(_interval(sized[0], row), gaps),
            starred(percent(median_of(gaps)), gaps),
            share_text(float(np.isnan(row.objective).mean())),
            starred(percent(row.metrics.get("offloaded", math.nan), 0), gaps),
            duration(row.seconds),
            duration(row.training_s),
            seeds_of(row),
            *larger,
        ]
        lines.append((np.nan_to_num(round(mean_of(gaps), 6), nan=np.inf), cells))
    columns = [
        "name",
        problem.title,
        gap_name(problem, frozen.reference),
        "median",
        "infeasible",
        "offloaded",
        "time",
        "training",
        "seeds",
        "2x",
        "4x",
    ]
    sets = [
        f"{size}x: {len(f.best)} instances, {f.instances.describe()}"
        + (
            f"; best is proven on {share_text(f.optimal.mean())}, and "
            f"{percent(_to_bound(f, r))} from the bound."
            if f.reference == "best"
            else "."
        )
        for size, (f, r) in zip(SIZES, sized, strict=True)
    ]
    notes = mark_notes(cells for _, cells in lines)
    notes += _ran_notes((f"{size}x" for size in SIZES), sized, [row.name for row in results.rows])
    notes += _planner_notes(sized[0])
    if problem.gap_title:
        plain = relative_gap(
            results.rows[0].objective, frozen.best, 0 * results.offset, problem.maximise
        )
        notes.append(
            f"In the printed {problem.title}, the gap of {problem.expert} is "
            f"{percent(mean_of(plain), 3)}."
        )
    notes += [" ".join(problem_notes(results))] * bool(problem_notes(results))
    rows = [cells for _, cells in sorted(lines, key=lambda line: line[0])]
    return Table("", columns, rows, [*notes, " ".join(sets)])
