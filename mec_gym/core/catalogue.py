"""The registered problems by name. It lies below them, so that any layer can look one up."""

from collections.abc import Callable
from typing import Any

from mec_gym.errors import unknown

HYBRID = "+hybrid"
"""After a problem's name, this names the problem as it is scored under hybrid actions."""

loaders: dict[str, Callable[[], Any]] = {}
env_ids: dict[str, list[str]] = {}


def find(name: str) -> Any:
    """The `Problem` of a name."""
    if isinstance(name, str) and name in loaders:
        return loaders[name]()
    if isinstance(name, str) and name.removesuffix(HYBRID) in loaders:
        return loaders[name.removesuffix(HYBRID)]().for_action("hybrid")
    raise unknown("problem", name, loaders)
