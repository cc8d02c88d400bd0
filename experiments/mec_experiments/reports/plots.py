"""The figures of a report."""

import io
from collections.abc import Sequence
from typing import Any

import numpy as np

from mec_experiments.evaluation.results import Results
from mec_experiments.tables.rows import Row
from mec_experiments.tables.summary import gap_name
from mec_gym.core.model import overrides
from mec_gym.views.drawing import new_figure
from mec_gym.views.lettering import add_fallback_fonts, as_label

_COLOURS = {"solver": "#4477aa", "policy": "#cc3311", "control": "#888888"}
_LARGEST_PERCENT = 1e4  # a larger gap is drawn here
QUANTILES = np.linspace(0, 1, 201)
_MARKERS = "osD^v<>Ph*Xp"


def image_bytes(figure: Any, kind: str = "png") -> bytes:
    """A figure as the content of a file."""
    buffer = io.BytesIO()
    add_fallback_fonts(figure)
    figure.savefig(
        buffer, format=kind, dpi=150, metadata={"CreationDate": None} if kind == "pdf" else None
    )
    return buffer.getvalue()


def _label(row: Row) -> str:
    return as_label(row.name)


def objective_label(results: Results) -> str:
    """The objective with its unit, for an axis."""
    return f"{as_label(results.task.title)} ({as_label(results.task.unit) or 'no unit'})"


def _colour(row: Row) -> str:
    return _COLOURS["policy" if row.name.startswith("learned") else row.kind]


def _gap_axis(axis: Any, set_scale: Any, results: Results) -> None:
    from matplotlib.ticker import FuncFormatter, MaxNLocator, SymmetricalLogLocator

    set_scale("symlog", linthresh=1)
    locator = SymmetricalLogLocator(linthresh=1, base=10)
    locator.set_params(numticks=9)
    axis.set_major_locator(locator)
    axis.axes.autoscale()  # margins in the new scale
    if np.abs(axis.get_view_interval()).max() < 1:  # no power of ten is in sight
        axis.set_major_locator(MaxNLocator(5))

    def label(value: float, _: Any) -> str:
        return f"{value + 0.0:,.8g}" + ("+" if value >= _LARGEST_PERCENT else "")

    axis.set_major_formatter(FuncFormatter(label))
    axis.set_label_text(
        f"{gap_name(results.task, as_label(results.rows[0].name)).capitalize()} "
        "(%; lower is better)"
    )


def gap_distributions(results: Results) -> Any:
    """A box for each row: median, quartiles and the 5th and 95th percentiles, with the mean."""
    figure = new_figure(7.5, 1.0 + 0.3 * len(results.rows))
    axes = figure.add_subplot()
    for y, row in enumerate(results.rows):
        if row.ran.get("over_limit"):
            axes.text(0, y, " passes a limit", va="center", size=8)
            continue
        gaps = np.minimum(100 * results.gaps(row, results.rows[0].objective[0]), _LARGEST_PERCENT)
        if len(gaps := gaps[~np.isnan(gaps)]):
            low, lower, median, upper, high = np.percentile(gaps, [5, 25, 50, 75, 95])
            axes.plot([low, high], [y, y], color=_colour(row), lw=1)
            axes.plot([lower, upper], [y, y], color=_colour(row), lw=7, solid_capstyle="butt")
            axes.plot(median, y, "|", color="black", ms=12)
            axes.plot(gaps.mean(), y, "o", mfc="white", mec="black", ms=4)
    axes.axvline(0, color="0.6", lw=0.8, zorder=0)
    _gap_axis(axes.xaxis, axes.set_xscale, results)
    axes.set_yticks(range(len(results.rows)), map(_label, results.rows))
    axes.set(ylim=(len(results.rows) - 0.5, -0.5), ylabel="Solver or policy")
    axes.set_title("Bar: quartiles. Line: 5% to 95%. Tick: median. Circle: mean.", size=9)
    return figure


def gap_against_time(results: Results) -> Any:
    """The mean gap of each row against its time for an instance."""
    figure = new_figure(7.5, max(4.0, 0.22 * len(results.rows)))
    axes = figure.add_subplot()
    for k, (row, line) in enumerate(zip(results.rows, results.summary(), strict=True)):
        if row.ran.get("over_limit"):
            continue
        point = (max(row.seconds, 1e-7), min(100 * line["gap"], _LARGEST_PERCENT))
        axes.plot(
            *point,
            _MARKERS[k % len(_MARKERS)],
            color=_colour(row),
            mec="black",
            mew=0.5,
            ms=7,
            label=_label(row),
        )
    axes.axhline(0, color="0.6", lw=0.8, zorder=0)
    times = [(max(row.seconds, 1e-7), 0) for row in results.rows]
    axes.update_datalim(times)  # no row may have a gap
    axes.set(xscale="log", xlabel="Processor time for an instance (s)")
    _gap_axis(axes.yaxis, axes.set_yscale, results)
    figure.legend(loc="outside right upper", fontsize=8, frameon=False)
    return figure


def learning_curves(results: Results) -> Any | None:
    """The validation objective of each trained policy against its training steps."""
    rows = [row for row in results.rows if row.curves]
    rows = [row for row in rows if len(row.curves) == 1] or rows
    if not rows:
        return None
    figure = new_figure(7.5, 3.6)
    axes = figure.add_subplot()
    for k, row in enumerate(rows):
        for run, curve in enumerate(row.curves):
            # The untrained point is left out: it can be thousands of times the others.
            steps, objective = np.array(curve[1:] or curve, np.float64).T
            axes.plot(
                steps,
                objective,
                f"C{k % 10}",
                marker=_MARKERS[k % len(_MARKERS)],
                ms=4,
                label=None if run else _label(row),
            )
    axes.set_title("Each on the validation instances of its own training scenario", size=9)
    axes.set(
        xscale="log", xlabel="Environment steps", ylabel=f"Validation {objective_label(results)}"
    )
    figure.legend(loc="outside right upper", fontsize=8, frameon=False)
    return figure


def latency_distributions(points: Sequence[Results], titles: Sequence[str]) -> Any | None:
    """The share of users or tasks whose latency is at most each value, for each comparison."""
    names = list(
        {r.name: None for results in points for r in results.rows if r.latency_s is not None}
    )
    if not names:
        return None
    figure, lines = new_figure(2.5 + 3.6 * len(points), max(3.6, 0.22 * len(names))), {}
    panels = figure.subplots(1, len(points), squeeze=False, sharey=True)[0]
    for axes, results, title in zip(panels, points, titles, strict=True):
        positive = []
        for row in results.rows:
            if row.latency_s is None:
                continue
            k, latency_s = names.index(row.name), np.quantile(row.latency_s, QUANTILES)
            style = {"color": f"C{k % 10}", "ls": ("-", "--", ":", "-.")[(k + k // 10) % 4]}
            (lines[row.name],) = axes.plot(latency_s, 100 * QUANTILES, **style, label=_label(row))
            positive += list(latency_s[latency_s > 0])
        wide = bool(positive) and max(positive) > 30 * min(positive)
        axes.set(xlabel="Latency (s)", xscale="log" if wide else "linear")
        axes.set_title(as_label(title), size=10)
        axes.grid(color="0.9", lw=0.6)
    panels[0].set_ylabel("Users or tasks at or below it (%)")
    figure.legend(
        handles=list(lines.values()), loc="outside right upper", fontsize=8, frameon=False
    )
    return figure


def worst_instance(results: Results, row: Row) -> Any | None:
    """The instance on which a row falls furthest behind the expert, beside the expert's
    decision."""
    expert = results.rows[0]
    gaps = results.gaps(row, expert.objective[0])[0]
    if results.instances is None or row.name not in results.solutions or np.isnan(gaps).all():
        return None
    if not overrides(results.task, "picture") or not expert.series.keys() >= row.series.keys():
        return None
    k, problem, figure = int(np.nanargmax(gaps)), results.task, new_figure(11.0, 4.0)
    for axes, shown in zip(figure.subplots(1, 2), (row, expert), strict=True):
        decision = {
            name: values[k : k + 1]
            for name, values in results.solutions[shown.name].decision.items()
        }
        problem.picture(axes, results.instances[k].data, decision)
        axes.set_title(
            f"{_label(shown)} on instance {k}: {problem.show(shown.objective[0, k])}", size=10
        )
    return figure
