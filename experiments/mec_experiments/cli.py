"""The `mec-gym` command."""

import sys
import warnings
from collections.abc import Sequence
from typing import Any

import click

from mec_experiments.commands import (
    bench,
    compare,
    generate,
    leaderboard,
    listing,
    new,
    reproduce,
    solve,
    sweep,
    train,
    tune,
    warm,
)


@click.group(
    commands=[
        listing.list_,
        new.new,
        generate.generate,
        solve.solve,
        train.train,
        tune.tune,
        compare.compare,
        reproduce.reproduce,
        bench.bench,
        sweep.sweep,
        leaderboard.leaderboard,
        warm.warm,
    ],
    context_settings={
        "help_option_names": ["-h", "--help"],
        "show_default": True,
        "max_content_width": 100,
    },
)
@click.version_option(package_name="mec-gym", prog_name="mec-gym")
@click.option(
    "--import",
    "modules",
    multiple=True,
    metavar="MODULE",
    help="First import this module of yours, which registers a variant, solver or problem.",
)
def cli(modules: tuple[str, ...]) -> None:
    """Offloading and scheduling in mobile-edge computing: solve, train and compare."""
    for module in modules:
        from mec_gym.files.modules import import_named

        import_named(module.removesuffix(".py"))


def _show_input_warnings() -> None:
    """Print each warning about input once, as one plain line."""
    shown, usual = set(), warnings.showwarning

    def show(message: Warning | str, category: type[Warning], *rest: Any, **named: Any) -> None:
        if category.__name__ != "InputWarning":
            usual(message, category, *rest, **named)
        elif str(message) not in shown:
            shown.add(str(message))
            click.echo(f"Warning: {message}", err=True)

    warnings.showwarning = show


def main(arguments: Sequence[str] | None = None) -> None:
    """Run a command. Bad input exits 2 with one message, and a failing disk exits 1."""
    words = list(sys.argv[1:] if arguments is None else arguments)
    try:
        with warnings.catch_warnings():
            _show_input_warnings()
            # Given no arguments, Click takes them itself, and on Windows expands their wildcards.
            cli.main(None if arguments is None else words, prog_name="mec-gym", obj=words)
    except MemoryError:
        click.echo("Error: the memory does not suffice; use smaller or fewer instances", err=True)
        sys.exit(1)
    except (ValueError, OSError) as error:
        from mec_gym.errors import InputError

        if not isinstance(error, InputError | OSError):
            raise
        click.echo(f"Error: {error}", err=True)
        sys.exit(2 if isinstance(error, InputError) else 1)
