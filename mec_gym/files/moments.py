"""The moment of each row: a date and a time in two columns, and the order of a series."""

import itertools
import re
from typing import NamedTuple

import numpy as np

from mec_gym.errors import InputError, warn
from mec_gym.files.columns import CLOCK
from mec_gym.files.grid import Grid
from mec_gym.files.numerals import plain_numbers
from mec_gym.files.times import is_dated, read_dates
from mec_gym.kernels.arrays import Array
from mec_gym.schema.fields import Field
from mec_gym.schema.limits import LARGEST

_DATE = re.compile(r"\d{1,4}([-/.])\d\d?\1\d{1,4}|(?:19|20)\d\d[01]\d[0-3]\d")
_TIME = re.compile(r"\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)?\s*(?:[AP]M|Z|UTC|GMT)?", re.IGNORECASE)
_DATE_KEY = re.compile(r"(gps|utc|local)?(date|day|datum)")
COUNTER = re.compile(r"slot|step|index|row|year|month|day|hour|minute|second|")
_JUMP = 1.5  # usual steps


def _holds(grid: Grid, k: int, pattern: re.Pattern[str]) -> bool:
    early = list(itertools.islice(filter(None, (row[k] for row in grid.rows if k < len(row))), 20))
    return 2 * sum(pattern.fullmatch(cell) is not None for cell in early) > len(early)


def join_dates(grid: Grid) -> dict[int, int]:
    """Give each column of clock times its dates, in place. Returns the column of dates by that of
    times. The former now holds whole moments too."""
    columns, joined = range(min(len(grid.keys), 1000)), {}
    dates = [k for k in columns if _holds(grid, k, _DATE)]
    named = [k for k in dates if _DATE_KEY.fullmatch(grid.keys[k])]
    for k in (k for k in columns if dates and _holds(grid, k, _TIME)):
        if (own := [k - 1] if k - 1 in dates else named) and len(own) == 1:
            joined[k] = own[0]
    for row in grid.rows if joined else ():
        for k, date in joined.items():
            day = row[date]
            day = f"{day[:4]}-{day[4:6]}-{day[6:]}" if day.isdecimal() else day
            row[k] = f"{day} {row[k]}" if day and row[k] else ""
        for k, date in reversed(joined.items()):
            row[date] = row[k]
    return joined


class Series(NamedTuple):
    """The rows of a trace in the order of time."""

    order: Array
    seconds: Array | None = None
    """In that order, if they are dates."""
    remarks: tuple[str, ...] = ()


def in_order_of_time(grid: Grid, used: set[int]) -> Series:
    """By the first column of times, if there is one; with a warning for each break in them."""
    rows, free = np.arange(len(grid.rows)), [k for k in range(len(grid.keys)) if k not in used]
    dated = [k for k in free if is_dated(grid.cells(k))]
    counting = [
        k for k in free if CLOCK.fullmatch(grid.keys[k]) or grid.keys[k] in ("slot", "step")
    ]
    if not (dated or counting) or len(rows) < 3:
        return Series(rows)
    cells, title = grid.cells(k := (dated or counting)[0]), grid.header.titles[k]
    if dated:
        try:
            times, clock = read_dates(cells, grid.lines)
        except InputError as error:
            return _unchecked(rows, title, str(error))
    elif (numbers := plain_numbers(cells, Field(low=-LARGEST))) is not None:
        times = numbers
    else:
        return Series(rows)
    if (unread := np.isnan(times)).all():
        return _unchecked(rows, title, "write dates as 2025-03-01 09:00")
    times = np.interp(rows, rows[~unread], times[~unread])  # such a row keeps its neighbours
    are_dates, steps = bool(dated) and clock.kind == "dates", np.diff(times)
    if are_dates and _is_typical_year(times):
        return Series(rows, None, ("its months are of different years, and stay in their order",))
    if len(np.unique(times[~unread])) < (~unread).sum():
        if are_dates:
            warn(f"column '{title}' holds some moments twice, but each row counts as a slot")
        if (steps < 0).sum() > (steps > 0).sum():
            return Series(rows[::-1], None, ("it runs backwards, and is reversed",))
        return Series(rows)
    order = np.argsort(times, kind="stable")
    steps = np.diff(times[order])
    if (jumps := steps > _JUMP * (usual := np.median(steps))).any():
        warn(
            f"column '{title}' jumps by {steps.max() / usual:,.3g} steps before row "
            f"{grid.lines[order[steps.argmax() + 1]]} (jumps in all: {jumps.sum():,}), but the "
            "slots follow on. Fill the gaps, or cut the trace there"
        )
    remarks = (f"sorted by '{title}'",) if (order != rows).any() else ()
    return Series(order, times[order] if are_dates else None, remarks)


def _unchecked(rows: Array, title: str, cause: str) -> Series:
    warn(f"the times in '{title}' cannot be read, so the rows play in the file's order: {cause}")
    return Series(rows)


def _is_typical_year(seconds: Array) -> bool:
    """Weather files take each month from another year, and begin with January."""
    months = (seconds.astype(np.int64) - 1).astype("datetime64[s]").astype("datetime64[M]")
    steps = np.diff(months.astype(np.int64)[1:])
    ends = np.abs(np.diff(seconds)[1:]) > 300 * 86_400
    return bool(
        ends.any()
        and ends.sum() < 12
        and np.isin(steps % 12, (0, 1)).all()
        and (steps % 12).sum() in (11, 12)
    )
