"""Finding a kernel's machine code by Numba's fingerprint of its arguments, as its dispatcher does.
Working out their types in Python takes a hundred times as long."""

from collections.abc import Callable
from typing import Any

import numba
from numba._dispatcher import compute_fingerprint

_KNOWN: dict[tuple[object, bytes], Callable[..., object]] = {}


def entry_point(kernel: Any, arguments: tuple[Any, ...]) -> Callable[..., object]:
    """The kernel as compiled for these arguments. A call of it checks no types."""
    if (key := (kernel, compute_fingerprint(arguments))) not in _KNOWN:
        _KNOWN[key] = kernel.compile(tuple(map(numba.typeof, arguments)))
    return _KNOWN[key]
