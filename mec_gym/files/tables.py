"""The one reader of tables: which column gives which quantity, and its values in SI units."""

import math
import re
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mec_gym.errors import InputError, brief, nearest, warn, within
from mec_gym.files.grid import Grid, read_grid, split_title
from mec_gym.files.numerals import decimal_marks, read_cell
from mec_gym.files.summaries import check_values
from mec_gym.files.times import from_unix, is_dated, likely_unit, read_dates
from mec_gym.kernels.arrays import Array
from mec_gym.schema.fields import Field
from mec_gym.schema.limits import LARGEST, TABLE_ROWS
from mec_gym.schema.units import is_unit, to_si, unit_in

_FACTOR = Field(low=-LARGEST)
_ID = re.compile(
    r"u?id|name|(user|ue|device|node|person|vehicle|veh|car|cab|taxi|bus|uav|drone|track|trip)"
    r"(id|name|no|number)?"
)
_CLOCK = re.compile(r"t|ts|(gps|unix|utc)?(date|time|datetime|timestamp|timestep)(s|ms|utc)?")


class Loaded(NamedTuple):
    """A table's values, and what a user should be told about them."""

    columns: dict[str, list[float]]
    sources: dict[str, str]  # the title or the product that gave each
    ignored: list[str]
    remarks: list[str]


class _Recipe(NamedTuple):
    """A product of columns and of a constant in SI units. `unit` is that of a single column."""

    text: str
    columns: list[int]
    constant: float = 1.0
    unit: str = ""
    constant_has_unit: bool = False


def read_table(
    path: Path,
    fields: Mapping[str, Field],
    needed: Collection[str] = (),
    *,
    extras: Collection[str] = (),
    mapping: Mapping[str, str] | None = None,
    times: Collection[str] = (),
    most_rows: int = TABLE_ROWS,
    entity: str | None = None,
    series: bool = False,
) -> Loaded:
    """The columns of a CSV file that give these fields.

    A column gives the field of its name, unless `mapping` names another, or a product such as
    "Tokens * 200 B". Without a mapping, a title that resembles a field other than the `extras` is
    refused as misspelt. Columns of `times` may hold dates or Unix times. `entity` names what
    each row is one of, if no two rows may describe the same. The rows of a `series` are
    one for each moment.
    """
    with within(path):
        factors = (part for text in (mapping or {}).values() for part in (text, *text.split("*")))
        wanted = {split_title(name.strip())[0] for name in (*fields, *factors)}
        grid = read_grid(path, wanted, most_rows)
        recipes = _recipes(grid, fields, mapping or {})
        used = {k for recipe in recipes.values() for k in recipe.columns}
        if not mapping:
            _check_spelling(grid, used, [n for n in fields if n not in recipes and n not in extras])
        _check_complete(grid, fields, recipes, needed)
        dated = {
            k
            for name in times
            if name in recipes
            for k in recipes[name].columns
            if is_dated(grid.cells(k))
        }
        numbers = (cell for k in used - dated for cell in grid.cells(k))
        marks, remarks = decimal_marks(numbers, grid.header.delimiter), []
        columns = {}
        for name, recipe in recipes.items():
            if dated & set(recipe.columns) and len(recipe.columns) == 1:
                with within(f"column '{recipe.text}'"):
                    values = read_dates(grid.cells(recipe.columns[0]), grid.lines)
                remarks.append(f"{name} counts from the first date")
            elif fields[name].whole and (labels := _numbered_labels(grid, recipe)) is not None:
                values = labels
                remarks.append(
                    f"the {labels.max() + 1} names in {name} are numbered as they appear"
                )
            else:
                values = _values(grid, recipe, fields[name], marks)
                if name in times:
                    _doubt_unit(grid, name, recipe, values)
                if name in times and (unix := from_unix(values)):
                    values = unix[0]
                    remarks.append(f"{name} holds Unix times in {unix[1]}, counted from the first")
            columns[name] = values
        if entity is not None:
            _doubt_rows(grid, used, entity)
        label = next((k for k in range(len(grid.keys)) if k not in used), None)
        if not (
            times or series
        ):  # in a trace, a late row is often as large as the sum of some early ones
            check_values(grid.lines, None if label is None else grid.cells(label), columns)
        elif label is not None and grid.rows[-1][label] == "":
            check_values(grid.lines, grid.cells(label), columns)
    ignored = [title for k, title in enumerate(grid.header.titles) if title and k not in used]
    sources = {name: recipe.text for name, recipe in recipes.items()}
    return Loaded({name: v.tolist() for name, v in columns.items()}, sources, ignored, remarks)


def _doubt_unit(grid: Grid, name: str, recipe: _Recipe, times: Array) -> None:
    """Warn if a column of times has no unit, and is probably read in a wrong one."""
    if len(recipe.columns) != 1 or recipe.constant != 1 or recipe.constant_has_unit:
        return
    (k,) = recipe.columns
    if recipe.unit or is_unit(grid.units[k]) or unit_in(grid.rows[0][k]).isalpha():
        return
    if likely := likely_unit(times):
        unix, title = from_unix(times), grid.header.titles[k]
        warn(
            f"column '{title}' is read as {f'Unix times in {unix[1]}' if unix else 'seconds'}, but "
            f'looks like {likely[0]}. If so, write {name} = "{title} * {likely[1]}"; '
            f'"{title} * s" confirms seconds'
        )


def _doubt_rows(grid: Grid, used: set[int], entity: str) -> None:
    """Warn if the rows look like a log of a few users' moves, and not like one for each."""
    ids, clocks = [], []
    for k, (key, title) in enumerate(zip(grid.keys, grid.header.titles, strict=True)):
        cells = list(filter(None, grid.cells(k))) if k not in used else []
        if _ID.fullmatch(key) and len(set(cells)) < len(cells):
            ids.append(f"'{title}' repeats its values")
        elif len(set(cells)) > 1 and (_CLOCK.fullmatch(key) or is_dated(cells)):
            clocks.append(f"'{title}' holds times")
    # Lists of sites often have a date of building, or a row for each sector of a mast.
    if (ids and clocks) if entity == "servers" else (ids or clocks):
        warn(
            f"column {' and '.join(ids + clocks)}, but each of the {len(grid.rows):,} rows counts "
            f"as one of the {entity}. If the table records movement, keep one row for each"
        )


def _column(grid: Grid, title: str) -> int | None:
    """The one column of this title, or else of its letters and digits."""
    key = split_title(title)[0]
    exact = [k for k, own in enumerate(grid.header.titles) if own == title]
    alike = [k for k, own in enumerate(grid.keys) if own == key and key]
    if len(exact or alike) > 1:
        raise InputError(f"row {grid.header.line}: two columns are called {brief(title)}; keep one")
    return next(iter(exact or alike), None)


def _recipes(
    grid: Grid, fields: Mapping[str, Field], mapping: Mapping[str, str]
) -> dict[str, _Recipe]:
    recipes = {}
    for name, field in fields.items():
        if name in mapping:
            with within(name):
                recipes[name] = _product(grid, mapping[name].strip(), field)
        elif (count := grid.keys.count(key := split_title(name)[0])) > 1:
            raise InputError(f"row {grid.header.line}: two columns give {name}; keep one")
        elif count:
            k = grid.keys.index(key)
            recipes[name] = _Recipe(grid.header.titles[k], [k])
    return recipes


def _product(grid: Grid, text: str, field: Field) -> _Recipe:
    """Split "Tokens * 200 B" into its columns and its constant. Nothing is evaluated."""
    if text in grid.header.titles:
        return _Recipe(text, [grid.header.titles.index(text)])
    columns, quantities = [], []
    for part in map(str.strip, text.split("*")):
        is_number = re.match(r"[-+]?\.?\d", part) and part not in grid.header.titles
        is_product = re.search(r"[+/^]", part) and part not in grid.header.titles
        if not (is_number or is_product) and (k := _column(grid, part)) is not None:
            columns.append(k)
        elif is_number or is_unit(part):
            quantities.append(part if is_number else f"1 {part}")
        else:
            raise InputError(
                f"{brief(part)} is neither a quantity nor a column; give a column, or a product "
                f"such as 'Size * 8 kB'. The columns are {_listed(grid.header.titles)}"
            )
    units = [unit for unit in map(unit_in, quantities) if unit]
    if len(units) > 1:
        raise InputError(f"{brief(text)} has several units; give one, the unit of the result")
    if len(columns) == len(quantities) == len(units) == 1 and quantities[0].split() == [
        "1",
        *units,
    ]:
        return _Recipe(text, columns, unit=units[0])
    if columns and any(unit.lower().startswith("db") for unit in units):
        raise InputError(f"{brief(text)} multiplies decibels; write 'Column * {units[0]}' alone")
    constant = math.prod(to_si(quantity, field.unit) for quantity in quantities)
    return _Recipe(text, columns, constant, constant_has_unit=bool(units))


def _listed(titles: list[str]) -> str:
    return ", ".join(filter(None, titles[:30]))[:500]


def _check_spelling(grid: Grid, used: set[int], missing: list[str]) -> None:
    """A misspelt column must not pass for an extra one, or its values would be drawn instead."""
    by_key = {split_title(name)[0]: name for name in missing}
    unitless = {re.sub(r"[^a-z]", "", n.rpartition("_")[0]): key for key, n in by_key.items()}
    for k, (title, letters) in enumerate(zip(grid.header.titles, grid.keys, strict=True)):
        alike = (key for key in by_key if key[0] == letters[:1])  # not height for weight
        if (
            k not in used
            and letters
            and (guess := nearest(letters, alike, 0.8) or unitless.get(letters))
        ):
            raise InputError(
                f"row {grid.header.line}, column {brief(title)}: not a known column; did you mean "
                f"'{by_key[guess]}'? If so, map it with {by_key[guess]} = \"{title[:60]}\"; "
                "any mapping turns this check off"
            )


def _check_complete(
    grid: Grid, fields: Mapping[str, Field], recipes: dict[str, _Recipe], needed: Collection[str]
) -> None:
    found = f"it has {_listed(grid.header.titles)}. Say which column gives it, as in"
    if not any(recipe.columns for recipe in recipes.values()):
        example = next(iter(needed), next(iter(fields)))
        raise InputError(
            f"no header row names any of the columns {', '.join(fields)}; {found} "
            f'{example} = "Column"'
        )
    for name in needed:
        if name not in recipes:
            raise InputError(
                f"row {grid.header.line}: the column '{name}' is missing; {found} "
                f'{name} = "Column"'
            )
    if not grid.rows:
        raise InputError("the table has a header but no rows")


def _numbered_labels(grid: Grid, recipe: _Recipe) -> Array | None:
    """Names in place of numbers, such as those of users, numbered from 0."""
    cells = grid.cells(recipe.columns[0]) if len(recipe.columns) == 1 else [""]
    if any(not cell or re.fullmatch(r"[-+\d.,]+", cell) for cell in set(cells)):
        return None
    numbers = {cell: k for k, cell in enumerate(dict.fromkeys(cells))}
    return np.array([numbers[cell] for cell in cells])


def _values(grid: Grid, recipe: _Recipe, field: Field, marks: str) -> Array:
    alone = len(recipe.columns) == 1 and recipe.constant == 1 and not recipe.constant_has_unit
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
        read: dict[str, float] = {}
        for line, cell in zip(grid.lines, cells := grid.cells(k), strict=True):
            if cell not in read:
                try:
                    read[cell] = read_cell(cell, unit, part, marks)
                except InputError as error:
                    raise InputError(f"row {line}, column '{title}': {error}") from None
        values *= [read[cell] for cell in cells]
    bad = ~((values >= field.low) & (values <= field.high)) | (field.whole & (values % 1 != 0))
    if bad.any():
        with within(f"row {grid.lines[bad.argmax()]}, {recipe.text}"):
            field.read(values[bad.argmax()].item())
    return values.astype(field.dtype)
