"""`mec-gym generate`."""

from pathlib import Path
from typing import Any

import click

from mec_experiments.commands.options import PATH, overwrite_option, scenario_options


@click.command()
@click.argument("problem")
@scenario_options
@click.option("--count", type=int, help="The number of instances: 1, or all of --instances.")
@click.option("--seed", default=0)
@click.option("--out", type=PATH, required=True, help="The folder for the files.")
@overwrite_option
def generate(
    problem: str,
    scenario: str | None,
    overrides: dict[str, Any],
    count: int | None,
    seed: int,
    out: Path,
    overwrite: bool,
) -> None:
    """Draw instances, and write one JSON file for each."""
    import mec_gym
    from mec_gym.registry.instance_files import save_instances

    model = mec_gym.get_problem(problem)
    settings = model.scenario(scenario, **overrides)
    count = (settings.set_size or 1) if count is None else count
    instances = model.generate(count, settings, seed)
    save_instances(instances, out, seed, overwrite)
    click.echo(f"Wrote {count} instances ({instances.describe()}) to {out}")
