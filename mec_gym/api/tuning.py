"""The scenario that a solver's parameters were tuned for, so that a table can say when it
differs."""

import inspect

from mec_gym.api.problem import BaseProblem
from mec_gym.core.generation import changed_parameters
from mec_gym.core.scenario import Scenario
from mec_gym.core.solver import UNTUNED, Tuning
from mec_gym.kernels.arrays import Data


def tuning_of(
    problem: BaseProblem[Data], name: str, scenario: Scenario | None, budget: float | None = None
) -> Tuning | None:
    """What a solver with parameters was tuned for. One that fits itself does so now."""
    solver = problem.solver(name)
    if solver.tune is not None and not solver.foreign:
        scaled = budget is not None and "budget" in inspect.signature(solver.tune).parameters
        return solver.tune(scenario, **{"budget": budget} if scaled else {})
    if not solver.parameters:
        return None
    if scenario is None:
        return Tuning("unknown", "plays the instances' own parameters, which may be untuned")
    base = scenario.name if scenario.name in problem.presets else problem.default_scenario
    preset = problem.scenario(base)
    if given := [key for key in scenario.changes_from(preset) if key in solver.parameters]:
        return Tuning("unknown", f"plays the given {' and '.join(given)}, and is not retuned")
    if guessed := [key for key in solver.parameters if key in problem._guessed]:
        note = f"{UNTUNED}: it has the middle value of {' and '.join(guessed)}"
        return Tuning("unknown", f"{note}. `mec-gym tune` finds better ones")
    if not changed_parameters(problem, scenario, preset) and len(problem.family) == 1:
        return Tuning(base)
    return Tuning(
        base,
        f"{UNTUNED} for this setting: it has the parameters of {problem.family[-1]} '{base}'. "
        "`mec-gym tune` finds better ones",
    )
