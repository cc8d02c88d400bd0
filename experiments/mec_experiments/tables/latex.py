"""A table in LaTeX, ready for a two-column paper. Users' text is set as the text that it is."""

import re
import textwrap
from collections.abc import Sequence

_ESCAPED = {
    "\\": r"\textbackslash{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
    "\u2020": r"\dag{}",
    "\u2021": r"\ddag{}",
    "\u00b5": r"$\mu$",
    **{character: f"\\{character}" for character in "&%$#_{}"},
}
_FIGURES = re.compile(r"[<>]?-?\d[\d.,e+\-\[\]% ]*(?: \S{1,8})?[*\u2020\u2021]*")
_ADVICE = re.compile(r"`mec-gym |NAME@|More instances mend|--[a-z]|Reused \d")
# IEEEtran's column and page, and about what a character and the space beside a cell take.
_COLUMN_PT, _PAGE_PT, _CHARACTER_PT, _PADDING_PT = 252, 516, 3.9, 6


def _text(text: str) -> str:
    return "".join(_ESCAPED.get(character, character) for character in " ".join(text.split()))


def _numbers(text: str) -> str:
    """Escaped text, with powers of ten, minus signs and micro as a journal sets them."""
    text = re.sub(r"(?<=\d)e\+?(-?)0*(\d+)", r"$\\times10^{\1\2}$", text)
    text = re.sub(r"(?<![\w-])(?<!\^\{)-(?=\d)", "$-$", text)
    return re.sub(r"(?<=\d )u(?=(s|J|W|bit|m|Hz)\b)", r"$\\mu$", text)


def _cell(cell: str) -> str:
    if cell == "-":
        return "--"
    return _numbers(_text(cell)) if _FIGURES.fullmatch(cell) else _text(cell)


def _without_advice(note: str) -> str:
    """A note's facts. What to run next is for the author, and not for the paper's reader."""
    sentences = re.split(r"(?<=\.) (?=[A-Z`])", note)
    return " ".join(sentence for sentence in sentences if not _ADVICE.search(sentence))


def latex_table(
    caption: str,
    columns: Sequence[str],
    rows: Sequence[Sequence[str]],
    notes: Sequence[str] = (),
    label: str = "",
) -> str:
    """A `table` if it fits a column, and else a `table*`. The first column holds names."""
    widths = [max([9, *(len(row[k]) for row in rows)]) for k in range(len(columns))]
    heads = [
        textwrap.wrap(head, max(width, len(head) // 3), break_long_words=False) or [""]
        for head, width in zip(columns, widths, strict=True)
    ]
    longest = [max(map(len, [*head, *(r[k] for r in rows)])) for k, head in enumerate(heads)]
    width_pt = _CHARACTER_PT * sum(longest) + _PADDING_PT * (len(columns) - 1)
    kind, shrunk = "table" if width_pt <= _COLUMN_PT else "table*", width_pt > _PAGE_PT
    header = [
        rf"\shortstack[{'r' if k else 'l'}]{{"
        + r"\\".join(rf"\strut {_text(p)}" for p in head)
        + "}"
        if len(head) > 1
        else _text(head[0])
        for k, head in enumerate(heads)
    ]
    tabular = [
        rf"\begin{{tabular}}{{@{{}}l{'r' * (len(columns) - 1)}@{{}}}}",
        r"\toprule",
        " & ".join(header) + r" \\",
        r"\midrule",
        *(" & ".join([_text(row[0]), *map(_cell, row[1:])]) + r" \\" for row in rows),
        r"\bottomrule",
        r"\end{tabular}",
    ]
    facts = _numbers(_text(" ".join(map(_without_advice, notes))))
    slug = re.sub(r"[^a-z0-9]+", "-", (label or caption).lower()).strip("-")[:60]
    lines = [
        rf"% Needs \usepackage{{booktabs{',graphicx' if shrunk else ''}}}",
        rf"\begin{{{kind}}}[t]",
        rf"\caption{{{_text(caption)}}}",
        rf"\label{{tab:{slug}}}",
        r"\centering\footnotesize\setlength{\tabcolsep}{3pt}",
        *([r"\resizebox{\linewidth}{!}{%", *tabular, "}"] if shrunk else tabular),
        *([rf"\par\smallskip\parbox{{\linewidth}}{{\scriptsize {facts}}}"] if facts else []),
        rf"\end{{{kind}}}",
    ]
    return "\n".join(lines) + "\n"
