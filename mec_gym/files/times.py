"""Dates, clock times and Unix times, and a window of them, as seconds from its start."""

import datetime
import itertools
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mec_gym.errors import InputError, brief, within
from mec_gym.kernels.arrays import Array
from mec_gym.schema.fields import Field

_UNIX_FROM_S = 1e8  # 1973, and ten times the longest horizon
_DAY_S = 86_400.0
_DATED = re.compile(
    r"\d:\d\d|^\d{1,4}[-/]\d{1,2}[-/]\d{1,4}|^\d\d?\.\d\d?\.\d{4}|^\d{8}T\d|^\d{4}\.\d\d?\.\d\d?(?![\d.,])"
)
_DOTTED_TIME = re.compile(r"^(\d+[-./]\d+[-./]\d+)[T _-](\d\d)[-._](\d\d)(?:[-._](?=\d\d)|$)")
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH_NAME = re.compile(  # 2 Apr 2025, 02-Apr-2025 or April 2, 2025
    rf"(?:(?P<day>\d\d?)[ ./-]+(?P<second>{'|'.join(_MONTHS)})[a-z]*"
    rf"|(?P<first>{'|'.join(_MONTHS)})[a-z]*[ ./-]+(?P<later>\d\d?))[ .,/-]+(?P<year>\d{{4}})",
    re.IGNORECASE,
)
_UNITS = ("s", "ms", "us", "ns")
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


class Clock(NamedTuple):
    """How a column counts time: as "dates", "clock times", "Unix times" or plain "seconds"."""

    kind: str
    unit: str = "s"
    zoned: bool = False


def is_dated(cells: Sequence[str]) -> bool:
    """Whether a column holds dates or clock times. Dates in digits alone could be numbers, so all
    cells must have that form, and one length."""
    early = list(itertools.islice((cell for cell in cells if re.search(r"\d", cell)), 20))
    dated = sum(bool(_DATED.search(cell) or _MONTH_NAME.match(cell)) for cell in early)
    if 2 * dated >= len(early):
        return bool(early)
    length = len(early[0].partition(".")[0])
    return all(
        _COMPACT.fullmatch(cell) and len(cell.partition(".")[0]) == length for cell in cells if cell
    )


def _moment_s(cell: str, day_first: bool) -> tuple[float, tuple[bool, bool]]:
    """The seconds since 1970, and whether the cell has a date and a time zone."""
    if named := _MONTH_NAME.match(cell):
        month = _MONTHS.index((named["first"] or named["second"]).lower()) + 1
        cell = f"{named['year']}-{month}-{named['day'] or named['later']}{cell[named.end() :]}"
    if compact := _COMPACT.fullmatch(cell):
        *whole, fraction = compact.groups("00")
        cell = "{}-{}-{} {}:{}:{}.".format(*whole) + fraction.lstrip(".")
    parts = _MOMENT.fullmatch(cell) or _MOMENT.fullmatch(
        _DOTTED_TIME.sub(r"\1 \2:\3:", cell).rstrip(":")
    )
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


def _moments(cells: Sequence[str], lines: Sequence[object], day_first: bool) -> tuple[Array, Clock]:
    """Seconds since 1970 or since midnight, with NaN for what is no moment."""
    seconds, first = np.full(len(cells), np.nan), None
    for k, cell in enumerate(cells):
        try:
            seconds[k], kind = _moment_s(cell, day_first)
        except ValueError:
            continue
        first = first or (lines[k], kind)
        if kind != first[1]:
            raise InputError(
                f"row {lines[k]}: {brief(cell)} differs from row {first[0]} in having a date "
                "or a time zone; give them in all rows, or in none"
            )
    dated, zoned = first[1] if first else (True, False)
    return seconds, Clock("dates" if dated else "clock times", zoned=zoned)


def read_dates(cells: Sequence[str], lines: Sequence[object]) -> tuple[Array, Clock]:
    """Dates or clock times in seconds, with NaN for a cell that is neither."""
    ambiguous = any(re.match(r"\d\d?[-/]\d", cell) for cell in cells)
    readings = [_moments(cells, lines, day_first) for day_first in (True, False)[: 1 + ambiguous]]
    unread = [np.isnan(seconds) for seconds, _ in readings]
    if (unread[0] & ~unread[-1]).any() and (unread[-1] & ~unread[0]).any():
        a, b = sorted(int((unread[k] & ~unread[1 - k]).argmax()) for k in (0, 1))
        raise InputError(
            f"row {lines[b]}: {brief(cells[b])} is not a date with its day and month in the order "
            f"of row {lines[a]}; write dates as 2025-03-01"
        )
    seconds, clock = readings[int(unread[-1].sum() < unread[0].sum())]
    if unread[0].sum() == unread[-1].sum() and not unread[0].all():
        one, other = (own[~unread[0]] for own, _ in (readings[0], readings[-1]))
        if not np.array_equal((one - one.min()).round(6), (other - other.min()).round(6)):
            raise InputError(
                f"row {lines[0]}: in {brief(cells[0])} the day or the month could come first; "
                "write dates as 2025-03-01"
            )
        if one[0] != other[0]:  # the order does not change the steps, but the day is not known
            seconds, clock = seconds - one.min() // _DAY_S * _DAY_S, Clock("clock times")
    if (
        clock.kind != "dates"
        and (np.diff(seconds[~np.isnan(seconds)]) < -_DAY_S / 2).any()
        and not ambiguous
    ):
        raise InputError("the clock times seem to pass midnight; give their dates too")
    return seconds, clock


def unix_unit(times: Array) -> str | None:
    """The unit of these times, if they are Unix times."""
    if times.min() < _UNIX_FROM_S:
        return None
    return _UNITS[min(3, int(np.log10(times.min() / _UNIX_FROM_S) // 3))]


def clock_of(times: Array) -> Clock:
    """How a column of numbers counts time: in seconds, or as Unix times."""
    unit = unix_unit(times)
    return Clock("seconds") if unit is None else Clock("Unix times", unit, zoned=True)


def _edge(value: object, clock: Clock, first: float) -> float:
    """One end of a window, as the column counts. Beside dates, a length of time counts from the
    first row."""
    text, per_s = str(value).strip(), 1000.0 ** _UNITS.index(clock.unit)
    if not _DATED.search(text):
        number = Field("s", low=0).read(value)
        if clock.kind == "seconds":
            return number
        if unit := unix_unit(np.array([number])):
            return number * 1000.0 ** (_UNITS.index(clock.unit) - _UNITS.index(unit))
        return first + number * per_s
    (moment,), own = read_dates([text], [1])
    if np.isnan(moment) or (own.kind != "dates" and re.match(r"\d\d?[-/]", text)):
        raise InputError(f"{brief(text)} is not a date or a time such as 2025-03-01 09:00")
    if clock.kind == "seconds" or (own.kind, clock.kind) == ("dates", "clock times"):
        raise InputError(
            f"the table's times are {clock.kind} with no known day; give it as they are"
        )
    midnight = first / per_s // _DAY_S * _DAY_S if own.kind != "dates" else 0.0
    return (midnight + moment) * per_s


def window(
    name: str, times: Array, valid: Array, clock: Clock, start: object = None, end: object = None
) -> tuple[Array, Array, float | None, list[str]]:
    """The seconds from `start`, to a microsecond; the valid rows from there until before `end`; the
    Unix time of the start, if it is known; and remarks. Without a start, plain seconds stay as they
    are, and the others count from the first."""
    first, per_s = times[valid].min(), 1000.0 ** _UNITS.index(clock.unit)
    with within("start"):
        zero = (
            _edge(start, clock, first) if start is not None else first * (clock.kind != "seconds")
        )
    with within("end"):
        last = np.inf if end is None else _edge(end, clock, first)
    kept, dated = valid & (times >= zero) & (times < last), clock.kind in ("dates", "Unix times")

    def shown(time: float) -> str:
        if not dated or not 0 < time / per_s < 1e11:
            return f"{time / per_s:.12g} s"
        moment = datetime.datetime.fromtimestamp(time / per_s, datetime.UTC)
        return f"{moment:%Y-%m-%d %H:%M:%S}{' UTC' if clock.zoned else ''}"

    if not kept.any():
        raise InputError(
            f"no row lies between start and end; {name} runs from {shown(first)} to "
            f"{shown(times[valid].max())}"
        )
    remarks = []
    if clock.kind == "Unix times":
        remarks.append(
            f"{name} holds Unix times in {clock.unit}, counted from the "
            f"{'first' if start is None else 'start'}"
        )
    elif start is None and clock.kind != "seconds":
        remarks.append(f"{name} counts from the first date")
    if start is not None or end is not None:
        remarks.append(f"kept {kept.sum():,} of {valid.sum():,} rows, from {shown(zero)} on")
    seconds = times if clock.kind == "seconds" and not zero else ((times - zero) / per_s).round(6)
    return seconds, kept, float(zero / per_s) if dated else None, remarks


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
