"""`mec-gym list`."""

import click


@click.command("list")
@click.argument("problem", required=False)
def list_(problem: str | None) -> None:
    """List the problems, or the scenario parameters of one."""
    from mec_experiments.reports import listing

    click.echo(listing.parameters(problem) if problem else listing.problems())
