"""`mec-gym warm`."""

import click


@click.command()
@click.argument("problems", nargs=-1)
def warm(problems: tuple[str, ...]) -> None:
    """Compile the kernels of these problems, or of all, ahead of their first use.

    Run it when you build an image, or once before the workers of a cluster start. NUMBA_CACHE_DIR
    names the folder, which may be read-only afterwards.
    """
    from mec_experiments.sweeps import warming

    for line in warming.warm(problems):
        click.echo(line)
