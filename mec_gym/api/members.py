"""Detecting a misspelt attribute or method in a user's problem, which the frame would ignore."""

from mec_gym.core.model import Model
from mec_gym.errors import ModelError, nearest, warn
from mec_gym.kernels.arrays import Data

_DIRECTIONS = {"maximize": True, "minimize": False, "minimise": False}
_CLOSE = 0.85


def check_members(problem: Model[Data]) -> None:
    """Refuse a direction that would be ignored, and warn of any other near miss."""
    ours = [kind for kind in type(problem).__mro__ if kind.__module__.startswith("mec_gym.")]
    others = [kind for kind in type(problem).__mro__[:-1] if kind not in ours]
    stated = {name for own in (problem, *others) for name in vars(own) if name[0] != "_"}
    known = {name for kind in ours for name in (*vars(kind), *getattr(kind, "__annotations__", ()))}
    for name in sorted(stated - known):
        if name in _DIRECTIONS and isinstance(value := getattr(problem, name), bool):
            if (wanted := value == _DIRECTIONS[name]) != problem.maximise:
                raise ModelError(f"{problem.name}: `{name}` is not read; write maximise = {wanted}")
        elif meant := nearest(name, (n for n in known - stated if n[0] != "_"), _CLOSE):
            warn(f"{problem.name}: `{name}` is not read; did you mean `{meant}`?")
