"""The figures of one comparison."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axis import Axis
from matplotlib.ticker import FuncFormatter, MaxNLocator, SymmetricalLogLocator

from mec_experiments.evaluation.results import Results, plain_name
from mec_experiments.reports.style import (
    COLUMN_IN,
    PAGE_IN,
    Plot,
    Plots,
    add_legend,
    line_style,
    paper_figure,
    styled,
    tick_text,
    tidy,
)
from mec_experiments.tables.legend import Legend
from mec_experiments.tables.rows import Row
from mec_experiments.tables.summary import gap_name
from mec_gym.api.problem import Problem
from mec_gym.core.model import overrides
from mec_gym.core.solver import BOUND
from mec_gym.kernels.arrays import Array, Data
from mec_gym.views.lettering import as_label, sentence_case

_LARGEST_PERCENT = 1e4  # a larger gap is drawn here
_QUANTILES = np.linspace(0, 1, 201)
_WORST_PICTURES = 4
_TIME_AXES = {"Time (s)": 1.0, "Time (ms)": 1e-3, "Time (slots)": 1.0}


def objective_label(problem: Problem[Data]) -> str:
    """The objective with its unit, for an axis."""
    unit = f" ({as_label(problem.unit)})" if problem.unit else ""
    return as_label(sentence_case(problem.title)) + unit


def gap_label(results: Results, legend: Legend) -> str:
    """The gap to the first row, for an axis."""
    return f"{sentence_case(gap_name(results.task, as_label(legend.name(results.rows[0]))))} (%)"


def _gap_tick(value: float, _: object) -> str:
    text = tick_text(value) if abs(value) < 1000 else f"{tick_text(value / 1000)}k"
    return text + ("+" if value >= _LARGEST_PERCENT else "")


def _gap_axis(axis: Axis, set_scale: Any, label: str) -> None:
    set_scale("symlog", linthresh=1)
    locator = SymmetricalLogLocator(linthresh=1, base=10)
    locator.set_params(numticks=7)
    axis.set_major_locator(locator)
    axis.axes.autoscale()  # margins in the new scale
    if np.abs(axis.get_view_interval()).max() < 1:  # no power of ten is in sight
        axis.set_major_locator(MaxNLocator(4))
    axis.set_major_formatter(FuncFormatter(_gap_tick))
    axis.set_label_text(label)


def _unranked(row: Row) -> str:
    """Why a row has no gap, if it has none."""
    if row.name == BOUND and "withdrawn" in row.ran:
        return "withdrawn"
    return "exceeds a limit" if row.ran.get("over_limit") else ""


def _percent_gaps(results: Results, row: Row) -> Array:
    return 100 * results.gaps(row, results.rows[0].objective[0])


@styled
def gap_distributions(results: Results, legend: Legend) -> Plot:
    """A box for each row: median, quartiles and the 5th and 95th percentiles, with the mean."""
    rows, lines = legend.rows(results), []
    means = {line["name"]: 100 * line["gap"] for line in results.summary()}
    figure = paper_figure(0.75 + 0.19 * len(rows))
    axes = figure.add_subplot()
    for y, row in enumerate(rows):
        gaps = _percent_gaps(results, row)
        if reason := _unranked(row):
            axes.text(0, y, f" {reason}", va="center", size=8)
        elif len(gaps := gaps[~np.isnan(gaps)]):
            lines.append([row.name, means[row.name], *np.percentile(gaps, [5, 25, 50, 75, 95])])
            mean, low, lower, median, upper, high = np.minimum(lines[-1][1:], _LARGEST_PERCENT)
            colour = "#d55e00" if row.kind == "policy" else "0.72"
            axes.plot([low, high], [y, y], color="0.2", lw=0.7)
            axes.plot([lower, upper], [y, y], color=colour, lw=6, solid_capstyle="butt")
            axes.plot(median, y, "|", color="black", ms=8)
            axes.plot(mean, y, "o", mfc="white", mec="black", mew=0.7, ms=3.5, gid="mean")
    axes.axvline(0, color="0.6", lw=0.6, zorder=0)
    _gap_axis(axes.xaxis, axes.set_xscale, gap_label(results, legend))
    axes.set_yticks(range(len(rows)), [as_label(legend.name(row)) for row in rows])
    axes.set(ylim=(len(rows) - 0.5, -0.5), ylabel="Method")
    figure.suptitle("Bar: quartiles. Line: 5% to 95%. Tick: median. Circle: mean.", size=8)
    columns = ["name", *(f"{part}_percent" for part in ("mean", "p5", "p25", "p50", "p75", "p95"))]
    return Plot("Gap distributions", figure, columns, lines)


@styled
def gap_against_time(results: Results, legend: Legend) -> Plot:
    """The mean gap of each row against its time for an instance."""
    figure, handles, lines = paper_figure(2.2), [], []
    axes, summary = figure.add_subplot(), {line["name"]: line for line in results.summary()}
    for row in (row for row in legend.rows(results) if not _unranked(row)):
        gap = [100 * summary[row.name][key] for key in ("gap", "gap_low", "gap_high")]
        style, seconds = (
            line_style(legend.order.index(row.name), ls="", ms=5),
            max(row.seconds, 1e-7),
        )
        mean, low, high = np.minimum(gap, _LARGEST_PERCENT)
        axes.vlines(seconds, low, high, color=style["color"], lw=0.6)
        label = as_label(legend.name(row))
        handles += axes.plot(seconds, mean, **style, label=label)
        lines.append([row.name, row.seconds, *gap])
    axes.axhline(0, color="0.6", lw=0.6, zorder=0)
    axes.update_datalim(
        [(max(row.seconds, 1e-7), 0) for row in results.rows]
    )  # none may have a gap
    axes.set(xscale="log", xlabel="CPU time for an instance (s)")
    _gap_axis(axes.yaxis, axes.set_yscale, gap_label(results, legend))
    axes.xaxis.set_minor_formatter("")
    first, last = np.log10(axes.get_xlim())
    axes.set_xlim(10 ** np.floor(first), 10 ** np.ceil(last))
    add_legend(figure, handles)
    columns = ["name", "seconds", "gap_percent", "low_percent", "high_percent"]
    return Plot("Gap against time", figure, columns, lines)


@styled
def _latencies(
    points: Sequence[tuple[object, Results]], legend: Legend, parameter: str, shown: Sequence[int]
) -> Plot:
    figure, handles, lines = paper_figure(2.2, PAGE_IN if len(shown) > 1 else COLUMN_IN), {}, []
    drawn = figure.subplots(1, len(shown), squeeze=False, sharey=True)[0]
    panels = dict(zip(shown, drawn, strict=True))
    for k, (value, results) in enumerate(points):
        axes, positive = panels.get(k), list[float]()
        for row in legend.rows(results):
            if row.latency_s is None:
                continue
            latency_s, place = np.quantile(row.latency_s, _QUANTILES), legend.order.index(row.name)
            lines += [(value, row.name, *p) for p in zip(_QUANTILES, latency_s, strict=True)]
            if axes is not None:
                style = line_style(place, markevery=(10 + 7 * place % 40, 45))
                label = as_label(legend.name(row))
                (handles[place],) = axes.plot(latency_s, 100 * _QUANTILES, **style, label=label)
                positive += list(latency_s[latency_s > 0])
        if axes is not None:
            wide = bool(positive) and max(positive) > 30 * min(positive)
            axes.set(xlabel="Latency (s)", xscale="log" if wide else "linear")
            axes.set_title(as_label(f"{parameter} = {value}") if parameter else "")
            tidy(axes)
    drawn[0].set_ylabel("Share at or below it (%)")
    add_legend(figure, [handles[place] for place in sorted(handles)])
    first, columns = 0 if parameter else 1, [parameter, "name", "share", "latency_s"]
    return Plot("The distribution of latency", figure, columns[first:], [x[first:] for x in lines])


def latency_plots(
    points: Sequence[tuple[object, Results]], legend: Legend, parameter: str, shown: Sequence[int]
) -> Plots:
    """The share of users or tasks whose latency is at most each value, if the rows have latencies.
    `shown` says which of the points get a panel."""
    if all(row.latency_s is None for _, results in points for row in legend.rows(results)):
        return {}
    return {"latency_distribution": functools.partial(_latencies, points, legend, parameter, shown)}


@styled
def _worst_instance(results: Results, legend: Legend, row: Row) -> Plot:
    """The instance on which a row falls furthest behind the expert, beside the expert's
    decision."""
    assert results.instances is not None
    k, problem = int(np.nanargmax(_percent_gaps(results, row)[0])), results.task
    figure, lines = paper_figure(3.0, PAGE_IN), list[tuple[Any, ...]]()
    for axes, shown in zip(figure.subplots(1, 2), (row, results.rows[0]), strict=True):
        decision = {n: v[k : k + 1] for n, v in results.solutions[shown.name].decision.items()}
        problem.picture(axes, results.instances[k].data, decision)
        objective = problem.show(shown.objective[0, k])
        axes.set_title(f"{as_label(legend.name(shown))} on instance {k}: {objective}")
        for name, values in decision.items():
            lines += [(shown.name, k, name, *entry) for entry in enumerate(values.ravel().tolist())]
    # One time axis for both, or the longer schedule would look as short as the other.
    timed = {
        axes: _TIME_AXES[axes.get_xlabel()]
        for axes in figure.axes
        if axes.get_xlabel() in _TIME_AXES
    }
    end = max((axes.get_xlim()[1] * unit for axes, unit in timed.items()), default=0)
    for axes, unit in timed.items():
        axes.set_xlim(right=end / unit)
    columns = ["name", "instance", "variable", "entry", "value"]
    return Plot(f"The worst instance of {row.name}", figure, columns, lines)


def _has_worst_instance(results: Results, row: Row) -> bool:
    if results.instances is None or row.name not in results.solutions:
        return False
    drawable = (
        overrides(results.task, "picture") and results.rows[0].series.keys() >= row.series.keys()
    )
    return drawable and not np.isnan(_percent_gaps(results, row)[0]).all()


def comparison_plots(results: Results, legend: Legend) -> Plots:
    """The figures that a comparison on any problem has."""
    found: Plots = {
        "gaps": functools.partial(gap_distributions, results, legend),
        "gap_against_time": functools.partial(gap_against_time, results, legend),
        **latency_plots([(None, results)], legend, "", [0]),
    }
    rows = legend.rows(results)
    learners = [row for row in rows if row.learned and ", best of" not in row.name]
    pictured = learners or [row for row in rows if row.name == "myopic"]
    for row in (row for row in pictured[:_WORST_PICTURES] if _has_worst_instance(results, row)):
        name = plain_name(f"worst_instance_{legend.order.index(row.name) + 1}_{row.name}")
        found[name] = functools.partial(_worst_instance, results, legend, row)
    return found
