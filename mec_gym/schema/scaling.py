"""How the quantities of a raw observation are scaled, and how to undo that."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from mec_gym.kernels.arrays import Array, packed
from mec_gym.kernels.fast_log import rough_log
from mec_gym.kernels.gather import gather_run, joined, runs_of
from mec_gym.kernels.jit import inline, small_kernel

LIMIT = 100.0
"""No scaled value lies beyond plus or minus this."""
_KINDS = ("log", "asinh", "flag")
_SMALLEST_LOG = 10 ** -(LIMIT - 1)
_LARGEST_ASINH = math.sinh(LIMIT - 1)


@inline
def _asinh_of(x: float) -> float:
    size = min(abs(x), _LARGEST_ASINH)
    found = rough_log(size + math.sqrt(1.0 + size * size))
    found = size if size < 1e-4 else found
    return math.copysign(found, x) if x == x else x


@inline
def _log10_of(x: float) -> float:
    return rough_log(max(x, _SMALLEST_LOG)) * (1 / math.log(10)) if x == x else x


# Most processors run NumPy's own functions one value at a time, which took longer than a step.
@small_kernel
def _asinh(values: Array, factor: float, out: Array) -> None:
    for k in range(len(values)):
        out[k] = _asinh_of(values[k] * factor)


@small_kernel
def _log10(values: Array, factor: float, out: Array) -> None:
    for k in range(len(values)):
        out[k] = _log10_of(values[k] * factor)


@small_kernel
def _scale_runs(raw: Array, runs: Array, scalings: Array, gathered: Array, out: Array) -> None:
    """`scalings` has a row for each run of values: its place in `_KINDS`, and its factor."""
    for run in range(len(runs)):
        first, kind, factor = runs[run, 3], scalings[run, 0], scalings[run, 1]
        own, scaled = gathered[first : first + gather_run(raw, runs[run], gathered)], out[first:]
        if kind == 0:
            for k in range(len(own)):
                scaled[k] = _log10_of(own[k] * factor)
        elif kind == 1:
            for k in range(len(own)):
                scaled[k] = _asinh_of(own[k] * factor)
        else:
            for k in range(len(own)):
                scaled[k] = own[k]


@dataclass(frozen=True)
class Scaling:
    """One array of a raw observation. A value x, in the SI unit `unit`, is observed as

    - `"log"`: log10(x / typical), for quantities that are positive;
    - `"asinh"`: asinh(x / typical), for those that may be zero or negative;
    - `"flag"`: itself, 0 or 1.
    """

    axes: tuple[str, ...]
    kind: Literal["log", "asinh", "flag"] = "flag"
    unit: str = ""
    typical: float = 1.0

    def scaled(self, values: Array) -> Array:
        """SI values as they are observed."""
        if self.kind == "flag":
            return values.astype(np.float32, order="C")
        flat, out = np.ascontiguousarray(values, np.float64), np.empty(values.shape, np.float32)
        if not flat.flags.writeable:  # or the kernel would be compiled once more
            flat = flat.copy()
        (_asinh if self.kind == "asinh" else _log10)(flat.ravel(), 1 / self.typical, out.ravel())
        return out

    def to_si(self, observed: object) -> Array:
        """Observed values in SI units, to about seven digits."""
        values = np.asarray(observed, np.float64)
        if self.kind == "flag":
            return values
        return self.typical * (10**values if self.kind == "log" else np.sinh(values))


class JointScaling:
    """Scales several small arrays in one call, whose cost would otherwise be paid for each."""

    def __init__(self, scalings: Sequence[Scaling], arrays: Sequence[Array]) -> None:
        self._arrays, self._gathered = arrays, packed(arrays)[0]
        self._scalings = np.array([(_KINDS.index(s.kind), 1 / s.typical) for s in scalings])
        self._runs = runs_of(arrays, list(np.cumsum([0, *(array.size for array in arrays[:-1])])))

    def scaled(self, rest: Array) -> Array:
        """A copy of a flat array of float32, which begins with the arrays as they are observed."""
        out = rest.astype(np.float32)
        if out.ndim != 1 or len(out) < len(self._gathered):
            raise ValueError("there is no room for the scaled values")
        _scale_runs(joined(self._arrays), self._runs, self._scalings, self._gathered, out)
        return out


class ActionAxes(NamedTuple):
    """Discrete actions run through the axes `options`, the last one fastest. If it `declines`,
    action 0 comes before them. They are for the item of the axis `turn` that is `deciding`."""

    options: tuple[str, ...]
    declines: bool = False
    turn: str | None = None


class RawLayout(dict[str, Scaling]):
    """How to read a raw observation: the `Scaling` of each array, with its named axes."""

    actions: ActionAxes | None = None
    """How discrete actions follow the axes, if they do."""
    sub_axes: Mapping[str, str] = {}
    """Axes that are the last entries of another."""
    ordered_axes: tuple[str, ...] = ()
    """Axes whose order is part of the model."""
    linked: str | None = None
    """The axis that `edges` points into, if the problem has that field."""

    def to_si(self, observation: Mapping[str, object]) -> dict[str, Array]:
        """An observation, or a batch of them, in SI units."""
        return {name: scaling.to_si(observation[name]) for name, scaling in self.items()}


def typical_of(values: Array) -> float:
    """The power of ten nearest to the median size of the values that are not zero."""
    sizes = np.abs(values[(values != 0) & ~np.isnan(values)])
    return float(f"1e{round(np.log10(np.median(sizes)))}") if sizes.size else 1.0
