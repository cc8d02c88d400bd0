"""Quality against time: when does learning pay, beside a rule or a search?"""

from collections import defaultdict
from collections.abc import Container, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator, FuncFormatter, SymmetricalLogLocator

from mec_experiments.evaluation.standings import Standing, is_search
from mec_experiments.reports.style import Plot, paper_figure, styled
from mec_experiments.tables.rows import Row
from mec_experiments.tables.scores import gap_estimate
from mec_experiments.tables.statistics import Estimate
from mec_experiments.tables.summary import gap_name
from mec_gym.views.lettering import as_label

_COLOURS = {"rule": "#555555", "policy": "#cc3311", "search": "#0072b2"}
_MARKERS = "osD^v<>Ph*Xp"
_DASHES = ("-", "--", ":", "-.")
_LEFT_OUT = (
    "random",
    "all-local",
    "all-offload",
    "bound",
)  # they would squeeze the others into a corner
_HIGHEST = 1000.0  # percent
_TICKS = (
    -100,
    -50,
    -20,
    -10,
    -5,
    0,
    5,
    10,
    20,
    50,
    100,
    150,
    200,
    500,
    1000,
)  # of gaps to a baseline


class Point(NamedTuple):
    row: Row
    gap: Estimate


def _family(row: Row, planners: Container[str]) -> tuple[str, str]:
    """A row's kind, and its line: that of a search at any budget, or a policy however decoded."""
    if row.learned:
        return "policy", row.name.partition(", best of")[0]
    if is_search(row.name) or row.name in planners:
        return "search", row.name.partition("@")[0]
    return "rule", row.name


def _effort(row: Row) -> tuple[float, float]:
    """A row's place on its line. The times of small budgets are too alike to order them."""
    return float(row.name.partition("@")[2] or 1) if is_search(row.name) else 1.0, row.seconds


def _lines(standing: Standing) -> dict[tuple[str, str], list[Point]]:
    frozen, results = standing
    lines = defaultdict(list)
    for row in sorted(results.rows, key=_effort):
        gaps = results.gaps(row, frozen.best)
        other_seeds = row.name.startswith("learned, ") and row.kind == "policy"
        if not (
            row.kind == "control" or row.name in _LEFT_OUT or other_seeds or np.isnan(gaps).all()
        ):
            lines[_family(row, frozen.planners)].append(
                Point(row, gap_estimate(gaps, frozen.reference == "best"))
            )
    return dict(sorted(lines.items()))


@styled
def quality_against_time(standings: Sequence[Standing], timed: str = "an instance") -> Figure:
    """A panel for each scenario of one problem."""
    panels = [_lines(standing) for standing in standings]
    families = sorted({family for lines in panels for family in lines})
    figure, handles = paper_figure(3.2, 1.6 + 2.8 * len(panels)), {}
    for axes, lines, (frozen, results) in zip(
        figure.subplots(1, len(panels), squeeze=False)[0], panels, standings, strict=True
    ):
        for (kind, name), points in lines.items():
            k = [other for other in families if other[0] == kind].index((kind, name))
            seconds = [max(point.row.seconds, 1e-7) for point in points]
            gap, low, high = np.minimum(100 * np.array([point.gap for point in points]).T, _HIGHEST)
            style = {"color": _COLOURS[kind], "marker": _MARKERS[k % len(_MARKERS)], "ms": 6}
            dash = _DASHES[k % len(_DASHES)] if len(points) > 1 else ""
            axes.vlines(seconds, low, high, color=_COLOURS[kind], lw=0.8)
            (handles[kind, name],) = axes.plot(
                seconds, gap, **style, ls=dash, lw=1, label=as_label(name)
            )
            partial = [bool(np.isnan(point.row.objective).any()) for point in points]
            axes.plot(np.compress(partial, seconds), gap[partial], **style, ls="", mfc="white")
        linear = 0.1 if frozen.reference == "best" else 10.0
        axes.set_yscale("symlog", linthresh=linear, linscale=0.5 if linear < 1 else 1.5)
        if frozen.reference == "best":
            axes.yaxis.set_major_locator(SymmetricalLogLocator(linthresh=linear, base=10))
        else:
            axes.yaxis.set_major_locator(FixedLocator(_TICKS))
        axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        axes.set(xscale="log", xlabel=f"Processor time for {timed} (s)")
        axes.autoscale()
        first, last = np.log10(axes.get_xlim())
        if last - first < 2:  # or the labels between two powers of ten would overlap
            axes.set_xlim(10 ** np.floor(first), 10 ** np.ceil(last))
            axes.xaxis.set_minor_formatter("")
        if axes.get_ylim()[1] < linear:  # or rounding errors would fill the panel
            axes.set_ylim(min(axes.get_ylim()[0], -linear / 10), linear)
        axes.set_ylabel(f"{gap_name(results.task, frozen.reference).capitalize()} (%)")
        title = f"{results.problem} {results.scenario}, {len(frozen.best)} instances"
        axes.set_title(as_label(title))
        axes.grid(color="0.9", lw=0.6)
    figure.legend(
        handles=[handles[family] for family in families],
        loc="outside right upper",
        fontsize=8,
        frameon=False,
    )
    return figure


def write_frontier(standings: Sequence[Standing], path: Path, timed: str = "an instance") -> None:
    """The plot as a PNG file, with a PDF file and its points in a CSV file beside it."""
    columns = ["scenario", "kind", "name", "seconds", "gap", "gap_low", "gap_high", "infeasible"]
    rows = (
        [standing.results.scenario, kind, row.name]
        + [float(f"{x:.4g}") for x in (row.seconds, *gap, np.isnan(row.objective).mean())]
        for standing in standings
        for (kind, _), points in _lines(standing).items()
        for row, gap in points
    )
    Plot("", quality_against_time(standings, timed), columns, rows).save(path.with_suffix(""))
