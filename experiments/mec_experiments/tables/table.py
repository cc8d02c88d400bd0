"""Tables for the terminal, Markdown and LaTeX. A cell is always shown as the text that it is."""

import io
import math
import re
from dataclasses import dataclass, field
from typing import IO

import numpy as np

from mec_experiments.tables.latex import latex_table
from mec_experiments.tables.statistics import Estimate
from mec_gym.kernels.arrays import Array
from mec_gym.schema.units import with_prefix

FEW = "\u2020"
"""The mark of a mean that rests on a few instances."""
OVER = "\u2021"
"""The mark of a row that exceeds a limit of its model."""
_LARGEST_SHARE = 100


def markdown_text(text: str) -> str:
    """Text that Markdown will not read as markup."""
    escaped = re.sub(r"([\\`*|~$]|(?<!\w)_|_(?!\w)|\](?=[(\[]))", r"\\\1", " ".join(text.split()))
    return escaped.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")


@dataclass(frozen=True)
class Table:
    """The first column holds names, and the others figures."""

    title: str
    columns: list[str]
    rows: list[list[str]]
    notes: list[str] = field(default_factory=list)

    def __str__(self) -> str:
        return self.text()

    def text(self) -> str:
        """The table as it is printed."""
        text = io.StringIO()
        self.show(text)
        return text.getvalue().strip("\n")

    def show(self, file: IO[str] | None = None) -> None:
        """Print the table. No cell is wrapped or cut."""
        from rich import box
        from rich.console import Console
        from rich.table import Column
        from rich.table import Table as RichTable
        from rich.text import Text

        columns = (
            Column(Text(name), justify="right" if k else "left")
            for k, name in enumerate(self.columns)
        )
        table = RichTable(
            *columns, box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 0, 0, 1)
        )
        for row in self.rows:
            table.add_row(*map(Text, row))
        console = Console(file=file, width=1000, force_jupyter=False if file else None)
        console.print(Text(f"\n{self.title}", style="bold"))
        console.print(table)
        for note in self.notes:
            console.print(Text(note))

    def markdown(self) -> str:
        """The table and its notes, without the title."""
        rule = ["---"] + ["---:"] * (len(self.columns) - 1)
        lines = [
            list(map(markdown_text, self.columns)),
            rule,
            *(list(map(markdown_text, row)) for row in self.rows),
        ]
        table = "".join(f"| {' | '.join(cells)} |\n" for cells in lines)
        return table + "".join(f"\n{markdown_text(note)}\n" for note in self.notes)

    def latex(self) -> str:
        """A `table` environment that needs the booktabs package."""
        return latex_table(self.title, self.columns, self.rows, self.notes)


def percent(share: float, digits: int = 2) -> str:
    """A share as a percentage; a dash for NaN."""
    if math.isnan(share):
        return "-"
    if abs(share) >= _LARGEST_SHARE:
        return f"{'>' if share > 0 else '<-'}{100 * _LARGEST_SHARE:,}%"
    return f"{round(100 * share, digits) + 0.0:.{0 if abs(share) >= 1 else digits}f}%"


def share_text(share: float) -> str:
    """A share of instances, which is never rounded to none or to all."""
    return "<0.1%" if 0 < share < 0.001 else ">99.9%" if 0.999 < share < 1 else percent(share, 1)


def starred(text: str, values: Array) -> str:
    """A cell, with a star if it leaves out some of these values as infeasible."""
    return text + "*" if text != "-" and np.isnan(values).any() else text


def interval(estimate: Estimate, few: bool = False) -> str:
    """A gap and its interval, marked if it rests on a few instances."""
    if math.isnan(estimate.low) or abs(estimate.value) >= _LARGEST_SHARE:
        return percent(estimate.value)
    ends = f"[{percent(estimate.low)[:-1]}, {percent(estimate.high)[:-1]}]"
    return f"{percent(estimate.value)} {ends}{FEW if few else ''}"


def duration(seconds: float) -> str:
    """A time to two digits."""
    return "-" if math.isnan(seconds) else with_prefix(float(f"{seconds:.2g}"), "s")
