"""The leaderboard: every solver, shipped policy and entry on the frozen benchmark."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np

import mec_gym
from mec_agents.runs.loading import shipped_path
from mec_experiments.evaluation.comparison import compare
from mec_experiments.evaluation.results import Results, Row, load_results, mean_of
from mec_experiments.evaluation.scoring import LEARNED
from mec_experiments.evaluation.statistics import over_runs
from mec_experiments.reports.tables import Table, duration, interval, percent
from mec_gym.benchmark.sets import SIZES, VERSION, Benchmark, set_path
from mec_gym.errors import InputError
from mec_gym.views.progress import progress_bar

_HEAD = f"""# Leaderboard

Written by `mec-gym leaderboard`, on benchmark v{VERSION}. [The benchmark](benchmark.md) gives the
method, and says how to add a row. A gap is positive when worse, and brackets hold 95% intervals.
`2x` and `4x` are the mean gaps at two and four times the training size. `learned` is one greedy
pass of the shipped policy, and `untrained` is the same network before training.
"""


def leaderboard(entry_paths: Sequence[Path], problems: Sequence[str], progress: bool = True) -> str:
    """The page, as Markdown."""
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
    headlines, sections = [], []
    with progress_bar("leaderboard", len(sets), progress) as bar:
        for k, (name, scenario) in enumerate(sets):
            bar(k, f"{name} {scenario}")
            sized = [_run(name, scenario, size, entries) for size in SIZES]
            headlines.append(_headline(*sized[0]))
            sections.append(f"## {name}, {scenario}\n\n{_table(sized).markdown()}")
        bar(len(sets), "")
    columns = [
        "scenario",
        "expert",
        "expert to best",
        "learned to best",
        "learned to expert",
        "best proven",
        "best to bound",
    ]
    return "\n".join([_HEAD, Table("", columns, headlines).markdown(), *sections])


def _run(
    name: str, scenario: str, size: int, entries: dict[Path, Results]
) -> tuple[Benchmark, Results]:
    frozen = mec_gym.load_benchmark(name, scenario, size)
    solvers = [
        solver for solver in mec_gym.get_problem(name).solvers if solver not in ("exact", "best")
    ]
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


def _headline(frozen: Benchmark, results: Results) -> list[str]:
    expert = results.rows[0]
    learned = next((row for row in results.rows if row.name == LEARNED), None)
    known = frozen.reference == "best"
    return [
        f"{results.problem} {results.scenario}",
        expert.name,
        percent(mean_of(results.gaps(expert, frozen.best))) if known else "-",
        percent(mean_of(results.gaps(learned, frozen.best))) if known and learned else "-",
        interval(over_runs(results.gaps(learned, expert.objective[0]))) if learned else "-",
        percent(frozen.optimal.mean(), 1) if known else "-",
        percent(_to_bound(frozen, results)),
    ]


def _table(sized: list[tuple[Benchmark, Results]]) -> Table:
    frozen, results = sized[0]
    lines = []
    for row in results.rows:
        gaps = results.gaps(row, frozen.best)
        larger = []
        for other, at_size in sized[1:]:
            match = next((r for r in at_size.rows if r.name == row.name), None)
            failed = np.isnan(match.objective).mean() if match else 0.0
            cell = percent(mean_of(at_size.gaps(match, other.best))) if match else "-"
            larger.append(f"{cell} ({percent(failed, 0)} infeasible)" if failed else cell)
        cells = [
            row.name,
            results.task.show(mean_of(row.objective)),
            interval(over_runs(gaps)),
            percent(
                float(np.median(gaps[~np.isnan(gaps)])) if not np.isnan(gaps).all() else math.nan
            ),
            percent(np.isnan(row.objective).mean(), 1),
            percent(row.metrics.get("offloaded", math.nan), 0),
            duration(row.seconds),
            duration(row.training_s),
            *larger,
        ]
        lines.append((np.nan_to_num(round(mean_of(gaps), 6), nan=np.inf), cells))
    columns = [
        "name",
        results.task.title,
        f"gap to {frozen.reference}",
        "median",
        "infeasible",
        "offloaded",
        "time",
        "training",
        "2x",
        "4x",
    ]
    notes = [
        f"{size}x: {len(f.best)} instances, {f.instances.describe()}"
        + (
            f"; best is proven on {percent(f.optimal.mean(), 1)}, and "
            f"{percent(_to_bound(f, r))} from the bound."
            if f.reference == "best"
            else "."
        )
        for size, (f, r) in zip(SIZES, sized, strict=True)
    ]
    return Table(
        "",
        columns,
        [cells for _, cells in sorted(lines, key=lambda line: line[0])],
        [" ".join(notes)],
    )
