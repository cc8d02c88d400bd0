"""Adding problems, variants, solvers and scenarios."""

import functools
import importlib.metadata
import re
import warnings
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import gymnasium as gym

from mec_gym.errors import InputError, brief, warn
from mec_gym.kernels.arrays import Array, Data
from mec_gym.registry.portable import PortableName
from mec_gym.registry.problems import Entry, calls_of, entries, get_problem, pickled_by_name
from mec_gym.registry.versions import BUILT_IN, Ids, own_ids

if TYPE_CHECKING:
    from mec_gym.api.problem import BaseProblem, Problem

ENTRY_POINT_GROUP = "mec_gym.plugins"

_LATER = (  # than the first release
    *("wireless-powered", "task-graph", "harvesting"),
    *("task-queues", "stable-queues", "power-control", "uav"),
)
_KEPT_SOLVERS = ("expert", "learned", "random")
# `gym.make` and `generate` take these for themselves.
_ARGUMENTS = (
    *("action", "continuous", "count", "dense", "expert", "instances", "num_envs", "observation"),
    *("oracle", "problem", "reward", "scenario", "seed", "stream", "threads", "trace"),
    *("compress_losses", "final_info", "horizon_terminates", "in_order", "sampling_mask"),
)


def _add(name: str, entry: Entry) -> None:
    if name in entries:
        unregister(name)
    for identifier, arguments in entry.env_ids.items():
        gym.register(
            identifier,
            entry_point="mec_gym.envs.single:Environment",
            vector_entry_point="mec_gym.envs.vector:VectorEnvironment",
            kwargs={"problem": PortableName(name) if entry.problem else name} | arguments,
        )
    entries[name] = entry


def unregister(name: str) -> None:
    """Remove a problem and its environments."""
    for env_id in entries.pop(name).env_ids:
        gym.registry.pop(env_id, None)


def _add_own(problem: "BaseProblem[Any]", env_ids: Ids, call: Any) -> None:
    """Add or replace a user's problem. The variants of one that is replaced follow it."""
    _add(problem.name, Entry(env_ids, pickled_by_name(problem), [call]))
    for entry in list(entries.values()):
        if entry.problem is not None and entry.problem.family[1:2] == (problem.name,):
            for again in list(entry.calls):
                again()


def _same_name(first: object, second: object) -> bool:
    """Whether two classes or functions are one definition, which a notebook has run twice."""
    names = [getattr(thing, "__qualname__", type(thing).__qualname__) for thing in (first, second)]
    return names[0] == names[1]


def _register_copy(kind: Any, own: dict[str, Any], *env_ids: Any, version: int = 0) -> None:
    problem = object.__new__(kind)
    vars(problem).update(own, solvers={})
    problem._assemble()
    register_problem(problem, *env_ids, version=version)


def _make_way(name: str, replaces: bool) -> None:
    """Refuse a name that is in use. A later built-in problem gives way, since a program may have
    had that name before the package had."""
    if name in entries and entries[name].is_built_in and name in _LATER:
        warn(f"your problem '{name}' takes the place of the built-in one")
    elif name in entries and not replaces:
        raise InputError(f"a problem named '{name}' is already registered")


def register_problem(
    problem: "BaseProblem[Any]",
    env_id: str,
    continuous_env_id: str | None = None,
    *,
    version: int = 0,
) -> None:
    """Add a problem of your own, and its Gymnasium environments.

    Registering a class of the same name again replaces the problem, so a notebook's cell can be run
    twice.

    Args:
        problem: An instance of your subclass of `Problem` or `SequentialProblem`.
        env_id: The id for `gym.make`, such as "my/Cache-v0".
        continuous_env_id: The id of a second environment, if the problem has the action
            "continuous".
        version: 1 gives its environments the defaults of the built-in `-v1` ids, which suit stock
            learners.
    """
    ids = own_ids(problem.sequential, version, env_id, continuous_env_id)
    known = entries.get(problem.name, Entry({})).problem
    _make_way(problem.name, _same_name(type(known), type(problem)))
    for name in sorted(problem.scenario().values.keys() & set(_ARGUMENTS)):
        warn(
            f"{problem.name}: the parameter '{name}' has the name of an argument of gym.make or "
            "generate, so only a scenario can set it there; better rename it"
        )
    own = {k: v for k, v in vars(problem.model).items() if k not in ("model", "solvers")}
    call = functools.partial(
        _register_copy, type(problem), own, env_id, continuous_env_id, version=version
    )
    _add_own(problem, ids, call)


def register_variant(
    base: str,
    name: str,
    env_id: str,
    *,
    objective: Callable[[dict[str, Array]], Any],
    maximise: bool = False,
    cost: Callable[[dict[str, Array]], Any] | None = None,
    title: str | None = None,
    unit: str = "",
    version: int = 0,
) -> None:
    """Add a problem that has the physics of an existing one, and your objective.

    Registering a variant again replaces it, so a notebook's cell can be run twice.

    Args:
        base: The name of the existing problem.
        name: The name of the new one.
        env_id: Its id for `gym.make`, such as "my/WorstLatency-v0".
        objective: Gets the outcomes, which are arrays of shape (rows, users or tasks) by name, in
            SI units. Returns an array of shape (rows,).
        maximise: Whether a larger objective is better.
        cost: A second function of that form. Its value becomes `info["cost"]`, for constrained
            learning.
        title: What tables and figures call the objective. By default `name`.
        unit: The objective's SI unit, such as "s".
        version: As for `register_problem`.
    """
    from mec_gym.api.variants import Variant, make_variant  # loads Numba

    if not isinstance(name, str) or not re.fullmatch(r"\w[\w.-]*", name) or name != name.lower():
        raise InputError(
            f"name: {brief(name)} may hold only small letters, digits, '-', '_' and '.'"
        )
    if not callable(objective) or not (cost is None or callable(cost)):
        raise InputError(
            f"the objective and the cost of '{name}' must be functions of the outcomes"
        )
    if not isinstance(maximise, bool):
        raise InputError(f"maximise: {brief(maximise)} is neither True nor False")
    known = entries.get(name, Entry({}))
    if name == base:
        raise InputError(f"a problem named '{name}' is already registered")
    if not isinstance(env_id, str) or not gym.envs.registration.ENV_ID_RE.fullmatch(env_id):
        raise InputError(f"env_id: {brief(env_id)} is not of the form my/Name-v0")
    if env_id in gym.registry and env_id not in known.env_ids:
        raise InputError(f"env_id: '{env_id}' is already registered")
    variant = Variant(base, name, env_id, objective, maximise, cost, title, unit)
    problem = make_variant(get_problem(base), variant)
    ids = own_ids(problem.sequential, version, env_id, None)
    _make_way(name, known.problem is not None and known.problem.origin.variant is not None)
    _add_own(problem, ids, functools.partial(register_variant, **vars(variant), version=version))


def _function_of(solver: Any, problem: "Problem[Data]", name: str) -> Any:
    controller = getattr(problem, "controllers", {}).get(name)
    return solver.run if controller is None else controller.rule


def _as_solver(problem: "Problem[Data]", name: str, run: Any) -> Any:
    from mec_gym.core.solver import Solver  # loads Numba
    from mec_gym.declared.controller import Controller, as_rule

    if not hasattr(problem, "controllers"):
        if isinstance(run, Controller):
            raise InputError(
                f"{problem.name} takes a function run(data, effort), and no Controller"
            )
        return Solver(run)
    if not isinstance(run, Controller) or run.parameters:
        raise InputError(
            f"{problem.name} runs over time, so give a Controller. One with parameters belongs in "
            "the problem's `algorithms`"
        )
    problem.controllers = problem.controllers | {name: run}
    return as_rule(name, run).bound_to(problem.model)


def register_solver(problem: str, name: str, run: object) -> None:
    """Add a solver to a problem.

    Args:
        problem: The problem's name.
        name: The solver's. It may replace a built-in one, such as "genetic", but not the expert.
        run: A function `run(data, effort)`, as described under `Solver`; or for a
            `SequentialProblem`, a `Controller`.
    """
    target = get_problem(problem)
    known, calls = target.solvers.get(name), calls_of(problem)
    if known is not None and known.author == "user":
        free = name not in target.algorithms and _same_name(
            _function_of(known, target, name), getattr(run, "rule", run)
        )
    else:  # a program may have had this name before the package had
        free = name not in (*_KEPT_SOLVERS, target.expert)
    if not free:
        raise InputError(f"{problem} already has a solver named '{name}'")
    if known is not None and known.author == "problem":
        warn(f"your solver '{name}' takes the place of the built-in one of {problem}")
    target.solvers[name] = _as_solver(target, name, run)
    calls.append(functools.partial(register_solver, problem, name, run))


def register_scenario(problem: str, name: str, parameters: Mapping[str, object]) -> None:
    """Give a name to a set of parameters, so that it works wherever a scenario does.

    Args:
        problem: The problem's name.
        name: The scenario's.
        parameters: Those that differ from the problem's default scenario. A plain number is in SI
            units.
    """
    target = get_problem(problem)
    if name in target.presets:
        raise InputError(f"{problem} already has a scenario named '{name}'")
    scenario = target.scenario(None, **parameters)
    sizes = {axis: n for axis, n in scenario.sizes.items() if axis in scenario.specs}
    values, earlier = sizes | scenario.overrides, target.scenarios.get(name)
    if earlier not in (None, values, target.further_scenarios.get(name)):
        warn(f"the scenario '{name}' of {problem} is replaced by one with other parameters")
    target.scenarios[name] = values
    call = functools.partial(register_scenario, problem, name, values)
    calls_of(problem).append(call)


@functools.cache
def register_installed() -> None:
    """Register the built-in problems, then import every installed plug-in, which registers itself.

    A plug-in that was imported first is still half loaded here, and registers when it goes on.
    """
    for name, env_ids in BUILT_IN.items():
        _add(name, Entry(env_ids, is_built_in=True))
    for plugin in importlib.metadata.entry_points(group=ENTRY_POINT_GROUP):
        try:
            plugin.load()
        except Exception as error:  # one broken package must not take the others down
            warnings.warn(f"the mec-gym plug-in '{plugin.name}' failed: {error!r}", stacklevel=2)
