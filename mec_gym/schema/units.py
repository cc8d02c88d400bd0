"""Numbers with units, such as "23 dBm" or "420 kB". Everything past this module is in SI."""

import re
from typing import NamedTuple

from mec_gym.errors import InputError, brief


class _Unit(NamedTuple):
    kind: str
    factor: float
    decibel: bool = False


def _prefixed(kind: str, *names: str, factor: float = 1.0) -> dict[str, _Unit]:
    prefixes = {"": 1.0, "k": 1e3, "K": 1e3, "M": 1e6, "G": 1e9}
    return {p + name: _Unit(kind, factor * size) for name in names for p, size in prefixes.items()}


def _fractions(kind: str) -> dict[str, _Unit]:
    prefixes = {"": 1.0, "m": 1e-3, "u": 1e-6, "\u00b5": 1e-6, "\u03bc": 1e-6, "n": 1e-9}
    return {prefix + kind: _Unit(kind, size) for prefix, size in prefixes.items()}


_UNITS = {
    **_prefixed("Hz", "Hz", "cycles/s"),
    **_prefixed("bit", "bit", "bits"),
    **_prefixed("bit", "B", "byte", "bytes", factor=8.0),
    **_prefixed("bit/s", "bit/s", "bps", "b/s"),
    **_prefixed("bit/s", "B/s", "Bps", factor=8.0),
    **_prefixed("cycles", "cycles"),
    **_fractions("s"),
    **_fractions("W"),
    **_fractions("J"),
    "kW": _Unit("W", 1e3),
    "kJ": _Unit("J", 1e3),
    "MJ": _Unit("J", 1e6),
    "mWh": _Unit("J", 3.6),
    "Wh": _Unit("J", 3.6e3),
    "kWh": _Unit("J", 3.6e6),
    "KiB": _Unit("bit", 8.0 * 2**10),
    "MiB": _Unit("bit", 8.0 * 2**20),
    "GiB": _Unit("bit", 8.0 * 2**30),
    "min": _Unit("s", 60.0),
    "h": _Unit("s", 3600.0),
    "dBm": _Unit("W", 1e-3, decibel=True),
    "dBW": _Unit("W", 1.0, decibel=True),
    "W/Hz": _Unit("W/Hz", 1.0),
    "dBm/Hz": _Unit("W/Hz", 1e-3, decibel=True),
    "dBW/Hz": _Unit("W/Hz", 1.0, decibel=True),
    "m": _Unit("m", 1.0),
    "cm": _Unit("m", 1e-2),
    "km": _Unit("m", 1e3),
    "m/s": _Unit("m/s", 1.0),
    "km/h": _Unit("m/s", 1 / 3.6),
    "/s": _Unit("/s", 1.0),
    "cycles/bit": _Unit("cycles/bit", 1.0),
    "bit/s/Hz": _Unit("bit/s/Hz", 1.0),
    "bps/Hz": _Unit("bit/s/Hz", 1.0),
    "dB": _Unit("dB", 1.0),
    "deg": _Unit("deg", 1.0),
    "degrees": _Unit("deg", 1.0),
    "\u00b0": _Unit("deg", 1.0),
    "%": _Unit("", 0.01),
}
# Letter case is free, except where it tells bits from bytes or milli from mega.
_CASE_MATTERS = re.compile(r"[kmg]?b(/s)?", re.IGNORECASE)
_ANY_CASE = {n.lower(): unit for n, unit in _UNITS.items() if not n.endswith(("Bps", "MJ"))}
_MEGA = {"MW", "MWh"}  # more often a slip for milli, so they are refused
_PREFIXES = {"p": 1e-12, "n": 1e-9, "u": 1e-6, "m": 1e-3, "": 1.0, "k": 1e3, "M": 1e6, "G": 1e9}
_PREFIXES |= {"T": 1e12, "\u00b5": 1e-6, "\u03bc": 1e-6}

_NO_PREFIX = ("", "gain", "dB", "deg", "/s")
_KINDS = {
    "": "a plain number",
    "gain": "a power gain",
    "Hz": "a frequency",
    "bit": "a size",
    "bit/s": "a data rate",
    "s": "a time",
    "W": "a power",
    "W/Hz": "a noise density",
    "J": "an energy",
    "m": "a length",
    "m/s": "a speed",
    "dB": "a level in dB",
}
_QUANTITY = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?)\s*(.*)", re.ASCII | re.DOTALL)
_ANGLE = re.compile(
    r"(?P<before>[NSEW]?)\s*(?P<sign>[+-]?)(?P<degrees>\d+\.?\d*)\s*(?:[\u00b0\u00ba]|deg)?\s*"
    r"(?:(?<![\d.])(?P<minutes>\d+\.?\d*)\s*['\u2032\u2019]\s*)?"
    r"(?:(?<![\d.])(?P<seconds>\d+\.?\d*)\s*(?:[\"\u2033\u201d]|'')\s*)?"
    r"(?P<after>[NSEW]?)\s*(?:\u00b0|deg|degrees)?",
    re.IGNORECASE,
)


def _lookup(name: str, kind: str) -> _Unit:
    unit = _UNITS.get(name)
    if unit is None and _CASE_MATTERS.fullmatch(name):
        raise InputError(f"'{name}' could mean bits or bytes; write kbit, Mbit, kB or MB")
    if unit is None and name not in _MEGA:
        unit = _ANY_CASE.get(name.lower())
    if (unit is None or unit.kind != kind) and kind not in _NO_PREFIX and name not in _MEGA:
        # Any field takes its own unit. A prefix on a power, as in km^2, would be raised too.
        prefix = name.removesuffix(kind.replace(" ", ""))
        if prefix != name and prefix in _PREFIXES and not (prefix and re.match(r"[^/]*\d", kind)):
            return _Unit(kind, _PREFIXES[prefix])
    if unit is None:
        fitting = [known for known, unit in _UNITS.items() if unit.kind == kind][:6]
        hint = f"; use one of {', '.join(fitting)}, or none" if fitting else ""
        raise InputError(f"unknown unit {brief(name)}{hint}")
    if kind == "gain" and unit.kind == "dB":
        return _Unit(kind, 1.0, decibel=True)
    if unit.kind != kind:
        given, wanted = (_KINDS.get(k, f"a value in {k}") for k in (unit.kind, kind))
        hint = "; multiply it by the bandwidth" if (unit.kind, kind) == ("W/Hz", "W") else ""
        raise InputError(f"'{name}' marks {given}, but {wanted} is needed{hint}")
    return unit


def to_si(text: str, kind: str) -> float:
    """Read a number with an optional unit. `kind` is the SI unit that it must convert to."""
    match = _QUANTITY.fullmatch(" ".join(text.replace("\u2212", "-").split()))
    if match is None:
        raise InputError(f"{brief(text)} is not a number")
    number, name = float(match[1]), match[2].replace(" ", "")
    if not name:
        return number
    if name[0] in ",.0123456789":
        raise InputError(f"{brief(text)} is not a number; use a decimal point, and no grouping")
    unit = _lookup(name, kind)
    if unit.decibel:
        return unit.factor * 10 ** min(number / 10, 300)
    return unit.factor * number


def unit_in(text: str) -> str:
    """The unit that follows a number, or nothing."""
    match = _QUANTITY.fullmatch(text.replace("\u2212", "-").strip())
    return match[2].strip() if match else ""


def is_unit(text: str) -> bool:
    """Whether a text is the name of a unit of any kind."""
    return text in _UNITS or text.lower() in _ANY_CASE or bool(_CASE_MATTERS.fullmatch(text))


def to_degrees(text: str, letters: str) -> float:
    """An angle such as "-12.34", "12.34 S" or degrees, minutes and seconds with their marks.
    `letters` names the positive and the negative hemisphere."""
    angle = _ANGLE.fullmatch(text.strip()) if len(text) < 100 else None
    if angle is None:
        return to_si(text, "deg")
    letter = (angle["before"] + angle["after"]).upper()
    if letter not in ("", *letters):
        raise InputError(
            f"{brief(text)} needs {letters[0]} or {letters[1]}; are latitude and longitude swapped?"
        )
    minutes, seconds = (float(angle[part] or 0) for part in ("minutes", "seconds"))
    if (letter and angle["sign"] == "-") or max(minutes, seconds) >= 60:
        raise InputError(
            f"{brief(text)} has both a sign and a letter, or over 59 minutes or seconds"
        )
    size = float(angle["degrees"]) + minutes / 60 + seconds / 3600
    return -size if angle["sign"] == "-" or letter == letters[1] else size


def with_prefix(value: float, unit: str) -> str:
    """A value to four digits, with an SI prefix if it has a unit."""
    value = float(f"{value:.4g}")  # first, since rounding may reach the next prefix
    for thousands, prefix in enumerate(("n", "u", "m", "", "k", "M", "G"), start=-3):
        size = float(f"1e{3 * thousands}")
        if unit and size <= abs(value) < 999.95 * size and (size <= 1 or unit != "s"):
            return f"{value / size:.4g} {prefix}{unit}"
    return f"{value:.4g} {unit}".strip()
