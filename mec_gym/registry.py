"""The problems by name. A built-in one is imported, and its kernels loaded, on first use."""

import functools
import importlib
import importlib.metadata
import warnings
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import gymnasium as gym

from mec_gym.errors import InputError, unknown

if TYPE_CHECKING:
    from mec_gym.core.problem import Problem

ENTRY_POINT_GROUP = "mec_gym.plugins"

# The name of a problem, its environment, and its environment with continuous actions.
_BUILT_IN = (
    ("makespan", "mec_gym/Makespan-v0", "mec_gym/MakespanSplit-v0"),
    ("flowshop-energy", "mec_gym/FlowShopEnergy-v0", "mec_gym/FlowShopTimes-v0"),
    ("vm-rate", "mec_gym/VmRate-v0", None),
    ("vm-energy", "mec_gym/VmEnergy-v0", None),
    ("multicell", "mec_gym/MultiCell-v0", None),
    ("cooperative", "mec_gym/Cooperative-v0", None),
    ("online", "mec_gym/Online-v0", None),
)

_problems: dict[str, "Problem | None"] = {}
_env_ids: dict[str, list[str]] = {}


def _add(name: str, env_id: str, continuous_env_id: str | None) -> None:
    _problems[name] = None
    _env_ids[name] = [env_id] if continuous_env_id is None else [env_id, continuous_env_id]
    for continuous, identifier in enumerate(_env_ids[name]):
        gym.register(
            identifier,
            entry_point="mec_gym.envs.single:Environment",
            vector_entry_point="mec_gym.envs.vector:VectorEnvironment",
            kwargs={"problem": name, "continuous": bool(continuous)},
        )


def get_problem(name: str) -> "Problem":
    """A problem by name, such as "multicell"."""
    if not isinstance(name, str) or name not in _problems:
        raise unknown("problem", name, _problems)
    problem = _problems[name]
    if problem is None:
        module = importlib.import_module(f"mec_gym.problems.{name.replace('-', '_')}")
        problem = _problems[name] = module.PROBLEM
    return problem


def list_problems() -> dict[str, list[str]]:
    """The environment ids of each problem."""
    return {name: list(ids) for name, ids in _env_ids.items()}


def register_problem(problem: "Problem", env_id: str, continuous_env_id: str | None = None) -> None:
    """Add a problem, and its environment under `env_id`."""
    if problem.name in _problems:
        raise InputError(f"a problem named '{problem.name}' is already registered")
    problem.scenario()
    _add(problem.name, env_id, continuous_env_id)
    _problems[problem.name] = problem


def register_solver(problem: str, name: str, run: Callable[..., Any]) -> None:
    """Add a solver: `run(data, effort)` gives the choices of a batch, or a `Proposal`."""
    from mec_gym.core.solver import Solver

    solvers = get_problem(problem).solvers
    if name in (*solvers, "expert", "learned"):
        raise InputError(f"{problem} already has a solver named '{name}'")
    solvers[name] = Solver(run)


def register_scenario(problem: str, name: str, parameters: Mapping[str, Any]) -> None:
    """Add a scenario, as the parameters in which it differs from the default one."""
    target = get_problem(problem)
    if name in target.scenarios:
        raise InputError(f"{problem} already has a scenario named '{name}'")
    scenario = target.scenario(None, **parameters)
    sizes = {axis: n for axis, n in scenario.sizes.items() if axis in scenario.specs}
    target.scenarios[name] = sizes | scenario.overrides


@functools.cache
def register_installed() -> None:
    """Register the built-in problems, then import every installed plug-in, which registers itself.

    A plug-in that was imported first is still half loaded here, and registers when it goes on.
    """
    for entry in _BUILT_IN:
        _add(*entry)
    for plugin in importlib.metadata.entry_points(group=ENTRY_POINT_GROUP):
        try:
            plugin.load()
        except Exception as error:  # one broken package must not take the others down
            warnings.warn(f"the mec-gym plug-in '{plugin.name}' failed: {error!r}", stacklevel=2)
