"""What `mec-gym list` prints."""

from collections.abc import Mapping

import mec_gym
from mec_gym.api.scenarios import parameter_specs
from mec_gym.benchmark.sets import shifts_of
from mec_gym.envs.actions import action_names
from mec_gym.schema.fields import Table


def problems() -> str:
    """Each problem with its environments, scenarios and solvers."""
    blocks = []
    for name, env_ids in mec_gym.list_problems().items():
        problem = mec_gym.get_problem(name)
        unit = f" ({problem.unit})" if problem.unit else ""
        blocks.append(
            f"{name}: {'maximise' if problem.maximise else 'minimise'} {problem.title}{unit}\n"
            f"  environments  {', '.join(env_ids)}\n"
            f"  actions       {', '.join(action_names(problem))}\n"
            f"  scenarios     {', '.join(problem.scenarios)}\n"
            f"  solvers       {', '.join(problem.solvers)}"
        )
    blocks.append(
        "The first solver is also called expert. The solver learned plays a scenario's "
        "shipped policy, learned-raw the one that reads raw observations, and learned-general "
        "the one that was trained across settings."
    )
    return "\n\n".join(blocks)


def parameters(name: str) -> str:
    """A problem's parameters, with their SI units and their value in each scenario."""
    problem = mec_gym.get_problem(name)
    lines = [["parameter", "unit", *problem.scenarios]]
    for key, spec in parameter_specs(problem).items():
        values = (str(scenario.get(key, ""))[:60] for scenario in problem.scenarios.values())
        lines.append([key, "CSV file" if isinstance(spec, Table) else spec.unit, *values])
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    table = ["  ".join(map(str.ljust, line, widths)).rstrip() for line in lines]
    shifts = [f"  {shift}: {shift_text(values)}" for shift, values in shifts_of(name).items()]
    return "\n".join(
        [*table, "", "Shifts, in version 2 of the benchmark:", *shifts] if shifts else table
    )


def shift_text(values: Mapping[str, object]) -> str:
    """How a shift differs from its scenario."""
    changes = (f"{name}={value}" for name, value in values.items() if name != "scenario")
    return f"{values['scenario']} with {', '.join(changes)}"
