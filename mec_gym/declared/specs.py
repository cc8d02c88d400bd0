"""Checking the arrays that an author's functions return, as they are stored."""

import math
import operator
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from mec_gym.errors import ModelError, brief
from mec_gym.kernels.arrays import Array, packed
from mec_gym.kernels.gather import gather_run, joined, runs_of
from mec_gym.kernels.jit import small_kernel
from mec_gym.schema.fields import Field
from mec_gym.schema.limits import LARGEST, SMALLEST

ANY = Field(low=-math.inf, high=math.inf)
"""The field of an array that has any shape and any finite values."""
_FLOAT, _WHOLE, _FLAG, _COMPLEX = map(np.dtype, (np.float64, np.int64, np.bool_, np.complex128))
_ROUNDING = 1e-9  # of a field's ends, or of 1 in its unit
_HIGHEST = float(np.finfo(float).max)
_EXACT = 2.0**53 - 1  # up to here, a float holds every whole number
_FEW_VALUES = 2**13
_FORM = operator.attrgetter("shape", "dtype")


@small_kernel
def _copy_within(values: Array, low: float, high: float, out: Array) -> bool:
    fine = True
    for k in range(len(values)):
        out[k] = value = values[k]
        fine &= (value >= low) & (value <= high)
    return fine


@small_kernel
def _moduli_within(parts: Array, low: float, high: float) -> bool:
    fine = True
    for k in range(0, len(parts), 2):
        square = parts[k] * parts[k] + parts[k + 1] * parts[k + 1]
        fine &= (square >= low * low) & (square < min(high * high, math.inf))
    return fine


@small_kernel
def _store_runs(raw: Array, runs: Array, limits: Array, gathered: Array, reals: Array) -> bool:
    """Gather the values, and if all are within their run's limits (low, high, and 1 if they are
    whole), copy the first of them to `reals`."""
    outside = 0
    for run in range(len(runs)):
        first, low, high = runs[run, 3], limits[run, 0], limits[run, 1]
        own = gathered[first : first + gather_run(raw, runs[run], gathered)]
        for k in range(len(own)):
            outside += not ((own[k] >= low) & (own[k] <= high))
        if limits[run, 2]:
            for k in range(len(own)):
                outside += own[k] != np.floor(own[k])
    if outside:
        return False
    for k in range(len(reals)):
        reals[k] = gathered[k]
    return True


class Spec(NamedTuple):
    """What one array of a function's result must be."""

    name: str
    function: str
    shape: tuple[int, ...]
    dtype: DTypeLike
    low: float
    high: float

    def store(self, values: object, out: Array) -> None:
        """Check the values of some episodes, and copy them into a contiguous array."""
        if (values := np.asarray(values)).shape != out.shape:
            raise ModelError(
                f"{self.function}: {self.name} has the shape {values.shape}, but {out.shape} "
                "is needed, whose first axis is the batch"
            )
        if (kind := values.dtype) is _FLAG and self.low <= 0 and self.high >= 1:
            out[...], fine = values, True
        elif kind is out.dtype and (kind is _FLOAT or kind is _WHOLE) and values.flags.writeable:
            fine = _copy_within(values.ravel(), self.low, self.high, out.ravel())
        elif kind is out.dtype is _COMPLEX and _moduli_within(
            values.flatten().view(np.float64), max(self.low, 0.0), self.high
        ):
            out[...], fine = values, True
        else:
            with np.errstate(invalid="ignore"):
                out[...] = values.real if out.dtype.kind != "c" else values
            sizes = np.abs(values) if values.dtype.kind == "c" else values
            fine = ((sizes >= self.low) & (sizes <= self.high) & (out == values)).all()
        if not fine:
            raise ModelError(f"{self.function}: {self.name} {self._fault(values)}")

    def _fault(self, values: Array) -> str:
        if np.isnan(values).any():
            return "is NaN. Look for 0 / 0, or for the root or logarithm of a negative number"
        if np.isinf(values).any():
            return "is infinite"
        if (outside := values[(values.real < self.low) | (values.real > self.high)]).size:
            advice = "; a Field is positive unless it states `low`" if self.low == SMALLEST else ""
            ends = f"{round(self.low, 8):g} to {round(self.high, 8):g}"
            return f"is {outside[0]:.6g}, outside its declared range of {ends}{advice}"
        return f"is not of the kind {np.dtype(self.dtype)}, which it was declared or began as"


def spec_of(name: str, function: str, field: Field, values: object, sizes: dict[str, int]) -> Spec:
    """An axis that has no size yet gets it from these values. Numbers are real, unless the field is
    whole or the values are flags or complex."""
    values = np.asarray(values)
    if values.dtype.kind not in "biufc":
        raise ModelError(f"{function}: {name} is {brief(values)}, and no array of numbers")
    for axis, length in zip(field.axes, values.shape[1:], strict=False):
        sizes.setdefault(axis, length)
    shape = values.shape[1:] if field is ANY else tuple(sizes.get(axis, 1) for axis in field.axes)
    dtype: DTypeLike = {"b": np.bool_, "c": np.complex128}.get(values.dtype.kind, field.dtype)
    if function == "noise" and values.dtype.kind in "iu":
        dtype = np.int64
    low, high = (0, len(field.choices) - 1) if field.choices else (field.low, field.high)
    if dtype in (np.bool_, np.complex128) and low == SMALLEST:
        low = 0
    if low != SMALLEST:
        low -= _ROUNDING * (abs(low) or min(1.0, high if 0 < high < LARGEST else 1e-3))
    return Spec(
        name,
        function,
        shape,
        dtype,
        max(low, -_HIGHEST),
        min(high + _ROUNDING * abs(high), _HIGHEST),
    )


class Writer:
    """Checks the results of a function, and copies them into the arrays of a batch of episodes.

    On few values, NumPy's calls cost more than the work. So those are checked and copied by one
    kernel, and are looked at one by one only if something is wrong.

    Attributes:
        arrays: Copies of the given ones, which take their place.
        reals: One flat array, of which the real ones among them are views, in their order.
    """

    def __init__(self, specs: Sequence[Spec], arrays: Sequence[Array]) -> None:
        real, whole, self._complex = (
            [k for k, array in enumerate(arrays) if array.dtype.kind in kinds]
            for kinds in ("f", "ib", "c")
        )
        self.reals, views = packed([arrays[k] for k in real])
        moved = dict(zip(real, views, strict=True))
        self.arrays = [moved.get(k, array) for k, array in enumerate(arrays)]
        self._pairs = list(zip(specs, self.arrays, strict=True))
        self._gathers = bool(real or whole) and sum(a.size for a in arrays) <= _FEW_VALUES
        if self._gathers:
            self._gathered, views = packed([arrays[k] for k in real + whole])
            starts = np.cumsum([0, *(view.size for view in views[:-1])])
            self._places = [start for _, start in sorted(zip(real + whole, starts, strict=True))]
            self._limits = np.array([_limits(*self._pairs[k]) for k in sorted(real + whole)])
            self._copies = list(zip([arrays[k] for k in whole], views[len(real) :], strict=True))
            self._forms: list[tuple[Any, ...]] = []

    def write(self, results: Sequence[Any], envs: Array | None) -> None:
        """Write the results of these environments; with None, of all."""
        if envs is None and self._gathers and self._write_at_once(results):
            return
        # A result that cannot be written to is a view of what is about to be replaced.
        results = [
            x if type(x) is np.ndarray and x.flags.writeable else np.array(x) for x in results
        ]
        for (spec, array), values in zip(self._pairs, results, strict=True):
            if envs is None:
                spec.store(values, array)
            else:
                spec.store(values, part := np.empty((len(envs), *spec.shape), spec.dtype))
                array[envs] = part

    def _write_at_once(self, results: Sequence[Any]) -> bool:
        real = results
        if self._complex:
            real = [values for k, values in enumerate(results) if k not in self._complex]
        try:
            if (forms := list(map(_FORM, results))) != self._forms:
                shapes = [array.shape for array in self.arrays]
                if [shape for shape, _ in forms] != shapes:
                    return False
                self._runs, self._forms = runs_of(real, self._places), forms
            raw = joined(real)
        except (AttributeError, TypeError, ValueError):  # one is no array of a usual type
            return False
        others = [(k, results[k].copy()) for k in self._complex] if self._complex else ()
        if not _store_runs(raw, self._runs, self._limits, self._gathered, self.reals):
            return False
        for array, view in self._copies:
            array[...] = view
        for k, values in others:
            self._pairs[k][0].store(values, self.arrays[k])
        return True


def _limits(spec: Spec, array: Array) -> tuple[float, float, bool]:
    low, high = (0.0, 1.0) if array.dtype == _FLAG else (-_EXACT, _EXACT)
    if array.dtype == _FLOAT:
        return spec.low, spec.high, False
    return max(spec.low, low), min(spec.high, high), True
