"""Running a sweep's cells, here or on Dask, and gathering them into one report."""

import dataclasses
import functools
import os
from collections.abc import Mapping
from pathlib import Path

from mec_experiments.evaluation.loading import load_results
from mec_experiments.evaluation.results import Results, plain_name
from mec_experiments.reports import plots
from mec_experiments.reports.report import (
    KIND,
    unlisted_report,
    write_page,
    write_plots,
    write_tables,
)
from mec_experiments.reports.style import Plot, Plots
from mec_experiments.sweeps.cell import Cell, run_cell
from mec_experiments.sweeps.cluster import expect_main_guard, on_dask
from mec_experiments.sweeps.plan import read_sweep
from mec_experiments.sweeps.store import Store
from mec_experiments.tables.legend import Legend
from mec_experiments.tables.notes import mark_notes, notes_by_point, problem_notes
from mec_experiments.tables.rows import Row
from mec_experiments.tables.scores import is_flat
from mec_experiments.tables.summary import invalid_text, main_table
from mec_experiments.tables.table import Table
from mec_gym.errors import notice, warn
from mec_gym.files.outputs import OutputFolder
from mec_gym.views.progress import progress_bar

_MOST_PICTURES = 20


def run_sweep(
    path: str | os.PathLike[str],
    out: str | os.PathLike[str],
    scheduler: str | None = None,
    workers: int | None = None,
    serial: bool = False,
    progress: bool = True,
    *,
    policies: Mapping[str, object] | None = None,
    trust: bool = False,
) -> tuple[Table, Table]:
    """Run a grid of problems, scenarios, algorithms and seeds. Finished cells are skipped.

    Args:
        path: The sweep file.
        out: The folder for each cell's results, and for the report.
        scheduler: The address of a Dask scheduler. By default, workers start on this machine.
        workers: How many start. By default one for each core, if the memory allows.
        serial: Whether to run the cells one by one in this process, without Dask.
        progress: Whether to show a bar.
        policies: Further policies by name, as for `compare`.
        trust: Whether zips of Stable-Baselines3 may be loaded, which can run any code.

    Returns:
        The table of results, and the table of failed cells.
    """
    cells, out = read_sweep(Path(path), policies, trust), Path(out)
    with OutputFolder(out, overwrite=(out / "cells").is_dir()) as output:
        return _run(cells, output, scheduler, workers, serial, progress)


def _run(
    cells: list[Cell],
    output: OutputFolder,
    scheduler: str | None,
    workers: int | None,
    serial: bool,
    progress: bool,
) -> tuple[Table, Table]:
    store = Store(output.path / "cells")
    errors = {cell.name: cell.error for cell in cells if cell.error}
    distinct = {cell.name: cell for cell in cells if not cell.error}
    pending = [cell for cell in distinct.values() if not store.is_finished(cell)]
    if pending and not serial and scheduler is None:
        expect_main_guard()
    reused = (
        f"Reused {len(distinct) - len(pending):,} of {len(distinct):,} cells from earlier runs."
    )
    notice(reused)
    outcomes = (
        ((cell, run_cell(cell)) for cell in pending)
        if serial or not pending
        else on_dask(pending, scheduler, workers)
    )
    with progress_bar("sweep", len(cells), progress) as bar:
        before = len(cells) - len(pending)
        bar(before, f"{len(pending)} to run")
        for done, (cell, outcome) in enumerate(outcomes, start=before + 1):
            if outcome.error:
                errors[cell.name] = outcome.error
            else:
                store.save(cell, outcome.files)
            bar(done, f"{len(pending)} to run, {len(errors)} failed")
    failed = [
        [f"{c.label}: {c.algorithm}, seed {c.seed}", errors[c.name]]
        for c in cells
        if c.name in errors
    ]
    failures = Table("Failed cells", ["cell", "reason"], failed)
    finished = [cell for cell in cells if cell.name not in errors]
    return _gather(finished, store, output, failures, reused), failures


def _gather(
    cells: list[Cell], store: Store, output: OutputFolder, failures: Table, reused: str
) -> Table:
    points: dict[str, dict[str, list[Results]]] = {}
    for cell in cells:
        points.setdefault(cell.label, {}).setdefault(cell.algorithm, []).append(
            load_results(store.folder_of(cell))
        )
    rows, lines, notes, labelled = [], [], [], []
    pictures, invalid = Plots(), list[str]()
    for label, algorithms in points.items():
        pooled = [
            Row.pooled(name, [run.rows[0] for run in runs]) for name, runs in algorithms.items()
        ]
        results = dataclasses.replace(next(iter(algorithms.values()))[0], rows=pooled)
        if pooled[0].name != results.task.expert:  # the expert failed, so no gap can be taken
            missing = dataclasses.replace(
                pooled[0],
                ran={},
                name=results.task.expert,
                objective=results.offset[None] * float("nan"),
            )
            results.rows.insert(0, missing)
        results.check_references()
        invalid += map(invalid_text, results.rows)
        lines += [{"point": label} | line for line in results.summary()]
        rows += [[label, *row] for row in main_table(results, brief=True).rows]
        notes += [f"{results.problem}: {note}" for note in problem_notes(results)]
        labelled.append((label, results))
        if len(pictures) < _MOST_PICTURES:
            name = plain_name(f"gaps_{len(pictures) + 1}_{label}")
            pictures[name] = functools.partial(_gaps, label, results)
    columns = [
        "point",
        "algorithm",
        "objective",
        "gap to expert [95%]",
        "median",
        "infeasible",
        "offloaded",
        "time",
        "seeds",
    ]
    notes = [*mark_notes(row[1:] for row in rows), *notes_by_point(labelled), *dict.fromkeys(notes)]
    if labelled and is_flat([results for _, results in labelled]):
        warn("the grid has no effect: every row has the same results at each point")
    if set(invalid) - {"-"}:
        columns.append("invalid actions")
        rows = [[*row, share] for row, share in zip(rows, invalid, strict=True)]
    table = Table("Sweep", columns, rows, [*notes, reused])
    tables = [table, failures] if failures.rows else [table]
    with output.replacement(KIND, unlisted_report(output.path)) as folder:
        write_tables(folder, tables, lines, table.latex())
        parts = [*tables, *write_plots(pictures, folder / "figures")]
        write_page(folder / "report.html", "mec-gym: sweep", parts)
    return table


def _gaps(label: str, results: Results) -> Plot:
    return plots.gap_distributions(results, Legend([results]))._replace(title=label)
