"""`mec-gym tune`."""

from typing import Any

import click

from mec_experiments.commands.options import as_json_option, print_json, scenario_options


@click.command()
@click.argument("problem")
@scenario_options
@click.option("--solver", "solvers", multiple=True, help="Only this one. May be repeated.")
@click.option("--count", default=64, help="The number of validation instances.")
@click.option("--seed", default=0)
@as_json_option
def tune(problem: str, as_json: bool, **options: Any) -> None:
    """Tune the baselines' parameters for your scenario, such as the prices of priced."""
    from mec_experiments.tuning import baselines

    for result in baselines.tune(problem, **options):
        if as_json:
            print_json(result._asdict())
            continue
        flags = " ".join(f"--set {name}={value:g}" for name, value in result.parameters.items())
        click.echo(
            f"{result.solver}: {flags}\n  on validation instances, from {result.before:.5g} to "
            f"{result.after:.5g}"
        )
