"""`mec-gym leaderboard`."""

from pathlib import Path
from typing import Any

import click

from mec_experiments.commands.options import PATH


@click.command()
@click.argument("entries", nargs=-1, type=PATH)
@click.option("--problem", "problems", multiple=True, help="Only these problems.")
@click.option(
    "--out", type=PATH, help="The Markdown file to write or replace. By default it is printed."
)
@click.option("--searches", is_flag=True, help="Add anneal, genetic and swarm, which take long.")
@click.option(
    "--benchmark-version",
    "version",
    type=click.IntRange(1, 2),
    default=1,
    help="Entries of either version count on both.",
)
@click.option(
    "--plots", type=PATH, help="A folder for plots of quality against time, which open the page."
)
@click.option(
    "--csv", type=PATH, help="A file to write or replace with every row. The page is then short."
)
@click.option(
    "--keep",
    type=PATH,
    help="A folder for each set's results, so that a later call need not run them again.",
)
def leaderboard(
    entries: tuple[Path, ...], problems: tuple[str, ...], out: Path | None, **options: Any
) -> None:
    """Score solvers and shipped policies on the benchmark, beside ENTRIES from compare
    --benchmark."""
    from mec_experiments.reports.leaderboard import leaderboard as build
    from mec_gym.files.atomic import write_file

    page = build(entries, problems, beside=out.parent if out else Path(), **options)
    click.echo(page) if out is None else write_file(out, page)
