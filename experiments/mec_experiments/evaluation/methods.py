"""Finding the solver or shipped policy that a name stands for. All commands share this."""

import functools
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import mec_agents
import mec_gym
from mec_experiments.tables.rows import FUTURE, LEARNED, SHIPPED
from mec_gym.api.problem import Problem
from mec_gym.api.scoring import split_budget
from mec_gym.api.tuning import tuning_of
from mec_gym.core.fingerprints import digest_of, source_digest
from mec_gym.core.generation import changed_parameters
from mec_gym.core.scenario import Scenario
from mec_gym.core.sequential import is_bound
from mec_gym.core.solver import Solution
from mec_gym.kernels.arrays import Data, NamedArrays
from mec_gym.schema.instances import Instances

if TYPE_CHECKING:
    from mec_agents.players.actors import Policy

Runner = Callable[[Instances[Any]], Solution]


class Method(NamedTuple):
    """A solver or a policy that is ready to run.

    Attributes:
        record: Gives `Row.ran`. It fits a baseline that needs it, so it is called before any
            timing.
    """

    run: Runner
    record: Callable[[], dict[str, Any]]
    policy: "Policy | None" = None


def is_shipped(problem: Problem[Data], name: str) -> bool:
    """Whether a name stands for a shipped policy, and not for a solver of the user's."""
    return name in SHIPPED and name not in problem.solvers


def select_pretrained(
    problem: Problem[Data],
    scenario: Scenario | None,
    sizes: Mapping[str, int],
    pinned: bool = False,
) -> tuple[str, str]:
    """Which shipped policy is `learned` here, and a note unless it was trained on just this
    setting.

    That is a preset's own, and away from the presets the general one, if the problem has one and
    the choice is not `pinned` to the preset. Without a scenario, the default one is assumed.
    """
    from mec_agents.records.training_kinds import GENERAL, training_of
    from mec_agents.runs.loading import shipped_path  # loads torch

    setting = scenario or problem.scenario()
    away = setting.name not in problem.presets
    away = away or bool(changed_parameters(problem, setting, problem.scenario(setting.name)))
    away = away or any(sizes.get(a, n) != n for a, n in setting.sizes.items() if a in setting.specs)
    if away and not pinned and shipped_path(problem.name, GENERAL).is_file():
        return GENERAL, "plays the general policy, which was trained across settings"
    return setting.name, training_of(problem).shipped_note(setting.name, away, not scenario)


@functools.cache
def _shipped(problem: str, which: str | None) -> "Policy":
    from mec_agents import shipped_policy  # loads torch

    return shipped_policy(problem, which)


def named_method(
    problem: Problem[NamedArrays],
    name: str,
    scenario: Scenario | None,
    sizes: dict[str, int],
    pinned: bool = False,
    **options: Any,
) -> Method:
    """A solver, or the greedy pass of a shipped policy, for instances of this scenario and size.
    The options are those of `Problem.solve`."""
    if is_shipped(problem, name):
        which, note = SHIPPED[name], ""
        if name == LEARNED:
            which, note = select_pretrained(problem, scenario, sizes, pinned)
        return policy_method(_shipped(problem.family[-1], which), note=note)
    solver, budget = split_budget(problem, name)
    problem.solver(solver, also=list(SHIPPED)).admit(solver, sizes)

    def record() -> dict[str, object]:
        tuning = tuning_of(problem, solver, scenario, options.get("budget"))
        own = problem.solver(solver)
        ran: dict[str, Any] = (
            {"sees": FUTURE}
            if getattr(own, "sees_future", False) or is_bound(problem, solver)
            else {}
        )
        if problem.sequential and not (ran or own.act or own.author == "frame"):
            ran["sees"] = "unknown"  # it is given the whole instance
        if tuning is not None:
            ran |= {"tuned_for": tuning.setting, "note": tuning.note, **tuning.figures}
        return ran

    options |= {} if budget is None else {"budget": budget}
    return Method(functools.partial(problem.solve, solver=solver, **options), record)


def policy_method(policy: "Policy", samples: int = 1, note: str = "", owner: str = "") -> Method:
    """A policy, decoded greedily or as the best of some samples. A control has an `owner`."""
    from mec_agents import run_policy  # loads torch

    def record() -> dict[str, object]:
        ran, notes = {"weights": policy.source, "owner": owner}, [note, policy.doubt]
        if (stored := policy.stored) is not None:
            ran |= {"digest": stored.weights_digest(), "training": stored.training_digest()}
            notes.append(stored.caveat())
        return ran | {"note": "; it ".join(filter(None, notes))}

    return Method(functools.partial(run_policy, policy, samples=samples), record, policy)


def is_own_code(problem: Problem[Data], name: str) -> bool:
    """Whether a solver's name stands for this package's code alone, whose changes `code_digest`
    shows. A user's code can read anything, so its results are never used again."""
    base = mec_gym.get_problem(problem.family[-1])
    solver = problem.solvers.get(split_budget(problem, name)[0])
    return base.origin.built_in and (solver is None or solver.author != "user")


@functools.cache
def code_digest() -> str:
    """A digest of all the code in this package that a row's numbers depend on."""
    agents = source_digest(Path(mec_agents.__file__).parent)
    return digest_of(source_digest(), agents, source_digest(Path(__file__).parent))
