"""`mec-gym new`."""

import click

from mec_experiments.starters import TEMPLATES


@click.command()
@click.argument("name")
@click.option(
    "--from",
    "template",
    type=click.Choice(TEMPLATES),
    required=True,
    help="The model to start from.",
)
def new(name: str, template: str) -> None:
    """Write NAME.py: a short model that runs at once, for you to change.

    three-tier has moving devices, edge servers and a cloud. queues has devices with backlogs and
    batteries that share a band. caching has services that must be loaded before they serve.
    one-shot asks who offloads to one server.
    """
    from mec_experiments.starters.writing import write_model

    path, ours = write_model(template, name), f"mec-gym --import {name}"
    click.echo(
        f"Wrote {path}. To check it, train on it, and compare:\n\n"
        f"  python -c \"import mec_gym, {name}; mec_gym.check_problem('{name}')\"\n"
        f"  {ours} train {name} --out runs/{name}\n"
        f"  {ours} compare {name} --policy runs/{name} --count 50 --out reports/{name}"
    )
