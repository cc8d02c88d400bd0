"""`mec-gym leaderboard`."""

from pathlib import Path

import click

from mec_experiments.commands.options import PATH


@click.command()
@click.argument("entries", nargs=-1, type=PATH)
@click.option("--problem", "problems", multiple=True, help="Only these problems.")
@click.option(
    "--out", type=PATH, help="The Markdown file to write or replace. By default it is printed."
)
@click.option("--searches", is_flag=True, help="Add anneal, genetic and swarm, which take long.")
def leaderboard(
    entries: tuple[Path, ...], problems: tuple[str, ...], out: Path | None, searches: bool
) -> None:
    """Score solvers and shipped policies on the benchmark, beside ENTRIES from compare
    --benchmark."""
    from mec_experiments.reports.leaderboard import leaderboard as build
    from mec_gym.files.atomic import write_file

    page = build(entries, problems, searches=searches)
    click.echo(page) if out is None else write_file(out, page)
