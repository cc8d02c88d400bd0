"""The figures of a problem over time: each quantity against the slot, and one episode of each
row."""

import functools
import warnings
from typing import Any

import numpy as np

from mec_experiments.evaluation.results import Results, plain_name
from mec_experiments.reports.canvas import LIMIT
from mec_experiments.reports.style import (
    PAGE_IN,
    Plot,
    Plots,
    add_legend,
    line_style,
    paper_figure,
    styled,
    tidy,
)
from mec_experiments.tables.legend import Legend
from mec_experiments.tables.rows import Row
from mec_gym.kernels.arrays import Array
from mec_gym.views.lettering import as_label
from mec_gym.views.series import series_label

_POINTS = 100
_SIDE_BY_SIDE, _QUANTITIES = 5, 3


def _course(values: Array) -> Array:
    """Lines of the first slot, the mean, and the 10th and 90th percentile over episodes. In a long
    episode a point is the mean of several slots."""
    width = -(-values.shape[1] // _POINTS)
    padded = np.pad(values, ((0, 0), (0, -values.shape[1] % width)), constant_values=np.nan)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # episodes that ended early are NaN
        means = np.nanmean(padded.reshape(len(values), -1, width), axis=2)
        band = np.nanpercentile(means, [10, 90], axis=0)
        return np.vstack([width * np.arange(means.shape[1]), np.nanmean(means, axis=0), band])


@styled
def _against_time(rows: list[Row], legend: Legend, name: str, label: str) -> Plot:
    figure, courses, handles = paper_figure(2.2), [_course(r.series[name]) for r in rows], []
    axes = figure.add_subplot()
    for row, (slots, mean, low, high) in zip(rows, courses, strict=True):
        place = legend.order.index(row.name)
        style = line_style(place, markevery=(0.03 * place, 0.25))
        text = as_label(legend.name(row)) + (
            " (exceeds a limit)" if "over_limit" in row.ran else ""
        )
        handles += axes.plot(slots, mean, **style, label=text)
        axes.fill_between(slots, low, high, color=style["color"], alpha=0.1, lw=0)
    if name in rows[0].limits:
        handles.append(axes.axhline(rows[0].limits[name], **LIMIT, label="Limit"))
    width = int(courses[0][0, 1]) if courses[0].shape[1] > 1 else 1
    axes.set(xlabel="Time (slots)", ylabel=label)
    tidy(axes)
    mean = f"Means of {width} slots" if width > 1 else "Means"
    add_legend(figure, handles, f"{mean}; bands hold 80% of the episodes")
    lines = [
        (row.name, *point)
        for row, course in zip(rows, courses, strict=True)
        for point in course.T.tolist()
    ]
    return Plot(f"{label} against time", figure, ["name", "slot", "mean", "low", "high"], lines)


@styled
def _episodes(rows: list[Row], legend: Legend, labels: dict[str, str], everyone: list[Row]) -> Plot:
    """The first episode, with a column for each row, on the scales of `everyone`."""
    figure = paper_figure(0.5 + 1.1 * len(labels), PAGE_IN)
    panels = figure.subplots(len(labels), len(rows), sharex=True, sharey="row", squeeze=False)
    for line, (name, label) in zip(panels, labels.items(), strict=True):
        values = np.concatenate([row.series[name][0] for row in everyone])
        for axes, row in zip(line, rows, strict=True):
            axes.plot(row.series[name][0], "k", lw=0.5, drawstyle="steps-post")
            axes.update_datalim([(0, np.nanmin(values)), (0, np.nanmax(values))])
        line[0].set_ylabel(label, size=8)
        tidy(line[0])
        line[0].grid(False)
    for top, bottom, row in zip(panels[0], panels[-1], rows, strict=True):
        top.set_title(as_label(legend.name(row)))
        bottom.set_xlabel("Time (slots)")
    lines = [
        (row.name, slot, *values)
        for row in rows
        for slot, values in enumerate(np.transpose([row.series[n][0] for n in labels]).tolist())
    ]
    return Plot("One episode, side by side", figure, ["name", "slot", *labels], lines)


def slot_plots(results: Results, legend: Legend) -> Plots:
    """None unless the rows have series."""
    if not (rows := [row for row in legend.rows(results) if row.series]):
        return {}
    problem: Any = results.task
    labels = {name: series_label(name, problem.units()) for name in rows[0].series}
    states = [name for name in labels if name.startswith("state.")][: _QUANTITIES - 1]
    shown, found = {name: labels[name] for name in [*states, "objective"]}, Plots()
    for k in range(0, len(rows), _SIDE_BY_SIDE):
        name = f"episode_{1 + k // _SIDE_BY_SIDE}" if k else "episode"
        found[name] = functools.partial(_episodes, rows[k : k + _SIDE_BY_SIDE], legend, shown, rows)
    for name, label in labels.items():
        stem = plain_name(f"{name.removeprefix('state.')}_against_time")
        found[stem] = functools.partial(_against_time, rows, legend, name, label)
    return found
