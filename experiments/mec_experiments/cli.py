"""The `mec-gym` command. Each command imports what it needs, so that `--help` is quick."""

import json
import shlex
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import click

PATH = click.Path(path_type=Path)


def _pairs(context: click.Context, option: click.Parameter, items: Sequence[str]) -> dict[str, Any]:
    """NAME=VALUE arguments. A value in square brackets is a list."""
    pairs: dict[str, Any] = {}
    for item in items:
        name, equals, value = (part.strip() for part in item.partition("="))
        if not equals or name in pairs:
            raise click.BadParameter(
                f"'{name}' is given twice" if equals else f"'{item}' is not NAME=VALUE"
            )
        listed = value.startswith("[") and value.endswith("]")
        pairs[name] = [part.strip(" \"'") for part in value[1:-1].split(",")] if listed else value
    return pairs


def _scenario_options(command: Callable[..., None]) -> Callable[..., None]:
    scenario = click.option("--scenario", help="A scenario's name, or a TOML, YAML or JSON file.")
    changes = click.option(
        "--set",
        "overrides",
        multiple=True,
        callback=_pairs,
        metavar="NAME=VALUE",
        help="Change a scenario parameter, such as users=14 or 'bandwidth_hz=20 MHz'.",
    )
    return scenario(changes(command))


_overwrite = click.option(
    "--overwrite", is_flag=True, help="Write into a folder that is not empty."
)
_json = click.option(
    "--json", "as_json", is_flag=True, help="Print one line of JSON for each result."
)


def _print_json(value: Any) -> None:
    from mec_gym.files.atomic import plain

    click.echo(json.dumps(plain(value)))


@click.group(
    context_settings={
        "help_option_names": ["-h", "--help"],
        "show_default": True,
        "max_content_width": 100,
    }
)
@click.version_option(package_name="mec-gym", prog_name="mec-gym")
def cli() -> None:
    """Offloading and scheduling in mobile-edge computing: solve, train and compare."""


@cli.command("list")
@click.argument("problem", required=False)
def list_(problem: str | None) -> None:
    """List the problems, or the scenario parameters of one."""
    from mec_experiments.reports import listing

    click.echo(listing.parameters(problem) if problem else listing.problems())


@cli.command()
@click.argument("problem")
@_scenario_options
@click.option("--count", default=1, help="The number of instances.")
@click.option("--seed", default=0)
@click.option("--out", type=PATH, required=True, help="The folder for the files.")
@_overwrite
def generate(
    problem: str,
    scenario: str | None,
    overrides: dict[str, Any],
    count: int,
    seed: int,
    out: Path,
    overwrite: bool,
) -> None:
    """Draw instances, and write one JSON file for each."""
    import mec_gym
    from mec_gym.files.atomic import claim_folder

    task = mec_gym.get_problem(problem)
    instances = task.generate(count, task.scenario(scenario, **overrides), seed)
    paths = [
        out / f"{problem}-{seed}-{k:0{max(4, len(str(count - 1)))}}.json" for k in range(count)
    ]
    claim_folder(out, overwrite or not any(path.exists() for path in paths))
    for instance, path in zip(instances, paths, strict=True):
        mec_gym.save_instance(instance, path)
    click.echo(f"Wrote {count} instances ({instances.describe()}) to {out}")


@cli.command()
@click.argument("files", nargs=-1, required=True, type=PATH)
@click.option("--solver", default="expert", help="See `mec-gym list`.")
@click.option("--scenario", help="Whose shipped policy the solver `learned` uses.")
@click.option("--seed", default=0, help="For solvers that draw random numbers.")
@click.option("--budget", default=1.0, help="A factor on the work that a search may do.")
@click.option("--trace", type=PATH, help="Write every task of an online day to this new CSV file.")
@_json
def solve(
    files: tuple[Path, ...],
    solver: str,
    scenario: str | None,
    seed: int,
    budget: float,
    trace: Path | None,
    as_json: bool,
) -> None:
    """Solve instance files. An infeasible instance is a result, not an error."""
    from mec_experiments.evaluation.solving import as_text, solve_files

    for result in solve_files(files, solver, scenario, trace, seed=seed, budget=budget):
        _print_json(result) if as_json else click.echo(as_text(result))


@cli.command()
@click.argument("problem", required=False)
@_scenario_options
@click.option(
    "--algo",
    default="maskable-ppo",
    help="maskable-ppo, ppo, a2c, dqn, sac, td3, imitation or reinforce.",
)
@click.option("--seed", default=0)
@click.option("--steps", type=float, help="Environment steps in all; short for --param steps=N.")
@click.option(
    "--param",
    "settings",
    multiple=True,
    callback=_pairs,
    metavar="NAME=VALUE",
    help="Change a training setting.",
)
@click.option("--init", type=PATH, help="Start from the weights of this run.")
@click.option("--device", default="cpu", help="A torch device, such as cuda.")
@click.option("--out", type=PATH, required=True, help="The run folder.")
@click.option("--resume", is_flag=True, help="Go on from the last checkpoint in the run folder.")
@_overwrite
@click.pass_context
def train(
    context: click.Context,
    problem: str | None,
    steps: float | None,
    out: Path,
    resume: bool,
    **options: Any,
) -> None:
    """Train a policy. Ctrl-C keeps the last checkpoint."""
    import mec_agents
    import mec_gym
    from mec_agents.runs.training import check_resumable, kept_point

    if steps is not None:
        options["settings"]["steps"] = steps
    try:
        if resume:
            given = {
                k: v
                for k, v in options.items()
                if context.get_parameter_source(k) is click.core.ParameterSource.COMMANDLINE
            }
            problem = check_resumable(out, problem, given)
            curve = mec_agents.resume(
                out, steps=options["settings"].get("steps"), device=options["device"]
            )
        elif problem is None:
            raise click.UsageError("name a PROBLEM, or pass --resume")
        else:
            curve = mec_agents.train(
                problem, out, command=shlex.join(["mec-gym", *context.obj]), **options
            )
    except KeyboardInterrupt:
        click.echo(
            "\nStopped. To go on from the last checkpoint: mec-gym train --resume --out "
            f"{shlex.quote(str(out))}",
            err=True,
        )
        sys.exit(130)
    task = mec_gym.get_problem(problem)
    click.echo(
        f"{out}: {curve[-1]['steps']:,} steps; the kept policy's validation {task.title} is "
        f"{task.show(kept_point(out)['objective'])}"
    )


@cli.command()
@click.argument("problem")
@_scenario_options
@click.option(
    "--policy",
    "policies",
    multiple=True,
    metavar="[NAME=]SOURCE",
    help="A run folder, a weights file, module:callable or an SB3 zip.",
)
@click.option("--solver", "solvers", multiple=True, help="Only these solvers, beside the expert.")
@click.option("--count", default=200, help="The number of instances.")
@click.option("--seed", default=0)
@click.option(
    "--benchmark", is_flag=True, help="Use the frozen benchmark set in place of --count and --seed."
)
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
    "--trust", is_flag=True, help="Load SB3 zips, although their pickles can run any code."
)
@click.option(
    "--out", type=PATH, help="A folder for the report, the tables and each instance's result."
)
@_overwrite
@_json
def compare(
    problem: str,
    policies: tuple[str, ...],
    solvers: tuple[str, ...],
    benchmark: bool,
    size: str,
    out: Path | None,
    overwrite: bool,
    as_json: bool,
    **options: Any,
) -> None:
    """Play solvers and policies on the same held-out instances."""
    import mec_experiments
    from mec_experiments.reports.tables import tables_of
    from mec_gym.files.atomic import claim_folder

    if size != "1" and not benchmark:
        raise click.UsageError("--size goes with --benchmark")
    if out is not None:
        claim_folder(out, overwrite)
    named = dict(
        (text, text) if Path(text).exists() or "=" not in text else text.rpartition("=")[::2]
        for text in policies
    )
    if len(named) < len(policies):
        raise click.UsageError("two policies have the same name")
    results = mec_experiments.compare(
        problem,
        named,
        solvers=solvers or None,
        benchmark=int(size) if benchmark else None,
        progress=sys.stderr.isatty(),
        **options,
    )
    if as_json:
        for line in results.summary():
            _print_json(line)
    else:
        for table in tables_of(results):
            table.show()
    if out is not None:
        click.echo(f"Wrote {mec_experiments.write_report(results, out, overwrite)}", err=True)


@cli.command()
@click.argument("paper", required=False)
@click.option(
    "--trials",
    type=click.IntRange(2, 10**6),
    default=500,
    help="Instances for each point of a figure.",
)
@click.option("--out", type=PATH, default="figures")
@_overwrite
def reproduce(paper: str | None, trials: int, out: Path, overwrite: bool) -> None:
    """Redraw the figures of all papers, or of one: kobayashi, guo, liang, tran or xing."""
    from mec_experiments.figures import reproduce as redraw

    for table in redraw(paper, trials, out, overwrite):
        table.show()
    click.echo(f"Wrote the figures to {out}", err=True)


@cli.command()
@click.option(
    "--only",
    multiple=True,
    type=click.Choice(["environments", "solvers", "training", "start", "scaling", "memory"]),
)
@click.option("--repeats", type=click.IntRange(1), default=5, help="Timings of each ratio.")
@click.option("--markdown", is_flag=True, help="Print the tables as Markdown.")
def bench(only: tuple[str, ...], repeats: int, markdown: bool) -> None:
    """Measure speed and memory, as ratios within this run."""
    from mec_experiments.bench import run_benchmarks

    for table in run_benchmarks(only, repeats):
        click.echo(f"### {table.title}\n\n{table.markdown()}") if markdown else table.show()


@cli.command()
@click.argument("file", type=PATH)
@click.option(
    "--out",
    type=PATH,
    help="The folder for cells and report. By default runs/ and the file's name.",
)
@click.option(
    "--scheduler", metavar="ADDRESS", help="Use this Dask scheduler in place of a local cluster."
)
@click.option(
    "--workers",
    type=click.IntRange(1),
    help="Processes of the local cluster. By default one for each core.",
)
@click.option("--serial", is_flag=True, help="Run in this process, without Dask.")
def sweep(
    file: Path, out: Path | None, scheduler: str | None, workers: int | None, serial: bool
) -> None:
    """Run a grid of problems, parameters, algorithms and seeds. Exits 1 if a cell failed."""
    from mec_experiments.sweeps.running import sweep as run

    if bool(scheduler) + bool(workers) + serial > 1:
        raise click.UsageError("give only one of --scheduler, --workers and --serial")
    out = out or Path("runs", file.stem)
    table, failures = run(file, out, scheduler, workers, serial)
    table.show()
    click.echo(f"Wrote {out / 'report.html'}", err=True)
    for cell, reason in failures.rows:
        click.echo(f"Failed: {cell}: {reason}", err=True)
    sys.exit(1 if failures.rows else 0)


@cli.command()
@click.argument("entries", nargs=-1, type=PATH)
@click.option("--problem", "problems", multiple=True, help="Only these problems.")
@click.option(
    "--out", type=PATH, help="The Markdown file to write or replace. By default it is printed."
)
def leaderboard(entries: tuple[Path, ...], problems: tuple[str, ...], out: Path | None) -> None:
    """Score solvers and shipped policies on the benchmark, beside ENTRIES from compare
    --benchmark."""
    from mec_experiments.reports.leaderboard import leaderboard as build
    from mec_gym.files.atomic import write_file

    page = build(entries, problems)
    click.echo(page) if out is None else write_file(out, page)


def main(arguments: Sequence[str] | None = None) -> None:
    """Run a command. Bad input exits 2 with one message, and a failing disk exits 1."""
    arguments = list(sys.argv[1:] if arguments is None else arguments)
    try:
        cli.main(arguments, prog_name="mec-gym", obj=arguments)
    except (ValueError, OSError) as error:
        from mec_gym.errors import InputError

        if not isinstance(error, InputError | OSError):
            raise
        click.echo(f"Error: {error}", err=True)
        sys.exit(2 if isinstance(error, InputError) else 1)
