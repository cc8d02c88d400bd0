"""`mec-gym solve`."""

from pathlib import Path

import click

from mec_experiments.commands.options import PATH, as_json_option, pairs, print_json


@click.command()
@click.argument("files", nargs=-1, required=True, type=PATH)
@click.option("--solver", default="expert", help="See `mec-gym list`.")
@click.option(
    "--scenario",
    help="The setting for `learned` and `tuned-rule`, and what a .mat or graph file leaves open.",
)
@click.option(
    "--set",
    "overrides",
    multiple=True,
    callback=pairs,
    metavar="NAME=VALUE",
    help="Change what a .mat or graph file leaves open, such as radio=published.",
)
@click.option("--rows", metavar="FIRST:END", help="Only these instances of a .mat file.")
@click.option("--seed", default=0, help="For solvers that draw random numbers.")
@click.option("--budget", default=1.0, help="A factor on the work that a search may do.")
@click.option("--trace", type=PATH, help="Write every task of an online day to this new CSV file.")
@as_json_option
def solve(
    files: tuple[Path, ...],
    solver: str,
    scenario: str | None,
    overrides: dict[str, object],
    rows: str | None,
    seed: int,
    budget: float,
    trace: Path | None,
    as_json: bool,
) -> None:
    """Solve instance files, .mat files, task graphs, or folders of them. An infeasible instance is
    a result, not an error."""
    from mec_experiments.evaluation.solving import as_text, load_files, solve_loaded

    loaded = load_files(files, scenario, overrides, rows, seed)
    for result in solve_loaded(loaded, solver, scenario, trace, seed=seed, budget=budget):
        print_json(result) if as_json else click.echo(as_text(result))
