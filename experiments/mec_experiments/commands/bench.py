"""`mec-gym bench`."""

import click


@click.command()
@click.option(
    "--only",
    multiple=True,
    type=click.Choice(
        [
            "environments",
            "solvers",
            "research",
            "training",
            "start",
            "compiling",
            "scaling",
            "memory",
            "bounds",
            "regrets",
            "planners",
            "declared",
            "sharing",
            "simulators",
            "cities",
        ]
    ),
)
@click.option("--repeats", type=click.IntRange(1), default=5, help="Timings of each ratio.")
@click.option("--markdown", is_flag=True, help="Print the tables as Markdown.")
@click.option("--town", help="A multicell scenario file, in the place of the made-up dense town.")
@click.option("--city", help="The same for the city.")
def bench(
    only: tuple[str, ...], repeats: int, markdown: bool, town: str | None, city: str | None
) -> None:
    """Measure speed and memory, as ratios within this run."""
    from mec_experiments.bench import run_benchmarks

    for table in run_benchmarks(only, repeats, town, city):
        click.echo(f"### {table.title}\n\n{table.markdown()}") if markdown else table.show()
