"""The figures of a problem over time: each quantity against the slot, and one episode of each
row."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np

from mec_experiments.evaluation.results import Results, plain_name
from mec_experiments.reports.canvas import save_drawing
from mec_experiments.tables.rows import Row
from mec_gym.files.atomic import write_csv
from mec_gym.kernels.arrays import Array
from mec_gym.views.drawing import new_figure
from mec_gym.views.lettering import as_label
from mec_gym.views.series import series_label

_POINTS = 100
_SIDE_BY_SIDE, _QUANTITIES = 5, 3
_DASHES = ("-", "--", "-.", ":")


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


def _against_time(rows: list[Row], name: str, label: str, stem: Path) -> Any:
    figure, courses = (
        new_figure(7.5, max(3.2, 0.22 * len(rows))),
        [_course(r.series[name]) for r in rows],
    )
    axes = figure.add_subplot()
    for k, (row, (slots, mean, low, high)) in enumerate(zip(rows, courses, strict=True)):
        axes.plot(slots, mean, f"C{k % 10}", ls=_DASHES[k % 4], lw=1.2, label=as_label(row.name))
        axes.fill_between(slots, low, high, color=f"C{k % 10}", alpha=0.12, lw=0)
    width = int(courses[0][0, 1]) if courses[0].shape[1] > 1 else 1
    points = f" Each point is the mean of {width} slots." if width > 1 else ""
    axes.set_title(f"Line: mean. Band: 10% to 90% of the episodes.{points}", size=9)
    axes.set(xlabel="Time (slots)", ylabel=label)
    figure.legend(loc="outside right upper", fontsize=8, frameon=False)
    save_drawing(figure, stem)
    lines = (
        (row.name, *point)
        for row, course in zip(rows, courses, strict=True)
        for point in course.T.tolist()
    )
    write_csv(stem.with_name(f"{stem.name}.csv"), ["name", "slot", "mean", "low", "high"], lines)
    return figure


def _episodes(rows: list[Row], units: dict[str, str], ends: dict[str, tuple[float, float]]) -> Any:
    """The first episode, with a column for each row."""
    figure = new_figure(1.0 + 2.1 * _SIDE_BY_SIDE, 0.6 + 1.5 * len(ends))
    panels = figure.subplots(len(ends), len(rows), sharex=True, sharey="row", squeeze=False)
    for line, (name, (low, high)) in zip(panels, ends.items(), strict=True):
        for k, (axes, row) in enumerate(zip(line, rows, strict=True)):
            axes.plot(row.series[name][0], lw=0.6, drawstyle="steps-post")
            axes.update_datalim([(0, low), (0, high)])
            axes.tick_params(labelsize=7)
            axes.set_title(as_label(row.name) if name == next(iter(ends)) else "", size=9)
            axes.set_ylabel("" if k else series_label(name, units), size=8)
    for axes in panels[-1]:
        axes.set_xlabel("Time (slots)", size=8)
    return figure


def write_over_time(results: Results, folder: Path) -> dict[str, Any]:
    """Write each quantity's figure as PDF, PNG and CSV. Returns all drawings by title."""
    if not (rows := [row for row in results.rows if row.series]):
        return {}
    problem: Any = results.task
    units, names, drawings = problem.units(), list(rows[0].series), {}
    shown = [*[name for name in names if name.startswith("state.")][: _QUANTITIES - 1], "objective"]
    firsts = {name: np.concatenate([row.series[name][0] for row in rows]) for name in shown}
    ends = {name: (np.nanmin(values), np.nanmax(values)) for name, values in firsts.items()}
    for k in range(0, len(rows), _SIDE_BY_SIDE):
        title = "One episode, side by side" + (f" ({1 + k // _SIDE_BY_SIDE})" if k else "")
        drawings[title] = _episodes(rows[k : k + _SIDE_BY_SIDE], units, ends)
    for name in names:
        stem = folder / plain_name(f"{name.removeprefix('state.')}_against_time")
        drawings[f"{name.removeprefix('state.')} against time"] = _against_time(
            rows, name, series_label(name, units), stem
        )
    return drawings
