"""Which column of a table gives which quantity."""

import math
import re
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

from mec_gym.errors import InputError, brief, nearest, within
from mec_gym.files.grid import Grid, letters_of, split_title
from mec_gym.schema.fields import Field
from mec_gym.schema.units import is_unit, to_si, unit_in

ID = re.compile(
    r"u?id|name|(user|ue|device|node|person|vehicle|veh|car|cab|taxi|bus|uav|drone|track|trip)"
    r"(id|name|no|number)?"
)
CLOCK = re.compile(r"t|ts|(gps|unix|utc)?(date|time|datetime|timestamp|timestep)(s|ms|utc)?")
_PAIR = re.compile(r"\D*?\d+\.\d+\s*[NS]?[ ,;/|]+-?\d+\.\d+\D*")
_NO_HEADER = (
    "seems to hold values, so the table has no header. Set header = false, and give each column by "
    "its number, from 1"
)


class Recipe(NamedTuple):
    """A product of columns and of a constant in SI units. `unit` is that of a single column."""

    text: str
    columns: list[int]
    constant: float = 1.0
    unit: str = ""
    constant_has_unit: bool = False
    whole: tuple[int, ...] = ()
    """The columns that were asked for with a bracket, which may then be part of the name."""

    @property
    def is_column(self) -> bool:
        """Whether it is one column as it stands."""
        return len(self.columns) == 1 and self.constant == 1 and not self.constant_has_unit


def match_columns(
    grid: Grid,
    fields: Mapping[str, Field],
    needed: Collection[str],
    mapping: Mapping[str, str],
    *,
    extras: Collection[str],
    either: Sequence[Collection[str]],
    guessed: Mapping[str, re.Pattern[str]],
    header: bool | None,
) -> dict[str, Recipe]:
    """The recipe of each field that the table gives. A field of `guessed` may also come from the
    one column whose key fits its pattern. The other arguments are those of `read_table`."""
    if (
        header is None
        and grid.header.holds_values
        and not {split_title(n)[0] for n in fields} & {*grid.keys}
    ):
        raise InputError(
            f"row {grid.header.line} {_NO_HEADER}; or set header = true. It has "
            f"{_listed(grid.header.titles)}"
        )
    if header is False and not mapping:
        raise InputError(f"give each column by its number, as in {next(iter(fields))} = 1")
    if either:
        group = max(either, key=lambda names: _presence(grid, names, mapping))
        others = {name for names in either for name in names} - {*group}
        for name in others & mapping.keys():
            raise InputError(f"{name}: give {' or '.join(map(' and '.join, either))}, not both")
        absent = not any(_presence(grid, group, mapping))
        fields = {name: field for name, field in fields.items() if absent or name not in others}
        needed = [*needed, *(name for name in group if name not in extras)]
    recipes = _recipes(grid, fields, mapping)
    for name, pattern in guessed.items():
        fitting = [k for k, key in enumerate(grid.keys) if pattern.fullmatch(key)]
        if name not in recipes and len(fitting) > 1:
            titles = _listed([grid.header.titles[k] for k in fitting])
            raise InputError(f'{name} could be any of {titles}; say which, as in {name} = "Column"')
        if name not in recipes and fitting:
            recipes[name] = Recipe(grid.header.titles[fitting[0]], fitting)
    used = {k for recipe in recipes.values() for k in recipe.columns}
    if "latitude" in needed:
        _check_pairs(grid, recipes)
    if not mapping:
        _check_spelling(grid, used, [n for n in fields if n not in recipes and n not in extras])
    _check_complete(grid, fields, recipes, needed)
    return recipes


def _presence(grid: Grid, names: Collection[str], mapping: Mapping[str, str]) -> tuple[int, int]:
    """How many of these fields are mapped, and how many have a column of their name."""
    return len(mapping.keys() & names), sum(split_title(name)[0] in grid.keys for name in names)


def _check_pairs(grid: Grid, recipes: dict[str, Recipe]) -> None:
    """Refuse a place in one cell, whose order would be a guess."""
    for k, cell in enumerate(grid.rows[0][: len(grid.keys)] if grid.rows else ()):
        if _PAIR.fullmatch(cell[:100]) and (
            "latitude" not in recipes or k in recipes["latitude"].columns
        ):
            raise InputError(
                f"column '{grid.header.titles[k]}': the cell {brief(cell)} holds two numbers; put "
                "the latitude and the longitude in a column each"
            )


def _column(grid: Grid, title: str) -> int | None:
    """The one column of this title, or else of its letters and digits."""
    key = split_title(title)[0]
    exact = [k for k, own in enumerate(grid.header.titles) if own == title]
    alike = [k for k, own in enumerate(grid.keys) if own == letters_of(title) and own]
    alike = alike or [k for k, own in enumerate(grid.keys) if own == key and key]
    if len(exact or alike) > 1:
        raise InputError(f"row {grid.header.line}: two columns are called {brief(title)}; keep one")
    return next(iter(exact or alike), None)


def _recipes(
    grid: Grid, fields: Mapping[str, Field], mapping: Mapping[str, str]
) -> dict[str, Recipe]:
    recipes = {}
    for name, field in fields.items():
        if name in mapping:
            with within(name):
                recipes[name] = _product(grid, mapping[name].strip(), field)
        elif (count := grid.keys.count(key := split_title(name)[0])) > 1:
            raise InputError(f"row {grid.header.line}: two columns give {name}; keep one")
        elif count:
            k = grid.keys.index(key)
            recipes[name] = Recipe(grid.header.titles[k], [k])
    return recipes


def _product(grid: Grid, text: str, field: Field) -> Recipe:
    """Split "Tokens * 200 B" into its columns and its constant. Nothing is evaluated."""
    if text in grid.header.titles:
        own = grid.header.titles.index(text)
        return Recipe(text, [own], whole=(own,))
    columns, quantities, whole = [], [], []
    for part in map(str.strip, text.split("*")):
        if not grid.header.line and part.isdecimal() and part not in grid.header.titles:
            raise InputError(
                f"there is no column {part[:20]}: they count from 1 to {len(grid.keys)}. Without a "
                "header, write a constant with its unit or a decimal point"
            )
        is_number = re.match(r"[-+]?\.?\d", part) and part not in grid.header.titles
        is_product = re.search(r"[+/^]", part) and part not in grid.header.titles
        if not (is_number or is_product) and (k := _column(grid, part)) is not None:
            columns.append(k)
            whole += [k] * part.endswith((")", "]"))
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
        return Recipe(text, columns, unit=units[0], whole=tuple(whole))
    if columns and any(unit.lower().startswith("db") for unit in units):
        raise InputError(f"{brief(text)} multiplies decibels; write 'Column * {units[0]}' alone")
    constant = math.prod((to_si(quantity, field.unit) for quantity in quantities), start=1.0)
    return Recipe(text, columns, constant, constant_has_unit=bool(units), whole=tuple(whole))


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
    grid: Grid, fields: Mapping[str, Field], recipes: dict[str, Recipe], needed: Collection[str]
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
    if not grid.lines:
        raise InputError("the table has a header but no rows")
