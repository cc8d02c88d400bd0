"""A figure as data, and its PDF, PNG and CSV files."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.ticker import LogLocator

from mec_experiments.reports.plots import image_bytes
from mec_experiments.tables.statistics import Estimate, over_instances, over_runs
from mec_gym.files.atomic import write_csv, write_file
from mec_gym.kernels.arrays import Array
from mec_gym.views.drawing import new_figure
from mec_gym.views.lettering import as_label

# Marker, dash and lightness all differ, so that every series can be told apart in grey.
_STYLES = list(
    zip(
        ("#000000", "#d55e00", "#0072b2", "#e69f00", "#009e73", "#cc79a7", "#777777", "#56b4e9"),
        "osD^v<>P",
        ("-", "--", "-.", ":") * 2,
        strict=True,
    )
)


class Point(NamedTuple):
    estimate: Estimate
    samples: int
    infeasible: float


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

    def add(self, name: str, x: Any, samples: Array) -> None:
        """Add a point. NaN samples are infeasible: they are counted, and the marker is left
        hollow. Several seeds come as a table of runs by instances."""
        samples = np.atleast_2d(np.asarray(samples, np.float64))
        if self.statistic is np.mean:
            estimate = over_runs(samples)
        else:
            estimate = over_instances(samples.mean(axis=0), self.statistic)
        estimate = estimate.at_least(-np.inf if (samples < 0).any() else 0.0)
        self.series[name][x] = Point(estimate, samples.shape[1], float(np.isnan(samples).mean()))

    def value(self, name: str, x: Any) -> float:
        """The height of a point."""
        return self.series[name][x].estimate.value

    def ratio(self, name: str, other: str, x: Any) -> float:
        """The height of a point over that of another series."""
        return self.value(name, x) / self.value(other, x)


class Figure(NamedTuple):
    """What one figure of a paper shows, and the stated numbers that it bears on."""

    panels: list[Panel]
    claims: tuple[Claim, ...] = ()


def _draw(axes: Any, panel: Panel) -> None:
    hollow = False
    for k, (name, points) in enumerate(panel.series.items()):
        size = max(3.5, 7.0 - k)  # shrinking, so that series that coincide all show
        colour, _, dash = _STYLES[k % len(_STYLES)]
        marker = _STYLES[(k + k // len(_STYLES)) % len(_STYLES)][1]
        x, (y, low, high) = list(points), np.array([point.estimate for point in points.values()]).T
        errors = np.nan_to_num([y - low, high - y]).clip(0)
        if isinstance(x[0], str):
            axes.bar(
                range(len(x)),
                y,
                0.6,
                yerr=errors,
                color="0.75",
                edgecolor="black",
                lw=0.8,
                capsize=3,
            )
            axes.set_xticks(range(len(x)), map(as_label, x), rotation=20, ha="right")
            continue
        axes.errorbar(
            x,
            y,
            errors,
            color=colour,
            marker=marker,
            ls=dash,
            ms=size,
            lw=1.2,
            capsize=2,
            label=as_label(name),
        )
        partly = np.array([point.infeasible > 0 for point in points.values()])
        axes.plot(
            np.array(x)[partly], y[partly], marker, mec=colour, mfc="white", ms=size, zorder=3
        )
        hollow |= bool(partly.any())
        if all(isinstance(value, int) for value in x):
            axes.xaxis.get_major_locator().set_params(integer=True)
    axes.set(xlabel=panel.x_label, ylabel=panel.y_label, yscale="log" if panel.log_y else "linear")
    if panel.ticks:
        axes.set_xticks(list(panel.ticks), map(as_label, panel.ticks.values()))
    low, high = axes.get_ylim()
    if panel.log_y and high < 100 * low:
        axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 3, 5)))
        axes.yaxis.set_major_formatter("{x:g}")
        axes.yaxis.set_minor_formatter("")
    axes.set_title(panel.title, size=10)
    axes.grid(color="0.9", lw=0.6)
    axes.set_axisbelow(True)
    if len(panel.series) > 1:
        note = "hollow: some draws are infeasible" if hollow else None
        axes.legend(
            loc="upper center",
            bbox_to_anchor=(0.5, -0.2),
            ncols=2,
            fontsize=8,
            frameon=False,
            title=note,
            title_fontsize=8,
        )


def save_drawing(drawing: Any, stem: Path) -> None:
    """Write a Matplotlib figure as PDF and PNG."""
    for kind in ("pdf", "png"):
        write_file(stem.with_name(f"{stem.name}.{kind}"), image_bytes(drawing, kind))


def save(figure: Figure, stem: Path) -> Any:
    """Write the figure and its numbers, and return the drawing."""
    legend_rows = max(len(panel.series) for panel in figure.panels) // 2
    drawing = new_figure(4.4 * len(figure.panels), 4.0 + 0.18 * max(0, legend_rows - 3))
    for axes, panel in zip(
        drawing.subplots(1, len(figure.panels), squeeze=False)[0], figure.panels, strict=True
    ):
        _draw(axes, panel)
    save_drawing(drawing, stem)
    write_csv(
        stem.with_name(f"{stem.name}.csv"),
        [
            "panel",
            "x_label",
            "y_label",
            "series",
            "x",
            "value",
            "low",
            "high",
            "samples",
            "infeasible",
        ],
        (
            (
                panel.title,
                panel.x_label,
                panel.y_label,
                name,
                panel.ticks.get(x, x),
                *point.estimate,
                point.samples,
                point.infeasible,
            )
            for panel in figure.panels
            for name, points in panel.series.items()
            for x, point in points.items()
        ),
    )
    return drawing
