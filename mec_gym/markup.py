"""Tables for a notebook to display. A cell is always shown as the text that it is."""

from collections.abc import Iterable, Sequence
from html import escape

import numpy as np

SPREAD = ("least", "mean", "most")


def spread_of(values: object) -> list[str]:
    """The cells of `SPREAD` for an array. NaN, which marks infeasible results, is left out."""
    known = np.asarray(values, np.float64)
    known = known[~np.isnan(known)]
    return [f"{figure(known):.4g}" if known.size else "-" for figure in (np.min, np.mean, np.max)]


def html_table(
    title: str, columns: Sequence[str], rows: Iterable[Sequence[str]], notes: Sequence[str] = ()
) -> str:
    """The first column holds names, and the others figures."""

    def line(tag: str, cells: Sequence[str]) -> str:
        shown = (
            f'<{tag} style="text-align: {"right" if k else "left"}">{escape(cell)}</{tag}>'
            for k, cell in enumerate(cells)
        )
        return f"<tr>{''.join(shown)}</tr>"

    body = "".join(line("td", row) for row in rows)
    return (
        f"<p><strong>{escape(title)}</strong></p>"
        f"<table><thead>{line('th', columns)}</thead><tbody>{body}</tbody></table>"
        + "".join(f"<p><small>{escape(note)}</small></p>" for note in notes)
    )
