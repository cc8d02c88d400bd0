"""Values that are legal, but look as if their unit was left out or mistaken."""

import math
from typing import NamedTuple

import numpy as np

from mec_gym.errors import warn
from mec_gym.kernels.arrays import Array
from mec_gym.schema.units import to_si, with_prefix


class _Range(NamedTuple):
    low: float
    usual: float
    high: float
    units: tuple[str, ...]


_RANGES = {
    "Hz": _Range(1e4, 1e9, 1e13, ("kHz", "MHz", "GHz")),
    "bit": _Range(1e3, 1e6, 1e11, ("kbit", "kB", "Mbit", "MB")),
    "bit/s": _Range(1e3, 1e7, 1e13, ("kbit/s", "Mbit/s", "Gbit/s")),
    "cycles": _Range(1e5, 1e9, 1e14, ("kcycles", "Mcycles", "Gcycles")),
    "W": _Range(1e-6, 0.1, 10.001, ("dBm", "mW")),
    "W/Hz": _Range(1e-23, 4e-21, 1e-15, ()),
    "J": _Range(1e-9, 0.01, 1.0, ("mJ", "uJ")),
    "s": _Range(1e-6, 0.05, 10.0, ("ms", "us")),
    "m": _Range(5.0, 300.0, 1e6, ("km",)),
    "gain": _Range(1e-30, 1e-10, 1.0, ()),
}
_NOISE = _Range(1e-18, 1e-13, 1e-5, ("nW",))
_FAR = 50  # times the usual value


def doubt(name: str, unit: str, values: Array, usual: float | None = None) -> None:
    """Warn if values lie outside what devices have, and far from the problem's `usual` one."""
    known = _NOISE if unit == "W" and "noise" in name else _RANGES.get(unit)
    sizes = np.abs(values[(values != 0) & ~np.isnan(values)])
    if known is None or sizes.size == 0 or not known.low <= (usual or known.usual) <= known.high:
        return
    usual = usual or known.usual
    # Sizes and times are often drawn from zero up, so only a speed is doubted for one value.
    value = float(sizes.min() if unit == "Hz" else np.median(sizes))
    if known.low <= value <= known.high or 1 / _FAR < value / usual < _FAR:
        return
    shown = f"{name}: {with_prefix(value, unit if unit != 'gain' else '')} is implausible"
    if known is _NOISE and value < known.low:
        level = f"{10 * math.log10(value) + 30:.0f}"
        warn(
            f"{shown} as a noise power. If {level} dBm is a density, in dBm/Hz, "
            "multiply it by the bandwidth"
        )
        return

    def distance(candidate: str) -> float:
        return abs(math.log(to_si(f"{value!r} {candidate}", unit) / usual))

    likely = min(known.units, key=distance, default=None)
    if likely is not None and distance(likely) < math.log(_FAR):
        warn(f"{shown}; did you mean {value:.6g} {likely}? A plain number is in {unit}")
    elif unit == "gain":
        warn(f"{shown} as a power gain; for a loss in decibels write -{value:.6g} dB")
    else:
        warn(f"{shown}; a usual value is {with_prefix(usual, unit)}. Check its unit")
