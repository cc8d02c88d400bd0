"""`mec-gym reproduce`."""

from pathlib import Path

import click

from mec_experiments.commands.options import PATH, overwrite_option, policy_options


@click.command()
@click.argument("paper", required=False)
@click.option(
    "--trials",
    type=click.IntRange(2, 10**6),
    default=500,
    help="Instances for each point of a figure.",
)
@click.option("--out", type=PATH, default="figures")
@overwrite_option
@policy_options
def reproduce(
    paper: str | None,
    trials: int,
    out: Path,
    overwrite: bool,
    policies: dict[str, list[str]],
    trust: bool,
) -> None:
    """Redraw the figures of all papers, or of one: kobayashi, guo, liang, tran or xing."""
    from mec_experiments.figures import reproduce as redraw

    for table in redraw(paper, trials, out, overwrite, policies, trust):
        table.show()
    click.echo(f"Wrote the figures to {out}", err=True)
