"""Running a sweep's cells, here or on Dask, and gathering them into one report."""

import contextlib
import dataclasses
import logging
import tempfile
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import mec_agents
import mec_gym
from mec_agents.records import storage
from mec_agents.records.config import ALGORITHMS
from mec_experiments.evaluation.results import FILE_NAME, Results, Row, load_results
from mec_experiments.evaluation.scoring import measure, measure_policy, solver_named
from mec_experiments.reports import plots
from mec_experiments.reports.report import picture_part, write_page, write_tables
from mec_experiments.reports.tables import Table, tables_of
from mec_experiments.sweeps.plan import Cell, read_sweep
from mec_gym.errors import InputError
from mec_gym.files.atomic import claim_folder, write_file
from mec_gym.views.progress import progress_bar

_MOST_PICTURES = 20
# SB3 seeds global generators, so a worker with several threads must train one cell at a time.
_ONE_AT_A_TIME = threading.Lock()


class Outcome(NamedTuple):
    """What a cell sends back: its files by name, or why it failed."""

    files: dict[str, bytes]
    error: str = ""


def run_cell(cell: Cell) -> Outcome:
    """Train if need be, then score on the instances that all cells of the point share."""
    try:
        with _ONE_AT_A_TIME, tempfile.TemporaryDirectory() as scratch:
            folder, problem = Path(scratch), mec_gym.get_problem(cell.problem)
            instances = problem.generate(
                cell.count, problem.scenario(cell.scenario, **cell.overrides)
            )
            if cell.algorithm in ALGORITHMS:
                mec_agents.train(
                    cell.problem,
                    folder,
                    scenario=cell.scenario,
                    overrides=cell.overrides,
                    algo=cell.algorithm,
                    seed=cell.seed,
                    settings=cell.settings,
                    progress=False,
                )
                row = measure_policy(
                    cell.algorithm, "policy", mec_agents.load_policy(folder), instances
                )[0]
            else:
                run = solver_named(
                    cell.problem, cell.algorithm, cell.scenario, seed=cell.seed, threads=1
                )
                row = measure(cell.algorithm, "solver", run, instances)[0]
            Results(
                cell.problem,
                cell.scenario,
                cell.overrides,
                "seed 0",
                problem.offset(instances.data),
                [row],
            ).save(folder / FILE_NAME)
            kept = (
                storage.CONFIG,
                storage.CURVE,
                storage.WEIGHTS,
                FILE_NAME,
            )  # the results come last
            return Outcome(
                {name: (folder / name).read_bytes() for name in kept if (folder / name).exists()}
            )
    except InputError as error:
        return Outcome({}, str(error))
    except Exception as error:  # reported with its cell, while the others go on
        return Outcome({}, repr(error))


@contextlib.contextmanager
def _client(scheduler: str | None, workers: int | None) -> Iterator[Any]:
    try:
        import distributed
    except ImportError:
        raise InputError(
            "a sweep needs Dask: install mec-gym with its 'sweep' extra, or pass --serial"
        ) from None
    with contextlib.ExitStack() as stack:
        target = scheduler or stack.enter_context(
            distributed.LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address="127.0.0.1:0",
                worker_dashboard_address="127.0.0.1:0",
                scheduler_kwargs={"dashboard": False},
                silence_logs=logging.CRITICAL,
            )
        )
        try:
            client = distributed.Client(target, timeout=10 if scheduler else 60)
        except (OSError, ValueError) as error:
            raise InputError(f"scheduler: cannot reach {scheduler} ({error})") from None
        yield stack.enter_context(client)


def _on_dask(
    cells: list[Cell], scheduler: str | None, workers: int | None
) -> Iterator[tuple[Cell, Outcome]]:
    with _client(scheduler, workers) as client:
        from distributed import as_completed

        futures = dict(zip(client.map(run_cell, cells, pure=False), cells, strict=True))
        for future in as_completed(list(futures)):
            try:
                outcome = future.result()
            except Exception as error:  # such as a cell that kills every worker that tries it
                outcome = Outcome({}, repr(error))
            yield futures.pop(future), outcome
            future.release()


def sweep(
    path: Path,
    out: Path,
    scheduler: str | None = None,
    workers: int | None = None,
    serial: bool = False,
    progress: bool = True,
) -> tuple[Table, Table]:
    """Run the cells that `out` does not hold yet. Returns the table of results and of failures."""
    cells = read_sweep(path)
    store = claim_folder(out, overwrite=(out / "cells").is_dir()) / "cells"
    store.mkdir(parents=True, exist_ok=True)
    errors = {cell.name: cell.error for cell in cells if cell.error}
    pending = list(
        {
            c.name: c for c in cells if not c.error and not (store / c.name / FILE_NAME).exists()
        }.values()
    )
    outcomes = (
        ((cell, run_cell(cell)) for cell in pending)
        if serial or not pending
        else _on_dask(pending, scheduler, workers)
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
    rows, lines = [], []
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
        shown = tables_of(results)[0]
        keep = [k for k, column in enumerate(shown.columns) if column != "gap to best"]
        rows += [
            [label, *(row[k] for k in keep), str(len(r.objective))]
            for row, r in zip(shown.rows, results.rows, strict=True)
        ]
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
    table = Table("Sweep", columns, rows)
    tables = [table, failures] if failures.rows else [table]
    write_tables(out, tables, lines)
    write_page(out / "report.html", "mec-gym: sweep", [*tables, *pictures])
    return table
