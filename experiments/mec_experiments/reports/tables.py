"""Tables for the terminal, Markdown and LaTeX. A cell is always shown as the text that it is."""

import math
import re
from dataclasses import dataclass, field

from mec_experiments.evaluation.results import Results
from mec_experiments.evaluation.statistics import Estimate
from mec_gym.schema.units import with_prefix

_LATEX = {
    "\\": r"\textbackslash{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
    **{character: f"\\{character}" for character in "&%$#_{}"},
}


def markdown_text(text: str) -> str:
    """Text that Markdown will not read as markup."""
    escaped = re.sub(r"([\\`*|~$]|(?<!\w)_|_(?!\w)|\](?=[(\[]))", r"\\\1", " ".join(text.split()))
    return escaped.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")


def _latex_text(text: str) -> str:
    return "".join(_LATEX.get(character, character) for character in " ".join(text.split()))


@dataclass(frozen=True)
class Table:
    """The first column holds names, and the others figures."""

    title: str
    columns: list[str]
    rows: list[list[str]]
    notes: list[str] = field(default_factory=list)

    def show(self) -> None:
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
        console = Console(width=1000)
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
        header, *body = (
            " & ".join(map(_latex_text, row)) + r" \\" for row in [self.columns, *self.rows]
        )
        lines = [
            r"\begin{table}",
            r"\centering",
            rf"\caption{{{_latex_text(' '.join([self.title + '.', *self.notes]))}}}",
            rf"\begin{{tabular}}{{l{'r' * (len(self.columns) - 1)}}}",
            r"\toprule",
            header,
            r"\midrule",
            *body,
            r"\bottomrule",
            r"\end{tabular}",
            r"\end{table}",
        ]
        return "\n".join(lines) + "\n"


def percent(share: float, digits: int = 2) -> str:
    """A share as a percentage; a dash for NaN."""
    if math.isnan(share):
        return "-"
    if abs(share) >= 100:
        return f"{100 * share:.1e}%"
    return f"{round(100 * share, digits) + 0.0:.{0 if abs(share) >= 1 else digits}f}%"


def interval(estimate: Estimate) -> str:
    """A gap and its interval."""
    if math.isnan(estimate.low):
        return percent(estimate.value)
    return (
        f"{percent(estimate.value)} [{percent(estimate.low)[:-1]}, {percent(estimate.high)[:-1]}]"
    )


def duration(seconds: float) -> str:
    """A time to two digits."""
    return "-" if math.isnan(seconds) else with_prefix(float(f"{seconds:.2g}"), "s")


def describe(results: Results) -> str:
    """What was compared on what."""
    changes = "".join(
        f", {k}={v}" if isinstance(v, str | int | float) else f", own {k}"
        for k, v in results.overrides.items()
    )
    return (
        f"{results.problem}, {results.scenario}{changes}: {len(results.offset)} instances, "
        f"{results.source}"
    )


def tables_of(results: Results) -> list[Table]:
    """The main table, and one of further metrics if the problem has any."""
    task, lines = results.task, results.summary()
    columns = {
        "name": lambda line: line["name"],
        task.title: lambda line: (
            "-" if math.isnan(line["objective"]) else task.show(line["objective"])
        ),
        f"gap to {task.expert} [95%]": lambda line: interval(
            Estimate(line["gap"], line["gap_low"], line["gap_high"])
        ),
        "median": lambda line: percent(line["gap_median"]),
        "gap to best": lambda line: percent(line["gap_to_best"]),
        "infeasible": lambda line: percent(line["infeasible"], 1),
        "offloaded": lambda line: percent(line.get("offloaded", math.nan), 0),
        "time": lambda line: duration(line["seconds"]),
    }
    shown = {
        name: cell
        for name, cell in columns.items()
        if name != "gap to best" or any(cell(line) != "-" for line in lines)
    }
    tables = [
        Table(
            describe(results),
            list(shown),
            [[cell(line) for cell in shown.values()] for line in lines],
            _notes(results),
        )
    ]
    if further := [name for name in results.rows[0].metrics if name != "offloaded"]:
        cells = [
            [row.name, *(f"{row.metrics[name]:.4g}" for name in further)] for row in results.rows
        ]
        tables.append(Table("Further metrics, as means over instances", ["name", *further], cells))
    return tables


def _verdict(results: Results, name: str, control: str) -> str:
    lead = results.lead(name, control)
    verb = "beats" if lead.low > 0 else "loses to" if lead.high < 0 else "cannot be told from"
    value, low, high = map(results.task.show, lead)
    return f"{verb} {control} (lead {value} [{low}, {high}])"


def _notes(results: Results) -> list[str]:
    task = results.task
    notes = [
        f"{'Higher' if task.maximise else 'Lower'} {task.title} is better, and a positive gap "
        "is worse. Time is processor time for each instance."
    ]
    if any((row.objective != row.objective).any() for row in results.rows):
        notes.append(
            "A mean covers a row's feasible instances, and a gap those where the reference is "
            "feasible too."
        )
    for row in results.rows:
        controls = [other.name for other in results.rows if other.name in ("random", "all-local")]
        if row.kind == "policy" and controls and ", best of" not in row.name:
            verdicts = (_verdict(results, row.name, control) for control in controls)
            notes.append(f"{row.name} {' and '.join(verdicts)}.")
    if note := task.notes.get(results.scenario):
        notes.append(note)
    return notes
