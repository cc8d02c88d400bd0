"""The distributions that a scenario parameter may name, such as "uniform(1 GHz, 2 GHz)"."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mec_gym.errors import InputError, brief, unknown, warn
from mec_gym.kernels.arrays import Array
from mec_gym.kernels.rng import Draws
from mec_gym.schema.fields import Field
from mec_gym.schema.limits import LARGEST
from mec_gym.schema.units import to_si, unit_in

_ARGUMENTS = {
    "uniform": ("low", "high"),
    "loguniform": ("low", "high"),
    "steps": ("low", "high", "step"),
    "lognormal": ("median", "sigma"),
    "normal": ("mean", "deviation"),
    "exponential": ("mean",),
    "choice": (),
}
_ENDLESS = ("lognormal", "normal", "exponential")
_SURE = 6
_CALL = re.compile(r"\s*([A-Za-z_-]+)\s*\((.*)\)\s*", re.DOTALL)


@dataclass(frozen=True)
class Distribution:
    """A named distribution, or `fixed`: one value for all, or one for each along the last axis."""

    kind: str
    values: tuple[float, ...]

    def sample(self, draws: Draws, label: str, *shape: int) -> Array:
        """An array of shape (instances, *shape)."""
        first = self.values[0]
        match self.kind:
            case "uniform":
                return draws.uniform(label, *shape, low=first, high=self.values[1])
            case "loguniform":
                low, high = map(math.log, self.values)
                return np.exp(draws.uniform(label, *shape, low=low, high=high))
            case "steps":
                _, high, step = self.values
                count = math.floor((high - first) / step + 1e-9) + 1
                return first + step * np.floor(draws.uniform(label, *shape, high=count))
            case "lognormal":
                return first * np.exp(draws.normal(label, *shape, sigma=self.values[1]))
            case "normal":
                return first + draws.normal(label, *shape, sigma=self.values[1])
            case "exponential":
                return first * draws.exponential(label, *shape)
            case "choice":
                return np.array(self.values)[draws.integers(label, len(self.values), *shape)]
        return np.full((len(draws), *shape), self.values if len(self.values) > 1 else first)

    def sample_whole(self, draws: Draws, label: str, *shape: int) -> Array:
        """`sample` in whole numbers. Both ends of a range can be drawn."""
        if self.kind not in ("uniform", "loguniform"):
            return self.sample(draws, label, *shape).astype(np.int64)
        low, high = self.values
        wider = Distribution(self.kind, (low, high + 1)).sample(draws, label, *shape)
        return np.floor(wider).clip(low, high).astype(np.int64)

    @property
    def magnitudes(self) -> tuple[float, ...]:
        """The values that are in the parameter's unit and show its size."""
        return self.values[: {"lognormal": 1, "normal": 1, "steps": 2}.get(self.kind)]

    def times(self, factor: float) -> Any:
        """The parameter value whose draws are `factor` times these."""
        values = [
            v if k and self.kind == "lognormal" else v * factor for k, v in enumerate(self.values)
        ]
        if self.kind == "fixed":
            return values[0] if len(values) == 1 else values
        return f"{self.kind}({', '.join(map(repr, values))})"


def _share_unit(items: Sequence[object] | Array, field: Field) -> list[Any]:
    """Give a bare number the unit of its neighbours, as in "300, 500 kB", where it is then nearer
    to them than it is in SI units."""
    marked = next((text for text in items if isinstance(text, str) and unit_in(text)), None)
    if marked is None:
        return list(items)
    unit, known = unit_in(marked), to_si(marked, field.unit)

    def distance(number: float) -> float:
        if number <= 0 or known <= 0:
            return 0.0 if field.low <= number else math.inf
        return abs(math.log(number / known))

    def completed(item: object) -> object:
        bare = not unit_in(item) if isinstance(item, str) else type(item) in (int, float)
        text = f"{str(item).strip()} {unit}"
        if bare and distance(to_si(text, field.unit)) < distance(to_si(str(item), field.unit)):
            warn(f"{str(item).strip()} beside {marked.strip()} has no unit, and is read as {text}")
            return text
        return item

    return [completed(item) for item in items]


def _from_decibels(kind: str, texts: Sequence[str]) -> str | None:
    """The sigma of a lognormal, if the spread is in decibels: that is normal in decibels."""
    level, spread = (unit_in(text).lower() for text in texts)
    if spread == "db" and (kind == "lognormal" or level.startswith("db")):
        return repr(math.log(to_si(texts[1], "gain")))
    if spread.startswith("db") or (kind == "normal" and level.startswith("db")):
        raise InputError("for decibels give a level and a spread in dB, as in normal(20 dBm, 3 dB)")
    return None


def read_range(value: object, field: Field) -> Distribution | None:
    """The distribution, with both ends, that is given for a single number; None for a number."""
    if field.choices or not (isinstance(value, str) and _CALL.fullmatch(value)):
        return None
    spread = read_distribution(value, field)
    if spread.kind in _ENDLESS:
        raise InputError("its range needs both ends; use uniform, loguniform, steps or choice")
    return spread


def read_distribution(value: object, field: Field) -> Distribution:
    """Read a number, a list of numbers or the text of a distribution."""
    if isinstance(value, list | tuple | np.ndarray):
        if not field.axes or len(value) == 0:
            raise InputError("give one number or a distribution, not this list")
        return Distribution("fixed", tuple(field.read(item) for item in _share_unit(value, field)))
    call = _CALL.fullmatch(value) if isinstance(value, str) else None
    if call is None:
        return Distribution("fixed", (field.read(value),))
    kind, texts = re.sub("[-_]", "", call[1].lower()), call[2].split(",")
    if kind not in _ARGUMENTS:
        raise unknown("distribution", call[1], _ARGUMENTS)
    names = _ARGUMENTS[kind] or ("value",) * len(texts)
    if len(texts) != len(names):
        raise InputError(f"{brief(value)} should read {kind}({', '.join(names)})")
    if kind in ("normal", "lognormal") and (spread := _from_decibels(kind, texts)):
        kind, names, texts = "lognormal", _ARGUMENTS["lognormal"], [texts[0], spread]
    if "sigma" not in names:
        texts = _share_unit(texts, field)
    special = {"sigma": Field(low=0, high=5), "step": Field(field.unit, whole=field.whole)}
    special["deviation"] = Field(field.unit, low=0)
    values = tuple(special.get(n, field).read(text) for n, text in zip(names, texts, strict=True))
    if "high" in names and values[1] < values[0]:
        raise InputError(f"{brief(value)} has its high end below its low end")
    if kind == "loguniform" and values[0] <= 0:
        raise InputError(f"{brief(value)} needs a positive low end")
    if kind in _ENDLESS and field.whole:
        raise InputError("its range needs both ends; use uniform, loguniform, steps or choice")
    if kind in ("lognormal", "exponential") and field.high < LARGEST:
        raise InputError(f"{kind} draws can pass the limit of {field.high:g}; use uniform")
    if kind == "normal" and min(values[0] - field.low, field.high - values[0]) < _SURE * values[1]:
        raise InputError(
            f"{brief(value)} can leave the field's range, which ends within {_SURE} deviations of "
            "its mean; use uniform or lognormal"
        )
    return Distribution(kind, values)
