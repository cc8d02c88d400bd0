"""Learning curves: the mean and the band of the seeds, with baselines on the same instances."""

import contextlib
import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import EngFormatter

import mec_gym
from mec_agents.runs.validation import solved
from mec_experiments.evaluation.results import Results, plain_name
from mec_experiments.reports.plots import objective_label
from mec_experiments.reports.style import (
    Plot,
    Plots,
    add_legend,
    line_style,
    mark_hollow,
    paper_figure,
    styled,
    tidy,
)
from mec_experiments.tables.legend import Legend
from mec_experiments.tables.rows import Row, mean_of
from mec_gym.core.fingerprints import digest_of
from mec_gym.core.solver import BOUND
from mec_gym.errors import InputError
from mec_gym.kernels.arrays import Array
from mec_gym.views.lettering import as_label

_REFERENCES = ("exact", "best", "dp", BOUND)
_OTHER_BASELINES = 2


class _Group(NamedTuple):
    """The curves that were measured on one set of instances."""

    results: Results
    about: list[dict[str, Any]]
    rows: dict[str, Row]
    runs: dict[str, list[Array]]
    """By row, for each seed: lines of the steps, the objective, and whether that is doubtful."""


def _groups(points: Sequence[Results], legend: Legend) -> list[_Group]:
    """The user's curves; or if there are none, those of the shipped policies."""
    rows = [(results, row) for results in points for row in legend.rows(results) if row.curves]
    groups: dict[str, _Group] = {}
    for results, row in [pair for pair in rows if pair[1].kind == "policy"] or rows:
        for k, curve in enumerate(row.curves):
            about = row.validations[k] if row.validations else {"digest": row.name}  # older files
            drawn = [about.get(key) for key in ("problem", "scenario", "overrides", "count")]
            key = digest_of(drawn if about.get("scenario") else about["digest"])
            group = groups.setdefault(key, _Group(results, [], {}, {}))
            if group.rows.setdefault(row.name, row) is row:  # and not again at a study's next value
                doubtful = about.get("doubtful", np.zeros(len(curve)))
                run = np.vstack([np.array(curve, np.float64).T, doubtful])
                group.runs.setdefault(row.name, []).append(run)
                group.about.append(about)
    return list(groups.values())


def _baselines(group: _Group, legend: Legend) -> dict[str, tuple[float, bool]]:
    """By solver, its mean on the curves' own instances, and whether that is a proven optimum. They
    are the expert, the references, and the table's best other rules, unless the user chose."""
    results, first = group.results, group.about[0]
    lines = {
        name: (np.nan if mean is None else mean, name in _REFERENCES and about["proven"])
        for about in group.about
        for name, mean in about.get("baselines", {}).items()
    }
    rows = [r for r in legend.rows(results) if r.kind == "solver" and not r.learned]
    rows = [row for row in rows if not row.ran.keys() & {"over_limit", "withdrawn"}]
    if not any(row.kind == "policy" for row in group.rows.values()):
        rows = [row for row in rows if row is results.rows[0]]
    elif not legend.is_chosen:
        usual = {name for name, solver in results.task.solvers.items() if solver.usual}
        rules = [r for r in rows if r.name in usual - {*_REFERENCES, results.rows[0].name}]
        rules.sort(key=lambda row: mean_of(row.objective), reverse=results.task.maximise)
        names = [results.rows[0].name, *_REFERENCES, *(r.name for r in rules[:_OTHER_BASELINES])]
        rows = [row for row in rows if row.name in names]
    if first.get("scenario") and (rows := [row for row in rows if row.name not in lines]):
        problem = mec_gym.get_problem(first["problem"])
        setting = problem.scenario(first["scenario"], **first["overrides"])
        instances = problem.generate(first["count"], setting, 0, "validation")
        for row in rows:
            with contextlib.suppress(InputError):  # it cannot run there, and so has no line
                objective, proven = solved(problem, instances, row.name)
                lines[row.name] = mean_of(objective), proven
    withdrawn = {row.name for row in results.rows if "withdrawn" in row.ran}
    shown = legend.order if legend.is_chosen else lines.keys() - withdrawn
    return {name: line for name, line in lines.items() if name in shown}


def _band(runs: list[Array]) -> Array:
    """Lines of the steps, the seeds' mean, least and largest, and whether any seed is doubtful.
    Seeds that were validated at other steps are interpolated, as far as all of them reach."""
    first, last = max(run[0, 0] for run in runs), min(run[0, -1] for run in runs)
    steps = np.unique(np.concatenate([run[0] for run in runs]))
    steps = steps[(first <= steps) & (steps <= last)]
    values, doubts = (np.array([np.interp(steps, r[0], r[k]) for r in runs]) for k in (1, 2))
    return np.vstack([steps, values.mean(0), values.min(0), values.max(0), doubts.any(axis=0)])


def _zoom(axes: Axes, bands: list[Array], levels: list[float], maximise: bool) -> None:
    """An untrained policy or a poor rule can be thousands of times as bad as the rest. So the view
    reaches only twice as far from the best value as the curves do after their first tenth."""
    sign = -1 if maximise else 1
    early = sign * np.concatenate([*(band[2:4].ravel() for band in bands), levels])
    late = sign * np.concatenate([band[2:4, band[0] >= band[0, -1] / 10].ravel() for band in bands])
    if np.isnan(late).all():
        return
    best = np.nanmin(early)
    reach = max(
        2 * (np.nanmax(late) - best), 0.1 * abs(best), *(sign * np.array(levels[:1]) - best)
    )
    if 0 < reach < np.nanmax(early) - best:
        axes.set_ylim(*sorted([sign * (best - 0.06 * reach), sign * (best + 1.06 * reach)]))


@styled
def _learning_curves(group: _Group, legend: Legend, title: str) -> Plot:
    problem = mec_gym.get_problem(group.about[0].get("problem", group.results.problem))
    figure, handles, lines = paper_figure(2.2), [], list[Sequence[Any]]()
    axes, bands = figure.add_subplot(), {name: _band(runs) for name, runs in group.runs.items()}
    marks = []
    for name, (steps, mean, low, high, doubtful) in bands.items():
        style, seeds = line_style(legend.order.index(name)), len(group.runs[name])
        label = as_label(legend.name(group.rows[name])) + (f" ({seeds} seeds)" if seeds > 1 else "")
        handles += axes.plot(steps, mean, **style, markevery=max(1, len(steps) // 10), label=label)
        axes.fill_between(steps, low, high, color=style["color"], alpha=0.18, lw=0)
        if (own := doubtful > 0).any():
            meaning = "Exceeds a limit" if problem.sequential else "Some are infeasible"
            marks = [mark_hollow(axes, steps[own], mean[own], legend.order.index(name), meaning)]
        lines += [(name, seeds, *point) for point in bands[name].T.tolist()]
    baselines, places = _baselines(group, legend), list(legend.order)
    places += [name for name in baselines if name not in places]
    for name, (level, proven) in baselines.items():
        style = line_style(places.index(name), marker="")
        handles.append(axes.axhline(level, **style, label=as_label(legend.called(name, proven))))
        lines.append((name, None, None, level, None, None, None))
    levels = [level for level, _ in baselines.values()]
    axes.autoscale()
    _zoom(axes, [band for band in bands.values() if band.size], levels, problem.maximise)
    for handle, level in zip(handles[len(bands) :], levels, strict=True):
        if not min(axes.get_ylim()) <= level <= max(axes.get_ylim()):
            handle.set_label(f"{handle.get_label()} ({problem.show(level)})")
    axes.set(xlabel="Training (environment steps)", ylabel=objective_label(problem))
    axes.xaxis.set_major_formatter(EngFormatter(sep=""))
    tidy(axes)
    count = f" {group.about[0]['count']}" if "count" in group.about[0] else ""
    band = "; band: range of seeds" if any(len(own) > 1 for own in group.runs.values()) else ""
    add_legend(figure, handles + marks, f"Means on{count} validation instances{band}")
    return Plot(title, figure, ["name", "seeds", "steps", "mean", "low", "high", "doubtful"], lines)


def learning_plots(points: Sequence[Results], legend: Legend, parameter: str = "") -> Plots:
    """One for each set of validation instances. In a study they are named by its parameter."""
    groups, found = _groups(points, legend), Plots()
    for k, group in enumerate(groups, start=1):
        value = group.about[0].get("overrides", {}).get(parameter)
        which = "" if len(groups) == 1 else f" {k}" if value is None else f" {parameter} {value}"
        which = f" {k}" if plain_name(f"learning_curve{which}") in found else which
        draw = functools.partial(_learning_curves, group, legend, f"Learning curves{which}")
        found[plain_name(f"learning_curve{which}")] = draw
    return found
