"""`mec-gym sweep`."""

import sys
from pathlib import Path

import click

from mec_experiments.commands.options import PATH, policy_options


@click.command()
@click.argument("file", type=PATH)
@click.option(
    "--out",
    type=PATH,
    help="The folder for cells and report. By default runs/ and the file's name.",
)
@click.option(
    "--scheduler", metavar="ADDRESS", help="Use this Dask scheduler in place of a local cluster."
)
@click.option(
    "--workers",
    type=click.IntRange(1),
    help="Processes of the local cluster. By default as many as the cores and memory allow.",
)
@click.option("--serial", is_flag=True, help="Run in this process, without Dask.")
@policy_options
def sweep(
    file: Path,
    out: Path | None,
    scheduler: str | None,
    workers: int | None,
    serial: bool,
    policies: dict[str, list[str]],
    trust: bool,
) -> None:
    """Run a grid of problems, parameters, algorithms and seeds. Exits 1 if a cell failed."""
    from mec_experiments.sweeps.running import run_sweep

    if bool(scheduler) + bool(workers) + serial > 1:
        raise click.UsageError("give only one of --scheduler, --workers and --serial")
    out = out or Path("runs", file.stem)
    table, failures = run_sweep(
        file, out, scheduler, workers, serial, policies=policies, trust=trust
    )
    table.show()
    click.echo(f"Wrote {out / 'report.html'}", err=True)
    for cell, reason in failures.rows:
        click.echo(f"Failed: {cell}: {reason}", err=True)
    sys.exit(1 if failures.rows else 0)
