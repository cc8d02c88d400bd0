"""`mec-gym bench`."""

import click


@click.command()
@click.option(
    "--only",
    multiple=True,
    type=click.Choice(
        ["environments", "solvers", "research", "training", "start", "scaling", "memory"]
    ),
)
@click.option("--repeats", type=click.IntRange(1), default=5, help="Timings of each ratio.")
@click.option("--markdown", is_flag=True, help="Print the tables as Markdown.")
def bench(only: tuple[str, ...], repeats: int, markdown: bool) -> None:
    """Measure speed and memory, as ratios within this run."""
    from mec_experiments.bench import run_benchmarks

    for table in run_benchmarks(only, repeats):
        click.echo(f"### {table.title}\n\n{table.markdown()}") if markdown else table.show()
