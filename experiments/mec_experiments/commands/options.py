"""The options that several commands share."""

import functools
import json
import re
import tomllib
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import click

PATH = click.Path(path_type=Path)
Command = Callable[..., None]


def split_list(text: str) -> list[str]:
    """The parts between commas, but for those inside brackets."""
    parts = re.findall(r"((?:\([^()]*+\)|[^,])*+),", text + ",")
    return [part.strip(" \"'") for part in parts]


def pairs(context: click.Context, option: click.Parameter, items: Sequence[str]) -> dict[str, Any]:
    """NAME=VALUE arguments. Square brackets hold a list, and braces a TOML table."""
    found: dict[str, Any] = {}
    for item in items:
        name, equals, value = (part.strip() for part in item.partition("="))
        if not equals or name in found:
            raise click.BadParameter(
                f"'{name}' is given twice" if equals else f"'{item}' is not NAME=VALUE"
            )
        found[name] = (
            split_list(value[1:-1]) if value.startswith("[") and value.endswith("]") else value
        )
        if value.startswith("{") and value.endswith("}"):
            try:
                found[name] = tomllib.loads(f"table = {value}")["table"]
            except tomllib.TOMLDecodeError as error:
                raise click.BadParameter(f"{name}: {error}") from None
    return found


def named_policies(
    context: click.Context, option: click.Parameter, items: Sequence[str]
) -> dict[str, list[str]]:
    """[NAME=]SOURCE arguments. Sources under one name are seeds."""
    named: dict[str, list[str]] = {}
    for text in items:
        name, source = (
            (text, text) if Path(text).exists() or "=" not in text else text.rpartition("=")[::2]
        )
        sources = [source] if Path(source).exists() else split_list(source.strip("[]"))
        named[name] = named.get(name, []) + sources
        if len(set(named[name])) < len(named[name]):
            raise click.BadParameter(f"a policy is given twice under the name '{name}'")
    return named


def scenario_options(command: Command) -> Command:
    """--scenario and --set, with --instances and --rows as short forms of --set."""

    @functools.wraps(command)
    def with_set(
        *arguments: object, instances: str | None, rows: str | None, **options: Any
    ) -> None:
        for name, value in {"instance_set": instances, "instance_set.rows": rows}.items():
            if value is not None and options["overrides"].setdefault(name, value) != value:
                raise click.UsageError(f"{name} is given twice")
        command(*arguments, **options)

    instances = click.option(
        "--instances",
        metavar="PATH",
        help="Take the instances from a .mat file, a workflow, or a folder of such files.",
    )
    rows = click.option(
        "--rows", metavar="FIRST:END", help="Only these of --instances, as in 0:24000."
    )
    scenario = click.option("--scenario", help="A scenario's name, or a TOML, YAML or JSON file.")
    changes = click.option(
        "--set",
        "overrides",
        multiple=True,
        callback=pairs,
        metavar="NAME=VALUE",
        help="Change a scenario parameter, such as users=14, "
        "'bandwidth_hz=20 MHz' or sites.within=3km.",
    )
    return scenario(changes(instances(rows(with_set))))


def policy_options(command: Command) -> Command:
    """--policy and --trust."""
    policies = click.option(
        "--policy",
        "policies",
        multiple=True,
        callback=named_policies,
        metavar="[NAME=]SOURCE",
        help="A run folder, a weights file, module:callable or an SB3 zip. "
        "Several under one name are pooled as seeds.",
    )
    trust = click.option(
        "--trust",
        is_flag=True,
        help="Load SB3 zips, and import the networks of runs, although both can run any code.",
    )
    return policies(trust(command))


overwrite_option = click.option(
    "--overwrite", is_flag=True, help="Write into a folder that is not empty."
)
as_json_option = click.option(
    "--json", "as_json", is_flag=True, help="Print one line of JSON for each result."
)


def print_json(value: object) -> None:
    """Print one line of strict JSON."""
    from mec_gym.files.atomic import plain

    click.echo(json.dumps(plain(value)))
