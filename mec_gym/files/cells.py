"""The cells of a table's columns, as numbers in SI units, moments or names."""

import re
from collections.abc import Collection, Mapping

import numpy as np

from mec_gym.errors import InputError, brief, warn, within
from mec_gym.files.columns import Recipe
from mec_gym.files.grid import Grid
from mec_gym.files.names import name_of
from mec_gym.files.numerals import Ambiguous, decimal_marks, plain_numbers, read_cell
from mec_gym.files.times import (
    Clock,
    clock_of,
    is_dated,
    likely_unit,
    read_dates,
    unix_unit,
)
from mec_gym.kernels.arrays import Array
from mec_gym.schema.fields import Field
from mec_gym.schema.limits import LARGEST
from mec_gym.schema.units import is_unit, to_si, unit_in

_FACTOR = Field(low=-LARGEST)


class Faults:
    """The rows that cannot be read. Unless they are to be skipped, the first stops the reading."""

    def __init__(self, grid: Grid, skips: bool) -> None:
        self.bad, self._lines, self._skips = np.zeros(len(grid.rows), np.bool_), grid.lines, skips
        self.first = ""

    def add(self, rows: Array, place: str, cause: object) -> None:
        """`rows` marks them, and `cause` is that of the first."""
        message = f"row {self._lines[int(rows.argmax())]}, {place}: {cause}"
        self.bad |= rows
        self.first = self.first or message
        if self.bad.all():
            raise InputError(message)
        if not self._skips:
            raise InputError(f"{message}. To leave out such rows, set skip_invalid = true")


def read_fields(
    grid: Grid,
    recipes: dict[str, Recipe],
    fields: Mapping[str, Field],
    times: Collection[str],
    ids: str | None,
    faults: Faults,
) -> tuple[dict[str, Array], dict[str, Clock]]:
    """Each field by row, as numbers or as names; and how the times among them count."""
    single = {name: grid.cells(one.columns[0]) for name, one in recipes.items() if one.is_column}
    dated = [name for name in times if name in single and is_dated(single[name])]
    named = [
        name for name in single if name == ids or (fields[name].whole and _are_names(single[name]))
    ]
    numeric = {k for name in recipes if name not in (*dated, *named) for k in recipes[name].columns}
    marks = decimal_marks((cell for k in numeric for cell in grid.cells(k)), grid.header.delimiter)
    columns, clocks = {}, {}
    for name, recipe in recipes.items():
        place = f"column '{recipe.text}'"
        if name in named:
            spelt = {cell: name_of(cell) for cell in set(single[name])}
            columns[name] = np.array([spelt[cell] for cell in single[name]], object)
            if (empty := columns[name] == "").any():
                faults.add(empty, place, "the cell is empty")
        elif name in dated:
            with within(place):
                columns[name], clocks[name] = read_dates(single[name], grid.lines)
            if (unread := np.isnan(columns[name])).any():
                cell = brief(single[name][unread.argmax()])
                faults.add(
                    unread, place, f"{cell} is not a date or a time such as 2025-03-01 09:00:01.25"
                )
        else:
            columns[name] = _values(grid, recipe, fields[name], marks, faults)
    for name in (name for name in times if name in columns and name not in dated):
        _doubt_unit(grid, name, recipes[name], columns[name][~faults.bad])
        clocks[name] = clock_of(columns[name][~faults.bad])
    return columns, clocks


def _doubt_unit(grid: Grid, name: str, recipe: Recipe, times: Array) -> None:
    """Warn if a column of times has no unit, and is probably read in a wrong one."""
    if not recipe.is_column:
        return
    (k,) = recipe.columns
    if recipe.unit or is_unit(grid.units[k]) or unit_in(grid.rows[0][k]).isalpha():
        return
    if likely := likely_unit(times):
        unix, title = unix_unit(times), grid.header.titles[k]
        warn(
            f"column '{title}' is read as {f'Unix times in {unix}' if unix else 'seconds'}, but "
            f'looks like {likely[0]}. If so, write {name} = "{title} * {likely[1]}"; '
            f'"{title} * s" confirms seconds'
        )


def _are_names(cells: list[str]) -> bool:
    """Whether names stand in the place of numbers, such as those of users."""
    distinct = set(filter(None, cells))
    return bool(distinct) and not any(re.fullmatch(r"[-+\d.,]+", cell) for cell in distinct)


def _fits(unit: str, field: Field) -> bool:
    try:
        to_si(f"1 {unit}", field.unit)
    except InputError as error:
        return "could mean" in str(error)  # such as kb, which must not pass for a name
    return True


def _values(grid: Grid, recipe: Recipe, field: Field, marks: str, faults: Faults) -> Array:
    alone = recipe.is_column
    values, has_unit = np.full(len(grid.rows), recipe.constant), recipe.constant_has_unit
    for k in recipe.columns:
        own, title = grid.units[k], grid.header.titles[k]
        if k in recipe.whole and own and title.endswith((")", "]")) and not _fits(own, field):
            if alone and not recipe.unit and field.unit:
                warn(f"'{title}' is taken as a name, and its values as {field.unit}")
            own = ""
        unit = recipe.unit or own
        if not alone and not is_unit(unit):
            unit = ""  # a remark in brackets, such as (tokens)
        if unit and (has_unit or (is_unit(own) and unit != own)):
            raise InputError(
                f"column '{title}' is in {own}, and {brief(recipe.text)} gives another "
                "unit; multiply by a plain number"
            )
        has_unit |= bool(unit)
        part = field if alone else Field(field.unit, low=-LARGEST) if unit else _FACTOR
        values *= _numbers(grid, k, unit, part, marks, faults)
    bad = ~((values >= field.low) & (values <= field.high)) | (field.whole & (values % 1 != 0))
    if (bad := bad & ~faults.bad).any():
        try:
            field.read(values[bad.argmax()].item())
        except InputError as error:
            faults.add(bad, recipe.text, error)
    return values


def _numbers(grid: Grid, k: int, unit: str, field: Field, marks: str, faults: Faults) -> Array:
    """One column in SI units, with NaN where a cell cannot be read."""
    cells, place = grid.cells(k), f"column '{grid.header.titles[k]}'"
    if marks == "." and not unit and (numbers := plain_numbers(cells, field)) is not None:
        return numbers
    read: dict[str, float] = {}
    first = None
    for line, cell in zip(grid.lines, cells, strict=True):
        if cell not in read:
            try:
                read[cell] = read_cell(cell, unit, field, marks)
            except Ambiguous as error:  # the row is not bad, so it is never skipped
                raise InputError(f"row {line}, {place}: {error}") from None
            except InputError as error:
                read[cell], first = np.nan, first or error
    numbers = np.array([read[cell] for cell in cells], np.float64)
    if first is not None:
        faults.add(np.isnan(numbers), place, first)
    return numbers
