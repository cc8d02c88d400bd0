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
    help="Also score each stochastic policy by the best of this many episodes. By default only "
    "the networks of mec-gym are, with 16.",
)
@click.option(
    "--out", type=PATH, help="A folder for the report, the tables and each instance's result."
)
@click.option(
    "--name",
    "names",
    multiple=True,
    callback=pairs,
    metavar="ROW=TEXT",
    help="What the figures and table.tex call a row.",
)
@click.option(
    "--order", metavar="ROW,ROW,...", help="The rows that the figures and table.tex show, in order."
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
    names: dict[str, str],
    order: str | None,
    overwrite: bool,
    as_json: bool,
    **options: Any,
) -> None:
    """Play solvers and policies on the same held-out instances."""
    from mec_experiments.evaluation.request import MOST_POINTS, as_number, check_request
    from mec_gym.files.outputs import OutputFolder
    from mec_gym.registry.problems import named_by
    from mec_gym.schema.limits import at_most

    if not benchmark and (size != "1" or options["shift"] or options["benchmark_version"] != 1):
        raise click.UsageError("--size, --shift and --benchmark-version go with --benchmark")
    if out is None and (names or order):
        raise click.UsageError("--name and --order go with --out")
    context = click.get_current_context()
    output = None if out is None else context.with_resource(OutputFolder(out, overwrite))
    values = {
        name: split_list(text) if isinstance(text, str) else text for name, text in vary.items()
    }
    for name, texts in values.items():
        at_most(f"the number of values of {name}", len(texts), MOST_POINTS)
    values = {name: list(map(as_number, texts)) for name, texts in values.items()}
    for point in [{name: value} for name in values for value in values[name]] or [{}]:
        changes = options["overrides"] | point
        check_request(named_by(problem)[0], options["scenario"], changes, options["count"])

    from mec_experiments.evaluation import study  # loads torch
    from mec_experiments.evaluation.results import tables_of
    from mec_experiments.reports.report import write_into

    results = study.compare(
        problem,
        policies,
        vary=values or None,
        solvers=solvers or None,
        benchmark=int(size) if benchmark else None,
        progress=sys.stderr.isatty(),
        **options,
    )
    page = None
    try:  # before anything is printed, since the reader of a pipe may leave
        if output is not None:
            page = write_into(output, results, names, split_list(order) if order else None)
    finally:
        if as_json:
            for line in results.summary():
                print_json(line)
        else:
            for table in tables_of(results):
                table.show()
    if page is not None:
        click.echo(f"Wrote {page}", err=True)
