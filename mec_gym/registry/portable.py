"""Carrying what a program has registered to its other processes, which start without it."""

import contextlib
import os
import pickle
from contextvars import ContextVar
from typing import NamedTuple

from mec_gym.registry.problems import calls_of, entries, get_problem

_adopted: dict[str, bytes] = {}
_packing: ContextVar[bool] = ContextVar("packing", default=False)


class Packed(NamedTuple):
    """The registrations of a problem and of those that it was derived from. `content` is empty if
    there are none, or if they cannot be pickled."""

    name: str
    content: bytes
    process: int

    def register(self) -> None:
        """Repeat them here, unless this process made them or has repeated them."""
        if self.content and self.process != os.getpid() and _adopted.get(self.name) != self.content:
            for call in pickle.loads(self.content):
                call()
            _adopted[self.name] = self.content


def pack(name: str) -> Packed:
    """What another process needs in order to know a problem."""
    import cloudpickle

    content, token = b"", _packing.set(True)
    with contextlib.suppress(Exception):  # a user's object can raise anything
        family = reversed(get_problem(name).family)
        if made := list(dict.fromkeys(call for member in family for call in calls_of(member))):
            content = cloudpickle.dumps(made)
    _packing.reset(token)
    return Packed(name, content, os.getpid())


class PortableName(str):
    """A problem's name in a Gymnasium spec. A worker that unpickles it learns the problem too."""

    def __deepcopy__(self, memo: object) -> "PortableName":
        return self

    def __reduce__(self) -> tuple[object, ...]:
        name = str(self)
        return (str, (name,)) if _packing.get() else (_unpack_name, tuple(pack(name)))


def _unpack_name(name: str, content: bytes, process: int) -> PortableName:
    if name not in entries:
        Packed(name, content, process).register()
    return PortableName(name)
