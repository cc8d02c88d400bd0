"""Dates, clock times and Unix times, as seconds from the first."""

import datetime
import re
from collections.abc import Sequence

import numpy as np

from mec_gym.errors import InputError, brief
from mec_gym.kernels.arrays import Array

_UNIX_FROM_S = 1e8  # 1973, and ten times the longest horizon
_DAY_S = 86_400.0
_DATED = re.compile(r"\d:\d\d|^\d{1,4}[-/]\d{1,2}[-/]\d{1,4}|^\d\d?\.\d\d?\.\d{4}|^\d{8}T\d")
_COMPACT = re.compile(  # 20240501, then perhaps 1200, 59, and a fraction or milliseconds
    r"(19[789]\d|20\d\d)(0[1-9]|1[0-2])([0-3]\d)"
    r"(?:[ _-]?([0-2]\d)([0-5]\d)(?:([0-5]\d)(\.\d+|\d{3}|\d{6})?)?)?"
)
_RECENT_S = (9.5e8, 2e9)  # Unix times from 2000 to 2033
_SHEET_DAYS = (25_569, 73_050)  # from 1970 to 2099
_LONG_GAP_S = 3600.0
_MOMENT = re.compile(
    r"(?:(\d{1,4})[-/.](\d{1,2})[-/.](\d{1,4})[T ,]*)?"
    r"(?:(\d{1,2}):(\d\d)(?::(\d\d(?:[.,]\d+)?))?\s*([AP]M)?)?\s*(Z|UTC|GMT)?",
    re.IGNORECASE,
)


def is_dated(cells: Sequence[str]) -> bool:
    """Whether a column holds dates or clock times. Dates in digits alone could be numbers, so all
    cells must have that form, and one length."""
    first = cells[0].partition(".")[0]
    return _DATED.search(cells[0]) is not None or all(
        _COMPACT.fullmatch(cell) and len(cell.partition(".")[0]) == len(first) for cell in cells
    )


def _moment_s(cell: str, day_first: bool) -> tuple[float, tuple[bool, bool]]:
    """The seconds since 1970, and whether the cell has a date and a time zone."""
    if compact := _COMPACT.fullmatch(cell):
        *whole, fraction = compact.groups("00")
        cell = "{}-{}-{} {}:{}:{}.".format(*whole) + fraction.lstrip(".")
    parts = _MOMENT.fullmatch(cell)
    if parts is None or not (parts[1] or parts[4]):
        moment = datetime.datetime.fromisoformat(cell)
        zoned = moment.tzinfo is not None
        return (moment if zoned else moment.replace(tzinfo=datetime.UTC)).timestamp(), (True, zoned)
    days = 0
    if parts[1]:
        first, second, third = map(int, parts.group(1, 2, 3))
        if len(parts[1]) == 4:
            date = datetime.date(first, second, third)
        else:
            order = (second, first) if day_first or "." in cell[:3] else (first, second)
            date = datetime.date(third + 2000 * (len(parts[3]) <= 2), *order)
        days = (date - datetime.date(1970, 1, 1)).days
    hours, minutes = int(parts[4] or 0), int(parts[5] or 0)
    seconds = float((parts[6] or "0").replace(",", "."))
    if minutes > 59 or seconds >= 61 or (parts[1] and hours > 24):
        raise ValueError(cell)
    if parts[7]:
        hours = hours % 12 + 12 * (parts[7].upper() == "PM")
    return days * _DAY_S + hours * 3600 + minutes * 60 + seconds, (bool(parts[1]), bool(parts[8]))


def read_dates(cells: Sequence[str], lines: Sequence[int]) -> Array:
    """The seconds from the earliest of some dates or clock times, to a microsecond."""
    readings, failures = [], []
    ambiguous = any(re.match(r"\d\d?[-/]", cell) for cell in cells)
    for day_first in (True, False)[: 1 + ambiguous]:
        moments = []
        try:
            for cell in cells:
                moments.append(_moment_s(cell, day_first))
        except ValueError:
            failures.append(len(moments))
            continue
        kinds = [kind for _, kind in moments]
        if len(set(kinds)) > 1:
            k = next(k for k, kind in enumerate(kinds) if kind != kinds[0])
            raise InputError(
                f"row {lines[k]}: {brief(cells[k])} differs from row {lines[0]} in having a date "
                "or a time zone; give them in all rows, or in none"
            )
        seconds = np.array([moment_s for moment_s, _ in moments])
        if not kinds[0][0] and (np.diff(seconds) < -_DAY_S / 2).any():
            raise InputError("the clock times seem to pass midnight; give their dates too")
        readings.append((seconds - seconds.min()).round(6))
    if not readings:
        k = max(failures)
        raise InputError(
            f"row {lines[k]}: {brief(cells[k])} is not a date or a time such as "
            "2025-03-01 09:00:01.25"
        )
    if not np.array_equal(readings[0], readings[-1]):
        raise InputError(
            f"row {lines[0]}: in {brief(cells[0])} the day or the month could come first; "
            "write dates as 2025-03-01"
        )
    return readings[0]


def from_unix(times: Array) -> tuple[Array, str] | None:
    """If these are Unix times: the seconds from the earliest, and the unit that they were in."""
    if times.min() < _UNIX_FROM_S:
        return None
    thousands = min(3, int(np.log10(times.min() / _UNIX_FROM_S) // 3))
    return ((times - times.min()) / 1000.0**thousands).round(6), ("s", "ms", "us", "ns")[thousands]


def likely_unit(times: Array) -> tuple[str, str] | None:
    """If times without a unit look like neither seconds nor Unix times: what they more likely are,
    and the factor that reads them so."""
    first, span = times.min(), np.ptp(times)
    if first >= _UNIX_FROM_S:
        seconds = first / 1000.0 ** min(3, int(np.log10(first / _UNIX_FROM_S) // 3))
        if _RECENT_S[0] <= seconds <= _RECENT_S[1] and span < first / 100:
            return None
    elif _SHEET_DAYS[0] <= first <= _SHEET_DAYS[1] and span < first / 100:
        return "a spreadsheet's dates, in days", "86400 s"
    gaps = np.diff(np.unique(times))
    gap = np.median(gaps) if len(gaps) else 0.0
    if first < _UNIX_FROM_S and gap < _LONG_GAP_S:
        return None
    if gap >= 1e8 or first >= 1e13:
        return "nanoseconds from the start of the trace", "ns"
    if gap >= 1e5 or first >= _UNIX_FROM_S:
        return "microseconds from the start of the trace", "us"
    return "milliseconds from the start of the trace", "ms"
