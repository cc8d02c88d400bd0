"""`mec-gym compare`."""

import sys
from pathlib import Path
from typing import Any

import click

from mec_experiments.commands.options import (
    PATH,
    as_json_option,
    overwrite_option,
    pairs,
    policy_options,
    print_json,
    scenario_options,
    split_list,
)


@click.command()
@click.argument("problem")
@scenario_options
@click.option(
    "--vary",
    multiple=True,
    callback=pairs,
    metavar="NAME=A,B,...",
    help="Compare at each value of a parameter, and draw the results against it.",
)
@policy_options
@click.option(
    "--solver",
    "solvers",
    multiple=True,
    help="Only these solvers, beside the expert. NAME@0.1 sets a budget.",
)
@click.option("--count", type=int, help="The number of instances: 200, or all of --instances.")
@click.option("--seed", default=0)
@click.option("--expert", default="expert", help="The solver that gaps refer to.")
@click.option(
    "--benchmark", is_flag=True, help="Use the frozen benchmark set in place of --count and --seed."
)
@click.option(
    "--benchmark-version",
    type=click.IntRange(1, 2),
    default=1,
    help="Version 2 has better references, retuned baselines, and shifts.",
)
@click.option("--shift", help="A set of version 2 in another setting; `list PROBLEM` names them.")
@click.option(
    "--size",
    type=click.Choice(["1", "2", "4"]),
    default="1",
    help="Of the benchmark set, in training sizes.",
)
@click.option(
    "--samples",
    type=click.IntRange(1, 4096),
    default=16,
    help="Also decode networks as the best of this many samples.",
)
@click.option(
    "--out", type=PATH, help="A folder for the report, the tables and each instance's result."
)
@overwrite_option
@as_json_option
def compare(
    problem: str,
    policies: dict[str, list[str]],
    vary: dict[str, Any],
    solvers: tuple[str, ...],
    benchmark: bool,
    size: str,
    out: Path | None,
    overwrite: bool,
    as_json: bool,
    **options: Any,
) -> None:
    """Play solvers and policies on the same held-out instances."""
    from mec_experiments.evaluation.request import MOST_POINTS, as_number, check_request
    from mec_gym.files.atomic import claim_folder
    from mec_gym.schema.limits import at_most

    if not benchmark and (size != "1" or options["shift"] or options["benchmark_version"] != 1):
        raise click.UsageError("--size, --shift and --benchmark-version go with --benchmark")
    if out is not None:
        claim_folder(out, overwrite)
    values = {
        name: split_list(text) if isinstance(text, str) else text for name, text in vary.items()
    }
    for name, texts in values.items():
        at_most(f"the number of values of {name}", len(texts), MOST_POINTS)
    values = {name: list(map(as_number, texts)) for name, texts in values.items()}
    for point in [{name: value} for name in values for value in values[name]] or [{}]:
        check_request(problem, options["scenario"], options["overrides"] | point, options["count"])

    from mec_experiments.evaluation import study  # loads torch
    from mec_experiments.evaluation.results import tables_of
    from mec_experiments.reports.report import write_report

    results = study.compare(
        problem,
        policies,
        vary=values or None,
        solvers=solvers or None,
        benchmark=int(size) if benchmark else None,
        progress=sys.stderr.isatty(),
        **options,
    )
    if as_json:
        for line in results.summary():
            print_json(line)
    else:
        for table in tables_of(results):
            table.show()
    if out is not None:
        click.echo(f"Wrote {write_report(results, out, overwrite)}", err=True)
