"""`mec-gym train`."""

import shlex
import sys
import time
from pathlib import Path
from typing import Any

import click

from mec_experiments.commands.options import (
    PATH,
    overwrite_option,
    pairs,
    scenario_options,
)


class _WithSettings(click.Command):
    """A command whose help ends with the learners' settings. They are loaded only for the help."""

    def format_epilog(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        from mec_agents.records.algorithms import described

        for names, _, rows, changed in described():
            with formatter.section(f"Settings for --param: {names}"):
                lines = [(f"{name}={default}", meaning) for name, default, meaning in rows]
                others = ", ".join(f"{name}={value}" for name, value in changed.items())
                formatter.write_dl([*lines, ("other defaults", others)] if others else lines)


@click.command(cls=_WithSettings)
@click.argument("problem", required=False)
@scenario_options
@click.option(
    "--algo",
    help="maskable-ppo (the default), ppo (the default for declared models), recurrent-ppo, a2c, "
    "dqn, ddpg, td3, sac, imitation, reinforce, regret, policy-iteration or droo; and for "
    "declared models ippo, mappo, d3qn, vdn, qmix or maddpg.",
)
@click.option(
    "--mix", multiple=True, metavar="SCENARIO", help="Train on this scenario too. May be repeated."
)
@click.option("--seed", default=0)
@click.option("--steps", type=float, help="Environment steps in all; short for --param steps=N.")
@click.option(
    "--param",
    "settings",
    multiple=True,
    callback=pairs,
    metavar="NAME=VALUE",
    help="Change a training setting.",
)
@click.option("--observation", help="features (the default) or raw.")
@click.option("--action", help="One that `mec-gym list` shows. By default as the algorithm needs.")
@click.option(
    "--expert", help="The solver that imitation and regret follow, and the gap reward refers to."
)
@click.option(
    "--network",
    metavar="MODULE:CLASS",
    help="A torch module of yours, which gives a score for each action.",
)
@click.option(
    "--trust", is_flag=True, help="With --resume: import the module of the run's own network."
)
@click.option("--init", type=PATH, help="Start from the weights of this run.")
@click.option("--device", default="cpu", help="A torch device, such as cuda.")
@click.option("--out", type=PATH, required=True, help="The run folder.")
@click.option("--resume", is_flag=True, help="Go on from the last checkpoint in the run folder.")
@overwrite_option
@click.pass_context
def train(
    context: click.Context,
    problem: str | None,
    steps: float | None,
    out: Path,
    resume: bool,
    trust: bool,
    **options: Any,
) -> None:
    """Train a policy. Ctrl-C keeps the last checkpoint."""
    began = time.time()
    if steps is not None:
        options["settings"]["steps"] = steps
    try:
        from mec_agents.records.new_config import new_config
        from mec_experiments.evaluation.request import quietly

        if problem is not None and not resume and options["network"] is None:
            with quietly():
                others = ("init", "device", "overwrite")
                given = {k: v for k, v in options.items() if k not in others}
                new_config(problem, probe=False, **given)
        import mec_agents
        from mec_agents.runs.training import check_resumable, outcome_of  # loads torch

        if resume:
            given = {
                k: v
                for k, v in options.items()
                if context.get_parameter_source(k) is click.core.ParameterSource.COMMANDLINE
                or (k == "overrides" and v)
            }
            check_resumable(out, problem, given)
            total, trusted = options["settings"].get("steps"), trust or "network" in given
            mec_agents.resume(out, steps=total, device=options["device"], trust=trusted)
        elif problem is None:
            raise click.UsageError("name a PROBLEM, or pass --resume")
        else:
            mec_agents.train(problem, out, command=shlex.join(["mec-gym", *context.obj]), **options)
    except KeyboardInterrupt:
        checkpoint = out / "checkpoint.safetensors"
        if checkpoint.is_file() and (resume or checkpoint.stat().st_mtime > began - 0.1):
            command = shlex.join(["mec-gym", "train", "--resume", "--out", str(out)])
            command += " --trust" if trust or options["network"] else ""
            advice = f"To go on from the last checkpoint: {command}"
        else:
            advice = "Nothing was saved yet, so run the same command again."
        click.echo(f"\nStopped. {advice}", err=True)
        sys.exit(130)
    click.echo(outcome_of(out))
