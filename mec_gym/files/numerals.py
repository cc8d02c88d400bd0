"""Numbers in table cells, where a comma or a point may mark decimals or group thousands."""

import re
from collections.abc import Iterable

import numpy as np

from mec_gym.errors import InputError, brief
from mec_gym.kernels.arrays import Array
from mec_gym.schema.fields import Field

_CELL = re.compile(r"([+\-\u2212]?)([\d.,](?:[\d.,'\u2019]|[ \u202f](?=\d{3}))*)(.*)", re.DOTALL)
_GROUP = {".": r"[,' \u2019\u202f]", ",": r"[.' \u2019\u202f]"}
_NUMERAL = {
    mark: re.compile(rf"(\d*|[1-9]\d{{0,2}}(?:{group}\d{{3}})+)(?:[{mark}](\d*))?")
    for mark, group in _GROUP.items()
}


_PLAIN = re.compile(r"(?:[-+]?[0-9]++(?:\.[0-9]++)?(?:[eE][-+]?[0-9]{1,2})?\n)++")


class Ambiguous(InputError):
    """A cell is not wrong, but its number is not known."""


def plain_numbers(cells: list[str], field: Field) -> Array | None:
    """A column at once, if every cell is a bare number with a point, and in range."""
    text = "\n".join(cells) + "\n"
    if field.choices or text.count("\n") != len(cells) or not _PLAIN.fullmatch(text):
        return None
    numbers = np.array(cells, np.float64)
    whole = not field.whole or not (numbers % 1).any()
    return numbers if whole and field.low <= numbers.min() and numbers.max() <= field.high else None


def _reading(cell: str, mark: str) -> tuple[str, str] | None:
    """The cell's number in plain form, and the text after it, if `mark` marks its decimals."""
    parts = _CELL.fullmatch(cell)
    numeral = parts and _NUMERAL[mark].fullmatch(parts[2])
    if not parts or not numeral or not (numeral[1] or numeral[2]):
        return None
    whole = re.sub(r"\D", "", numeral[1])
    if whole != numeral[1] and re.match(r"[eE][+-]?\d", parts[3]):
        return None
    return f"{parts[1]}{whole}.{numeral[2] or 0}", parts[3]


def decimal_marks(cells: Iterable[str], delimiter: str) -> str:
    """The marks that a file may use for decimals: one, if its cells show which."""
    shown, cells = set(), set(cells)
    if delimiter == "," and not any("," in cell for cell in cells):
        return "."
    for cell in cells:
        if "," in cell or "." in cell:
            possible = [mark for mark in ".," if _reading(cell, mark)]
            if len(possible) == 1:
                shown.add(possible[0])
            elif delimiter == "," and "," not in cell:
                shown.add(".")
    return shown.pop() if len(shown) == 1 else ".,"


def read_cell(cell: str, column_unit: str, field: Field, marks: str) -> float:
    """The value of a cell. A unit in the cell goes before the unit of its column."""
    if not cell:
        raise InputError("the cell is empty")
    if cell.startswith("="):
        raise Ambiguous(
            f"{brief(cell)} is a formula without a stored value; open the file in a spreadsheet "
            "and save it, so that its formulas are worked out"
        )
    if field.unit == "deg" and re.search(r"^[NSEWnsew]|[\u00b0\u00ba]\s*\d", cell):
        return field.read(cell.replace(",", "."))
    values, errors = set(), []
    for reading in filter(None, (_reading(cell, mark) for mark in marks)):
        number, rest = reading
        has_unit = re.sub(r"^[eE][+-]?\d+", "", rest).strip()
        try:
            values.add(field.read(f"{number}{rest} {'' if has_unit else column_unit}".strip()))
        except InputError as error:
            errors.append(error)
    if len(values) > 1:
        low, high = sorted(values)
        raise Ambiguous(
            f"{brief(cell)} could be {low:g} or {high:g}; "
            "write it without grouping, or with another number of decimals"
        )
    if not values:
        raise errors[0] if errors else InputError(f"{brief(cell)} is not a number")
    return values.pop()
