"""The leaderboard: every solver, shipped policy and entry on the frozen benchmark."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np

import mec_gym
from mec_agents.runs.loading import shipped_path
from mec_experiments.evaluation.results import Results, Row, gap_estimate, load_results, mean_of
from mec_experiments.evaluation.scoring import LEARNED
from mec_experiments.evaluation.study import compare
from mec_experiments.reports.summary import STAR_NOTE, gap_name, problem_notes, seeds_of
from mec_experiments.reports.tables import Table, duration, interval, percent, share_text, starred
from mec_gym.api.problem import relative_gap
from mec_gym.benchmark.sets import SIZES, VERSION, Benchmark, set_path
from mec_gym.errors import InputError
from mec_gym.kernels.arrays import Array
from mec_gym.views.progress import progress_bar

_HEAD = f"""# Leaderboard

Written by `mec-gym leaderboard`, on benchmark v{VERSION}. [The benchmark](benchmark.md) gives the
method, and says how to add a row. A gap is positive when worse, and brackets hold 95% intervals.
`2x` and `4x` are the mean gaps at two and four times the training size.

`learned` is one greedy pass of the shipped policy. The features that it reads hold hand-made
look-ahead, so its control is `tuned-rule`, a linear rule on the same features; `untrained` is its
network before training. `best@0.01` is the search `best` at a hundredth of its usual work.
"""
_BUDGETS = ("best@0.001", "best@0.01", "best@0.1")
_GENERAL = ("anneal", "genetic", "swarm")
_PLANNERS = ("hindsight", "rollout")  # they would take hours
_SEARCHES = ("exact", *_BUDGETS, *_GENERAL)
_TIE = 5e-5  # gaps are printed to this precision


def leaderboard(
    entry_paths: Sequence[Path],
    problems: Sequence[str],
    progress: bool = True,
    searches: bool = False,
) -> str:
    """The page, as Markdown. `searches` adds the general ones, which take most of the time."""
    entries = {path: load_results(path) for path in entry_paths}
    for path, entry in entries.items():
        if not entry.source.startswith(f"benchmark v{VERSION}/"):
            raise InputError(
                f"{path}: these results are not on the benchmark; run compare with --benchmark"
            )
    sets = [
        (name, scenario)
        for name in problems or mec_gym.list_problems()
        for scenario in mec_gym.get_problem(name).scenarios
        if set_path(name, scenario, 1, VERSION).is_file()
    ]
    headlines: dict[bool, list[list[str]]] = {True: [], False: []}
    sections = []
    with progress_bar("leaderboard", len(sets), progress) as bar:
        for k, (name, scenario) in enumerate(sets):
            bar(k, f"{name} {scenario}")
            sized = [_run(name, scenario, size, entries, searches) for size in SIZES]
            headlines[sized[0][0].reference == "best"].append(_headline(*sized[0]))
            sections.append(f"## {name}, {scenario}\n\n{_table(sized).markdown()}")
        bar(len(sets), "")
    columns = ["scenario", "expert", "its gap", "tuned-rule", "learned, 1 seed"]
    searched = ["its time", "quickest search that beats it"]
    tables = [
        Table(
            "",
            columns + searched,
            headlines[True],
            ["Mean gap to the best known result, with the median in brackets."],
        ),
        Table(
            "",
            columns,
            headlines[False],
            ["Mean gap to the tuned baseline, with the median in brackets. No optimum is known."],
        ),
    ]
    return "\n".join([_HEAD, *(table.markdown() for table in tables if table.rows), *sections])


def _run(
    name: str, scenario: str, size: int, entries: dict[Path, Results], searches: bool
) -> tuple[Benchmark, Results]:
    frozen = mec_gym.load_benchmark(name, scenario, size)
    problem, sizes = mec_gym.get_problem(name), frozen.instances.sizes
    solvers = [s for s in problem.solvers if s != "best" and not problem.solver(s).why_not(sizes)]
    if "best" in problem.solvers and problem.solver("best").run is not problem.solver("expert").run:
        solvers += _BUDGETS
    solvers = [s for s in solvers if (searches if s in _GENERAL else s not in _PLANNERS)]
    if size > 1 and "exact" in solvers:  # even where it is allowed, its time explodes
        solvers.remove("exact")
    results = compare(
        name,
        scenario=scenario,
        benchmark=size,
        solvers=solvers + [LEARNED] * shipped_path(name, scenario).is_file(),
    )
    for path, entry in entries.items():
        if entry.source == results.source:
            if entry.offset.shape != results.offset.shape:
                raise InputError(f"{path}: it does not cover the whole set {frozen.name}")
            for row in (row for row in entry.rows if row.kind == "policy"):
                if any(row.name == other.name for other in results.rows):
                    raise InputError(f"{path}: {frozen.name} already has a row named '{row.name}'")
                results.rows.append(row)
    return frozen, results


def _to_bound(frozen: Benchmark, results: Results) -> float:
    """How much better than `best` the optimum could be, on average."""
    return -mean_of(
        results.gaps(Row("bound", "solver", frozen.bound[None], math.nan, {}), frozen.best)
    )


def _median(gaps: Array) -> float:
    return math.nan if np.isnan(gaps).all() else float(np.nanmedian(gaps))


def _noted(text: str, gaps: Array) -> str:
    """A cell that stands far from any column of infeasible shares."""
    failed = float(np.isnan(gaps).mean())
    return f"{text}, without {share_text(failed)} infeasible" if failed else text


def _searches(frozen: Benchmark, results: Results) -> list[tuple[Row, float]]:
    """The searches that are always feasible, with their mean gaps, quickest first."""
    rows = (r for r in results.rows if r.name in _SEARCHES and not np.isnan(r.objective).any())
    return [
        (row, mean_of(results.gaps(row, frozen.best)))
        for row in sorted(rows, key=lambda r: r.seconds)
    ]


def _search_text(row: Row, gap: float) -> str:
    return f"{row.name}: {percent(gap)} in {duration(row.seconds)}"


def _headline(frozen: Benchmark, results: Results) -> list[str]:
    rows, task = {row.name: row for row in results.rows}, results.task

    def cell(name: str) -> str:
        if name not in rows:
            return "-"
        gaps = results.gaps(rows[name], frozen.best)
        return _noted(f"{percent(mean_of(gaps))} ({percent(_median(gaps))})", gaps)

    metric = f" ({task.gap_title})" if task.gap_title else ""
    line = [
        f"{results.problem} {results.scenario}{metric}",
        task.expert,
        *map(cell, (task.expert, "tuned-rule", LEARNED)),
    ]
    if frozen.reference != "best":
        return line
    if LEARNED not in rows:
        return [*line, "-", "-"]
    own = mean_of(results.gaps(rows[LEARNED], frozen.best))
    better = (_search_text(*found) for found in _searches(frozen, results) if found[1] < own - _TIE)
    return [*line, duration(rows[LEARNED].seconds), next(better, "none")]


def _equal_time_notes(frozen: Benchmark, results: Results) -> list[str]:
    """For each decoding of the shipped policy, the best search that takes no longer."""
    notes = []
    for row in (row for row in results.rows if row.kind == "solver" and row.learned):
        own = mean_of(results.gaps(row, frozen.best))
        quick = [found for found in _searches(frozen, results) if found[0].seconds <= row.seconds]
        if not quick:
            notes.append(f"No search is as quick as {row.name}.")
            continue
        search, gap = min(quick, key=lambda found: round(found[1], 6))
        verdict = "wins" if gap < own - _TIE else "loses" if gap > own + _TIE else "ties"
        notes.append(
            f"In the time of {row.name} ({percent(own)} in {duration(row.seconds)}), search "
            f"{verdict} with {_search_text(search, gap)}."
        )
    return [" ".join(notes)] if notes and frozen.reference == "best" else []


def _table(sized: list[tuple[Benchmark, Results]]) -> Table:
    (frozen, results), lines = sized[0], []
    task = results.task
    for row in results.rows:
        gaps, larger = results.gaps(row, frozen.best), []
        for other, at_size in sized[1:]:
            found = [at_size.gaps(r, other.best) for r in at_size.rows if r.name == row.name]
            larger.append(_noted(percent(mean_of(found[0])), found[0]) if found else "-")
        cells = [
            row.name,
            starred("-" if np.isnan(gaps).all() else task.show(mean_of(row.objective)), gaps),
            starred(interval(gap_estimate(gaps, frozen.reference == "best")), gaps),
            starred(percent(_median(gaps)), gaps),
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
        task.title,
        gap_name(task, frozen.reference),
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
    notes = [STAR_NOTE] * any(np.isnan(row.objective).any() for row in results.rows)
    notes += _equal_time_notes(frozen, results)
    if task.gap_title:
        plain = relative_gap(
            results.rows[0].objective, frozen.best, 0 * results.offset, task.maximise
        )
        notes.append(
            f"In the printed {task.title}, the gap of {task.expert} is "
            f"{percent(mean_of(plain), 3)}."
        )
    notes += [" ".join(problem_notes(results))] * bool(problem_notes(results))
    rows = [cells for _, cells in sorted(lines, key=lambda line: line[0])]
    return Table("", columns, rows, [*notes, " ".join(sets)])
