"""The registered problems. A built-in one is imported, with its kernels, on first use."""

import copyreg
import dataclasses
import importlib
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from mec_gym.errors import InputError, unknown
from mec_gym.registry.versions import Ids

if TYPE_CHECKING:
    from mec_gym.api.problem import BaseProblem, Problem


@dataclasses.dataclass
class Entry:
    """A problem's environments, itself once it is loaded, and the calls by which a program has
    registered it, its solvers and its scenarios."""

    env_ids: Ids
    problem: Any = None
    calls: list[Callable[[], None]] = dataclasses.field(default_factory=list)
    is_built_in: bool = False


entries: dict[str, Entry] = {}


def pickled_by_name(problem: "BaseProblem[Any]") -> "BaseProblem[Any]":
    """Let a copied environment share its problem, whose solvers may not be picklable."""
    copyreg.pickle(type(problem), lambda own: (get_problem, (own.name,)))
    return problem


def registered_name(name: str) -> str:
    """A problem's name without the + and the action that may follow it."""
    return name if name in entries else name.rpartition("+")[0]


def calls_of(name: str) -> list[Callable[[], None]]:
    """The calls that would register a problem again in another process."""
    return entries[registered_name(name)].calls


def get_problem(name: str) -> "Problem[Any]":
    """A problem, with its generator, its solvers and its scorer.

    Args:
        name: Such as "multicell", or the name of a variant or a plug-in.
    """
    if not isinstance(name, str) or (own := registered_name(name)) not in entries:
        owners = [own for own, e in entries.items() if isinstance(name, str) and name in e.env_ids]
        if owners:
            raise InputError(f"'{name}' is an environment's id; its problem is '{owners[0]}'")
        raise unknown("problem", name, entries)
    if (problem := entries[own].problem) is None:
        problem = importlib.import_module(f"mec_gym.problems.{own.replace('-', '_')}").PROBLEM
        problem.origin = dataclasses.replace(problem.origin, built_in=True)
        entries[own].problem = pickled_by_name(problem)
    if own == name:
        return problem
    from mec_gym.api.variants import for_action

    return for_action(problem, name.rpartition("+")[2])


def list_problems() -> dict[str, list[str]]:
    """The name of every registered problem, with the ids of its Gymnasium environments. Newer
    versions come last."""
    return {name: sorted(e.env_ids, key=_is_newer_built_in) for name, e in entries.items()}


def named_by(name: str) -> tuple[str, dict[str, Any]]:
    """The problem behind a problem's name or an environment's id, and the id's other arguments."""
    for own, entry in entries.items():
        if isinstance(name, str) and name in entry.env_ids and name not in entries:
            return own, dict(entry.env_ids[name])
    return get_problem(name).name, {}


def newest_ids(name: str) -> list[str]:
    """The newest id of a problem's environment, and that of its continuous one if it has one."""
    ids = entries[registered_name(name)].env_ids
    return list({arguments["continuous"]: env_id for env_id, arguments in ids.items()}.values())


def _is_newer_built_in(env_id: str) -> bool:
    return env_id.startswith("mec_gym/") and not env_id.endswith("-v0")


def stored_name(name: str) -> str:
    """The name under which the package's sets and policies of a problem are stored. A user's
    problem that has taken a built-in one's name has none."""
    return name if name not in entries or entries[name].is_built_in else f"your {name}"
