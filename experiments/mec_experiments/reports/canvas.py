"""A figure of lines or bars as data, and how it is drawn."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator

from mec_experiments.reports.style import (
    COLUMN_IN,
    Plot,
    add_legend,
    line_style,
    mark_hollow,
    paper_figure,
    styled,
    tidy,
)
from mec_experiments.tables.statistics import Estimate, over_instances, over_runs
from mec_gym.kernels.arrays import Array
from mec_gym.views.lettering import as_label

EXCEEDS: dict[str, Any] = {
    "marker": "x",
    "color": "black",
    "ms": 8,
    "mew": 1,
    "ls": "",
    "zorder": 4,
}
LIMIT: dict[str, Any] = {"color": "0.35", "lw": 0.7, "zorder": 1}


class Point(NamedTuple):
    estimate: Estimate
    samples: int
    infeasible: float
    exceeds: bool = False


class Claim(NamedTuple):
    """A number that a paper states, beside ours."""

    statement: str
    paper: str
    ours: str


@dataclass
class Panel:
    """One pair of axes. Text on the x axis makes it a bar chart."""

    x_label: str
    y_label: str
    title: str = ""
    log_y: bool = False
    statistic: Callable[..., Any] = np.mean
    ticks: dict[int, str] = field(default_factory=dict)
    """Names for the places along the x axis, where its values are not numbers."""
    series: dict[str, dict[Any, Point]] = field(default_factory=lambda: defaultdict(dict))
    limit: dict[Any, float] = field(default_factory=dict)
    """By place along the x axis, the limit on the quantity, if it has one."""
    places: dict[str, int] = field(default_factory=dict)
    """By series, its place in the legends of all figures, where that differs from the order
    here."""

    def add(self, name: str, x: object, samples: Array, exceeds: bool = False) -> None:
        """Add a point. NaN samples are infeasible: they are counted, and the marker is left
        hollow. Several seeds come as a table of runs by instances."""
        samples = np.atleast_2d(np.asarray(samples, np.float64))
        if self.statistic is np.mean:
            estimate = over_runs(samples)
        else:
            estimate = over_instances(samples.mean(axis=0), self.statistic)
        estimate = estimate.at_least(-np.inf if (samples < 0).any() else 0.0)
        infeasible = float(np.isnan(samples).mean())
        self.series[name][x] = Point(estimate, samples.shape[1], infeasible, exceeds)

    def value(self, name: str, x: Any) -> float:
        """The height of a point."""
        return self.series[name][x].estimate.value

    def ratio(self, name: str, other: str, x: object) -> float:
        """The height of a point over that of another series."""
        return self.value(name, x) / self.value(other, x)


class Figure(NamedTuple):
    """What one figure of a paper shows, and the stated numbers that it bears on."""

    panels: list[Panel]
    claims: tuple[Claim, ...] = ()


def _draw_series(axes: Axes, name: str, points: dict[Any, Point], place: int) -> list[Any]:
    """Returns what the legend should show of it."""
    x, (y, low, high) = list(points), np.array([point.estimate for point in points.values()]).T
    errors, style = np.nan_to_num([y - low, high - y]).clip(0), line_style(place)
    if isinstance(x[0], str):
        axes.bar(range(len(x)), y, 0.6, yerr=errors, color="0.75", ec="black", lw=0.6, capsize=2)
        axes.set_xticks(range(len(x)), list(map(as_label, x)), rotation=20, ha="right")
        return []
    axes.errorbar(x, y, errors, fmt="none", ecolor=style["color"], elinewidth=0.6, capsize=1.5)
    handles = axes.plot(x, y, **style, label=as_label(name))
    if all(isinstance(value, int) for value in x):
        axes.xaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    if any(partly := [point.infeasible > 0 for point in points.values()]):
        hollow = np.compress(partly, x), y[partly]
        handles.append(mark_hollow(axes, *hollow, place, "Some are infeasible"))
    if any(over := [point.exceeds for point in points.values()]):
        handles += axes.plot(np.compress(over, x), y[over], **EXCEEDS, label="Exceeds a limit")
    return handles


def _draw(axes: Axes, panel: Panel) -> list[Artist]:
    drawn = [
        _draw_series(axes, name, points, panel.places.get(name, k))
        for k, (name, points) in enumerate(panel.series.items())
    ]
    handles = [own[0] for own in drawn if own]
    marks = list({handle.get_label(): handle for own in drawn for handle in own[1:]}.values())
    if panel.limit:
        marks += axes.plot(list(panel.limit), list(panel.limit.values()), **LIMIT, label="Limit")
    axes.set(xlabel=panel.x_label, ylabel=panel.y_label, yscale="log" if panel.log_y else "linear")
    if panel.ticks:
        axes.set_xticks(list(panel.ticks), list(map(as_label, panel.ticks.values())))
    low, high = axes.get_ylim()
    if panel.log_y and high < 100 * low:
        axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 3, 5)))
        axes.yaxis.set_major_formatter("{x:g}")
        axes.yaxis.set_minor_formatter("")
    axes.set_title(panel.title)
    tidy(axes)
    return handles + marks if len(handles) > 1 or panel.places else marks


@styled
def plot_of(figure: Figure, title: str = "") -> Plot:
    """The drawing of a figure, a column wide for each panel, and its numbers."""
    drawing, count = paper_figure(2.3, COLUMN_IN * len(figure.panels)), len(figure.panels)
    parts: Any = [drawing] if count == 1 else drawing.subfigures(1, count)
    for part, panel in zip(parts, figure.panels, strict=True):
        handles = _draw(part.add_subplot(), panel)
        if count == 1:
            add_legend(drawing, handles)
        elif handles:
            part.legend(handles=handles, loc="outside lower center", ncols=2, labelspacing=0.3)
            drawing.set_figheight(max(drawing.get_figheight(), 2.4 + 0.08 * len(handles)))
    columns = ["panel", "x_label", "y_label", "series", "x", "value", "low", "high"]
    lines = [
        (panel.title, panel.x_label, panel.y_label, name, panel.ticks.get(x, x), *point.estimate)
        + (point.samples, point.infeasible, int(point.exceeds))
        for panel in figure.panels
        for name, points in panel.series.items()
        for x, point in points.items()
    ]
    return Plot(title, drawing, [*columns, "samples", "infeasible", "exceeds_limit"], lines)
