"""The one reader of tables: which column gives which quantity, and its values in SI units."""

import re
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mec_gym.errors import InputError, brief, warn, within
from mec_gym.files.columns import CLOCK, ID, Recipe, match_columns
from mec_gym.files.grid import Grid, read_grid, split_title
from mec_gym.files.numerals import Ambiguous, decimal_marks, plain_numbers, read_cell
from mec_gym.files.sources import open_source
from mec_gym.files.summaries import check_values
from mec_gym.files.times import (
    Clock,
    clock_of,
    is_dated,
    likely_unit,
    read_dates,
    unix_unit,
    window,
)
from mec_gym.kernels.arrays import Array
from mec_gym.schema.fields import Field
from mec_gym.schema.limits import LARGEST, TABLE_ROWS
from mec_gym.schema.units import is_unit, unit_in

_FACTOR = Field(low=-LARGEST)
_FLAGS = {"true": True, "false": False}


class Options(NamedTuple):
    """How to read a table. `start` and `end` are those of a window in time."""

    header: bool | None = None
    sheet: str | None = None
    skip_invalid: bool = False
    start: Any = None
    end: Any = None


def take_options(section: dict[str, Any], names: Collection[str]) -> Options:
    """Remove these options from a table's section."""
    given = {name: section.pop(name) for name in names if name in section}
    for name in given.keys() & {"header", "skip_invalid"}:
        if (flag := _FLAGS.get(str(given[name]).strip().lower())) is None:
            raise InputError(f"{name}: give true or false, not {brief(given[name])}")
        given[name] = flag
    if "sheet" in given:
        given["sheet"] = str(given["sheet"])
    return Options(**given)


class Loaded(NamedTuple):
    """A table's values, and what a user should be told about them."""

    columns: dict[str, list[float]]
    sources: dict[str, str]  # the title or the product that gave each
    ignored: list[str]
    remarks: list[str]
    names: list[str] | None = None
    """Those that the numbers in the column of whole numbers stand for, if it held names."""
    origin_s: float | None = None
    """The Unix time that its times count from, if they were dates."""


class _Faults:
    """The rows that cannot be read. Unless they are to be skipped, the first stops the reading."""

    def __init__(self, grid: Grid, skips: bool) -> None:
        self.bad, self._lines, self._skips = np.zeros(len(grid.rows), np.bool_), grid.lines, skips
        self.first = ""

    def add(self, rows: Array, place: str, cause: object) -> None:
        """`rows` marks them, and `cause` is that of the first."""
        message = f"row {self._lines[rows.argmax()]}, {place}: {cause}"
        self.bad |= rows
        self.first = self.first or message
        if self.bad.all():
            raise InputError(message)
        if not self._skips:
            raise InputError(f"{message}. To leave out such rows, set skip_invalid = true")


def read_table(
    source: Any,
    fields: Mapping[str, Field],
    needed: Collection[str] = (),
    *,
    extras: Collection[str] = (),
    either: Sequence[Collection[str]] = (),
    mapping: Mapping[str, str] | None = None,
    times: Collection[str] = (),
    ids: str | None = None,
    most_rows: int = TABLE_ROWS,
    entity: str | None = None,
    series: bool = False,
    options: Options = Options(),  # noqa: B008, since it cannot change
) -> Loaded:
    """The columns of a file or a data frame that give these fields.

    A column gives the field of its name, unless `mapping` names another, or a product such as
    "Tokens * 200 B". Without a mapping, a title that resembles a field other than the `extras` is
    refused as misspelt. Of the groups of fields in `either`, one is read. Columns of `times` may
    hold dates or Unix times, and the column `ids` holds names even if they are numbers. `entity`
    names what each row is one of, if no two rows may describe the same. The rows of a `series` are
    one for each moment.
    """
    mapping = mapping or {}
    with within(source if isinstance(source, Path) else "the data frame"):
        factors = (part for text in mapping.values() for part in (text, *text.split("*")))
        wanted = {split_title(name.strip())[0] for name in (*fields, *factors)}
        opened = open_source(source, options.sheet)
        grid = read_grid(opened, wanted, most_rows, options.header is not False)
        guessed = {ids: ID} | dict.fromkeys(times, CLOCK) if ids else {}
        try:
            recipes = match_columns(
                grid,
                fields,
                needed,
                mapping,
                extras=extras,
                either=either,
                guessed=guessed,
                header=options.header,
            )
        except InputError as error:  # the columns may be on another sheet
            raise InputError("; ".join([str(error), *opened.remarks])) from None
        used = {k for recipe in recipes.values() for k in recipe.columns}
        faults, remarks = _Faults(grid, options.skip_invalid), list(opened.remarks)
        columns, clocks = _read(grid, recipes, fields, times, ids, faults)
        kept, origin_s, names = ~faults.bad, None, None
        if faults.first:
            warn(
                f"left out {faults.bad.sum():,} of {len(kept):,} rows as invalid, such as "
                f"{faults.first}"
            )
        for name, clock in clocks.items():
            columns[name], kept, origin_s, said = window(
                name, columns[name], kept, clock, options.start, options.end
            )
            remarks += said
        columns = {name: values[kept] for name, values in columns.items()}
        for name in [name for name, values in columns.items() if values.dtype == object]:
            numbers = {cell: k for k, cell in enumerate(dict.fromkeys(columns[name]))}
            columns[name], names = (
                np.array([numbers[cell] for cell in columns[name]]),
                list(numbers),
            )
            remarks.append(f"the {len(numbers):,} names in {name} are numbered as they appear")
        if not kept.all():
            rows = np.flatnonzero(kept)
            grid = grid._replace(
                lines=[grid.lines[k] for k in rows], rows=[grid.rows[k] for k in rows]
            )
        if entity is not None:
            _doubt_rows(grid, used, entity)
        label = next((k for k in range(len(grid.keys)) if k not in used), None)
        # In a trace, a late row is often as large as the sum of some early ones.
        if not (times or series) or (label is not None and grid.rows[-1][label] == ""):
            check_values(grid.lines, None if label is None else grid.cells(label), columns)
    ignored = [title for k, title in enumerate(grid.header.titles) if title and k not in used]
    sources = {
        name: recipe.text if grid.header.line else f"column {recipe.text}"
        for name, recipe in recipes.items()
    }
    plain = {name: values.astype(fields[name].dtype).tolist() for name, values in columns.items()}
    return Loaded(plain, sources, ignored, remarks, names, origin_s)


def _read(
    grid: Grid,
    recipes: dict[str, Recipe],
    fields: Mapping[str, Field],
    times: Collection[str],
    ids: str | None,
    faults: _Faults,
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
            columns[name] = np.array(single[name], object)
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


def _doubt_rows(grid: Grid, used: set[int], entity: str) -> None:
    """Warn if the rows look like a log of a few users' moves, and not like one for each."""
    ids, clocks = [], []
    for k, (key, title) in enumerate(zip(grid.keys, grid.header.titles, strict=True)):
        cells = list(filter(None, grid.cells(k))) if k not in used else []
        if ID.fullmatch(key) and len(set(cells)) < len(cells):
            ids.append(f"'{title}' repeats its values")
        elif len(set(cells)) > 1 and (CLOCK.fullmatch(key) or is_dated(cells)):
            clocks.append(f"'{title}' holds times")
    # Lists of sites often have a date of building, or a row for each sector of a mast.
    if (ids and clocks) if entity == "servers" else (ids or clocks):
        warn(
            f"column {' and '.join(ids + clocks)}, but each of the {len(grid.rows):,} rows counts "
            f"as one of the {entity}. If the table records movement, keep one row for each, or "
            "give it to `online` as routes"
        )


def _are_names(cells: list[str]) -> bool:
    """Whether names stand in the place of numbers, such as those of users."""
    distinct = set(filter(None, cells))
    return bool(distinct) and not any(re.fullmatch(r"[-+\d.,]+", cell) for cell in distinct)


def _values(grid: Grid, recipe: Recipe, field: Field, marks: str, faults: _Faults) -> Array:
    alone = recipe.is_column
    values, has_unit = np.full(len(grid.rows), recipe.constant), recipe.constant_has_unit
    for k in recipe.columns:
        unit, title = recipe.unit or grid.units[k], grid.header.titles[k]
        if not alone and not is_unit(unit):
            unit = ""  # a remark in brackets, such as (tokens)
        if unit and (has_unit or (is_unit(grid.units[k]) and unit != grid.units[k])):
            raise InputError(
                f"column '{title}' is in {grid.units[k]}, and {brief(recipe.text)} gives another "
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


def _numbers(grid: Grid, k: int, unit: str, field: Field, marks: str, faults: _Faults) -> Array:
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
