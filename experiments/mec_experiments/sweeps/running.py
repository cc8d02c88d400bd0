"""Running a sweep's cells, here or on Dask, and gathering them into one report."""

import dataclasses
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from mec_experiments.evaluation.results import FILE_NAME, Results, Row, load_results
from mec_experiments.reports import plots
from mec_experiments.reports.report import picture_part, write_page, write_tables
from mec_experiments.reports.summary import STAR_NOTE, main_table, problem_notes
from mec_experiments.reports.tables import Table
from mec_experiments.sweeps.cell import Cell, run_cell
from mec_experiments.sweeps.cluster import on_dask
from mec_experiments.sweeps.plan import read_sweep
from mec_gym.errors import InputError, notice
from mec_gym.files.atomic import claim_folder, write_file
from mec_gym.views.progress import progress_bar

_MOST_PICTURES = 20


def _is_finished(folder: Path) -> bool:
    """Whether a cell's results are there, and whole."""
    if not (folder / FILE_NAME).exists():
        return False
    try:
        load_results(folder)
    except InputError as error:
        notice(f"{error}. This cell runs again.")
        return False
    return True


def run_sweep(
    path: str | os.PathLike[str],
    out: str | os.PathLike[str],
    scheduler: str | None = None,
    workers: int | None = None,
    serial: bool = False,
    progress: bool = True,
    *,
    policies: Mapping[str, Any] | None = None,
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
    store = claim_folder(out, overwrite=(out / "cells").is_dir()) / "cells"
    store.mkdir(parents=True, exist_ok=True)
    errors = {cell.name: cell.error for cell in cells if cell.error}
    pending = list(
        {c.name: c for c in cells if not c.error and not _is_finished(store / c.name)}.values()
    )
    outcomes = (
        ((cell, run_cell(cell)) for cell in pending)
        if serial or not pending
        else on_dask(pending, scheduler, workers)
    )
    with progress_bar("sweep", len(cells), progress) as bar:
        before = len(cells) - len(pending)
        bar(before, f"{before - len(errors)} cells were already finished")
        for done, (cell, outcome) in enumerate(outcomes, start=before + 1):
            for name, content in outcome.files.items():
                write_file(store / cell.name / Path(name).name, content)
            if outcome.error:
                errors[cell.name] = outcome.error
            bar(done, f"{len(pending)} to run, {len(errors)} failed")
    failed = [
        [f"{c.label}: {c.algorithm}, seed {c.seed}", errors[c.name]]
        for c in cells
        if c.name in errors
    ]
    failures = Table("Failed cells", ["cell", "reason"], failed)
    return _gather(
        [cell for cell in cells if cell.name not in errors], store, out, failures
    ), failures


def _gather(cells: list[Cell], store: Path, out: Path, failures: Table) -> Table:
    points: dict[str, dict[str, list[Results]]] = {}
    for cell in cells:
        points.setdefault(cell.label, {}).setdefault(cell.algorithm, []).append(
            load_results(store / cell.name)
        )
    rows, lines, notes = [], [], []
    pictures: list[dict[str, str]] = []
    for label, algorithms in points.items():
        pooled = [
            Row.pooled(name, [run.rows[0] for run in runs]) for name, runs in algorithms.items()
        ]
        results = dataclasses.replace(next(iter(algorithms.values()))[0], rows=pooled)
        if pooled[0].name != results.task.expert:  # the expert failed, so no gap can be taken
            missing = dataclasses.replace(
                pooled[0], name=results.task.expert, objective=results.offset[None] * float("nan")
            )
            results.rows.insert(0, missing)
        lines += [{"point": label} | line for line in results.summary()]
        shown = main_table(results)
        keep = [k for k, column in enumerate(shown.columns) if not column.endswith("gap to best")]
        rows += [[label, *(row[k] for k in keep)] for row in shown.rows]
        notes += [f"{results.problem}: {note}" for note in problem_notes(results)]
        notes += [note for note in shown.notes if note == STAR_NOTE or "never feasible" in note]
        if len(pictures) < _MOST_PICTURES:
            pictures.append(picture_part(label, plots.gap_distributions(results)))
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
    table = Table("Sweep", columns, rows, list(dict.fromkeys(notes)))
    tables = [table, failures] if failures.rows else [table]
    write_tables(out, tables, lines)
    write_page(out / "report.html", "mec-gym: sweep", [*tables, *pictures])
    return table
