"""What a field of an instance or a parameter of a scenario may hold."""

import contextlib
import functools
import math
import numbers
import typing
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mec_gym.errors import InputError, brief, unknown
from mec_gym.kernels.arrays import Array
from mec_gym.schema.limits import AXES, LARGEST, OTHER_AXES, SMALLEST
from mec_gym.schema.units import to_degrees, to_si


@dataclass(frozen=True)
class Field:
    """Describes one quantity of an instance. Files, units, tables and error messages follow from
    it.

    Attributes:
        unit: Its SI unit, such as "bit" or "Hz".
        axes: The names of its axes after that of the batch, such as ("users",).
        low: Its least value. By default it must be positive.
        high: Its largest value.
        whole: Whether it is a whole number.
        choices: The words that it can be. Files hold the word, and arrays its index.
        optional: Whether it may be missing, and is then NaN.
        short: Whether a file may leave out its last axis.
        padded: Whether it is a list of indices whose length differs between instances. Rows of -1
            fill it up.
        default: Its value in a file that leaves it out.
    """

    unit: str = ""
    axes: tuple[str, ...] = ()
    low: float = SMALLEST
    high: float = LARGEST
    whole: bool = False
    choices: tuple[str, ...] = ()
    optional: bool = False
    short: bool = False
    padded: bool = False
    default: Any = None

    @property
    def dtype(self) -> type:
        """The type of its array."""
        return np.int64 if self.whole or self.choices else np.float64

    def read(self, value: Any) -> float:
        """One value from a file or an argument, in SI units and within range."""
        if self.choices:
            text = value.strip().lower() if isinstance(value, str) else None
            if text not in self.choices:
                raise unknown("value", value, self.choices)
            return self.choices.index(text)
        if isinstance(value, str):
            number = self._from_text(value)
        elif isinstance(value, numbers.Real) and not isinstance(value, bool):
            number = math.inf if isinstance(value, int) and abs(value) > 1e308 else float(value)
        else:
            raise InputError(f"{brief(value)} is not a number")
        if not self.low <= number <= self.high:
            raise InputError(f"{brief(value)} is out of range: {self._rule(number)}")
        if self.whole and number != int(number):
            raise InputError(f"{brief(value)} is not a whole number")
        return int(number) if self.whole else number

    def read_all(self, values: Sequence[object] | Array) -> Array:
        """`read` for a list, at once if it holds plain numbers."""
        if not self.choices and set(map(type, values)) <= ({int} if self.whole else {int, float}):
            with contextlib.suppress(OverflowError):
                array: Array = np.array(values, self.dtype)
                if ((array >= self.low) & (array <= self.high)).all():
                    return array
        return np.array([self.read(value) for value in values], self.dtype)

    def _from_text(self, text: str) -> float:
        if self.unit == "deg":
            return to_degrees(text, "NS" if self.high == 90 else "EW")
        return to_si(text, self.unit)

    def check(self, array: Array) -> None:
        """Refuse an array that has a value out of range."""
        if self.choices:
            return
        bad = ~((array >= self.low) & (array <= self.high))
        if self.optional:
            bad &= ~np.isnan(array)
        if bad.any():
            self.read(array[bad][0].item())

    def _rule(self, number: float) -> str:
        if not math.isfinite(number):
            return "it must be a finite number"
        if number > self.high:
            return f"the limit is {self.high:,}" if self.whole else f"the limit is {self.high:g}"
        if self.low == SMALLEST and number <= 0:
            in_decibels = number < 0 and self.unit in ("W", "W/Hz", "gain")
            return (
                "it must be positive"
                + "; write a level with its unit, such as dB or dBm" * in_decibels
            )
        return f"it must be at least {self.low:g}"


@dataclass(frozen=True)
class Table:
    """A parameter that is a file, a data frame, or a mapping of columns. Its rows set the size of
    `axis`."""

    axis: str
    columns: Mapping[str, Field]
    optional: tuple[str, ...] = ()
    """The columns that are drawn if the table lacks them."""
    times: tuple[str, ...] = ()
    """The columns that may hold dates or Unix times, which count from the first."""
    either: tuple[tuple[str, ...], ...] = ()
    """Groups of columns, of which it has just one."""
    ids: str | None = None
    """The column that says whose each row is. Its distinct values then set the size of `axis`."""


def size_field(axis: str) -> Field:
    """The parameter that gives the length of an axis."""
    return Field(low=1, high=AXES.get(axis, OTHER_AXES), whole=True)


@functools.cache
def fields_of(instance_type: type) -> dict[str, Field]:
    """The fields of a named tuple whose members are `Annotated[Array, Field(...)]`."""
    hints = typing.get_type_hints(instance_type, include_extras=True)
    return {name: hint.__metadata__[0] for name, hint in hints.items()}
