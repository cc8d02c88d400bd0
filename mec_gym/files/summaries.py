"""Detecting a row of totals or means in a table, so that it is not read as data."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from mec_gym.errors import InputError, warn
from mec_gym.kernels.arrays import Array

_LABEL = re.compile(
    r"\W*(?:(?:grand |sub-?|overall |column )?"
    r"(?:totals?|totale|totaal|sums?|summe|suma|soma|somme|gesamt|insgesamt|means?|averages?|avg"
    r"|median|std\.? ?(?:dev)?|stdev|standard deviation|minimum|maximum|moyenne|promedio"
    r"|mittelwert|durchschnitt|\u03a3|\u2211|\u0438\u0442\u043e\u0433\u043e"
    r"|\u5408\u8ba1|\u5408\u8a08|\u603b\u8ba1|\u603b\u548c|\u5e73\u5747\u503c?|\u5747\u503c"
    r"|\ud569\uacc4|\ud3c9\uade0))"
    r"(?:\s*\(.*\)|\s+(?:of|all|users|tasks|sites|rows|values?|result)\b.*)?\W*",
    re.IGNORECASE,
)
_PERHAPS = re.compile(
    r"\W*((min|max|all|overall|ave?|media|tot|summary|total|sum|mean|avg|average)\b.*)?",
    re.IGNORECASE,
)
_STATISTICS: dict[str, Any] = {"sum": np.sum, "mean": np.mean, "minimum": np.min, "maximum": np.max}
_ROUNDING = 5e-3
_ENDS = 4  # the last rows, which are looked at more closely


def refusal(line: object) -> InputError:
    """The error for a row of totals or means."""
    return InputError(f"row {line}: this looks like a summary of the rows; delete or rename it")


def check_labels(lines: Sequence[object], rows: Sequence[Sequence[str]]) -> None:
    """Refuse a row whose first cell names a statistic, or a last row with any such cell that no
    earlier row has in its place."""
    for line, row in zip(lines, rows, strict=True):
        first = next(filter(None, row), "0")
        if not first[0].isdigit() and _LABEL.fullmatch(first):
            raise refusal(line)
    for k, cell in enumerate(rows[-1] if len(rows) > 2 else ()):
        if _LABEL.fullmatch(cell) and not any(
            _LABEL.fullmatch(row[k]) for row in rows[:-_ENDS] or rows[:1] if k < len(row)
        ):
            raise refusal(lines[-1])


def check_values(
    lines: Sequence[object], labels: Sequence[str] | None, columns: Mapping[str, Array]
) -> None:
    """Look for a first or last row that is the sum, mean or extreme of the others in every column.

    It is refused if its label is missing or suggests that, and else only doubted, since it may be
    chance: 3 is the sum of 1 and 2.
    """
    table = np.column_stack(list(columns.values()))
    for k in (-1, 0) if len(table) > 2 else ():
        others = np.delete(table, k, axis=0)
        label = labels[k] if labels else "?"
        marked = labels and _PERHAPS.fullmatch(label) and labels.count(label) == 1
        for name, statistic in _STATISTICS.items():
            equal = np.isclose(table[k], statistic(others, axis=0), rtol=_ROUNDING, atol=0)
            varied = np.ptp(others, axis=0) > 4 * _ROUNDING * np.abs(others).max(axis=0)
            if equal.all() and (name == "sum" or varied.any()):
                if marked:
                    raise refusal(lines[k])
                # Coordinates of one town all lie within the rounding of their mean.
                scatter = np.median(np.abs(others - np.median(others, axis=0)), axis=0)
                apart = (
                    np.abs(table[k] - others.mean(axis=0)) > np.where(scatter, scatter, np.inf) / 20
                )
                telling = name == "sum" or (name == "mean" and not apart.any())
                if telling and varied.sum() + len(others) > 3:
                    warn(
                        f"row {lines[k]} is the {name} of the other rows; "
                        "if it is a summary, delete it"
                    )
