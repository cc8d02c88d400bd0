"""A study's figures: each metric and outcome against the parameter."""

import functools
import re

import numpy as np

from mec_experiments.evaluation.results import Results, Study
from mec_experiments.reports import plots
from mec_experiments.reports.canvas import Figure, Panel, plot_of
from mec_experiments.reports.style import Plots
from mec_experiments.tables.legend import Legend
from mec_experiments.tables.rows import INVALID, MEAN, Row
from mec_experiments.tables.summary import changing_weights
from mec_gym.api.scenarios import parameter_specs
from mec_gym.core.solver import BOUND, UNTUNED
from mec_gym.kernels.arrays import Array
from mec_gym.schema.units import unit_in
from mec_gym.views.lettering import as_label, quantity_label

_DISTRIBUTIONS = 3


def _x_axis(study: Study) -> tuple[list[float], str, dict[int, str]]:
    """The places of the values, the axis's label, and names for values that are not numbers."""
    texts, problem = [str(value).strip() for value in study.values], study.results[0].task
    spec, units = parameter_specs(problem).get(study.parameter), set(map(unit_in, texts))
    unit = next(iter(units))
    try:
        places = [float(text.removesuffix(unit)) for text in texts]
    except ValueError:
        places = []
    if not places or len(units) > 1:
        return list(range(len(texts))), quantity_label(study.parameter), dict(enumerate(texts))
    if getattr(spec, "whole", False) and study.parameter.endswith("s"):
        return list(map(int, places)), f"Number of {as_label(study.parameter)}", {}
    return places, quantity_label(study.parameter, unit or getattr(spec, "unit", None)), {}


def _quantities(results: Results, row: Row, legend: Legend) -> dict[str, tuple[str, Array]]:
    """By name, the label and the samples of all that a row has."""
    gaps = 100 * results.gaps(row, results.rows[0].objective[0])
    found = {
        "objective": (plots.objective_label(results.task), row.objective),
        "gap": (plots.gap_label(results, legend), gaps),
        "infeasible": ("Infeasible instances (%)", 100.0 * np.isnan(row.objective)),
        "seconds": ("CPU time for an instance (s)", np.array([row.seconds])),
    }
    if INVALID in row.metrics:
        found[INVALID] = ("Invalid actions (%)", np.array([100 * row.metrics[INVALID]]))
    if row.limits:
        excess = np.array([100 * row.ran.get("excess", 0)])
        found["excess"] = ("Largest excess over a limit (%)", excess)
    return found | {n: (quantity_label(n), v) for n, v in row.samples.items() if n not in found}


def _panels(study: Study, legend: Legend) -> dict[str, Panel]:
    (places, x_label, ticks), panels = _x_axis(study), dict[str, Panel]()
    changing, rows = changing_weights(study.results), [r for p in study.results for r in p.rows]
    untuned = {row.name for row in rows if UNTUNED in row.ran.get("note", "")}

    def line_of(row: Row) -> str:
        """A line joins the results of one network only."""
        if row.name in changing:
            return f"{legend.name(row)} ({row.ran['weights'].removeprefix('untrained ')})"
        return legend.name(row) + (" (not retuned)" if row.name in untuned else "")

    points = sorted(zip(places, study.results, strict=True), key=lambda point: point[0])
    played = [(x, results, row) for x, results in points for row in legend.rows(results)]
    played.sort(key=lambda entry: legend.order.index(entry[2].name))
    lines = {line: k for k, line in enumerate(dict.fromkeys(line_of(row) for *_, row in played))}
    for x, results, row in played:
        if row.name == BOUND and "withdrawn" in row.ran:
            continue
        for name, (y_label, values) in _quantities(results, row, legend).items():
            panel = panels.setdefault(name, Panel(x_label, y_label, ticks=ticks, places=lines))
            panel.add(line_of(row), x, values, bool(row.ran.get("over_limit")))
            if name.startswith(MEAN) and (outcome := name.removeprefix(MEAN)) in row.limits:
                panel.limit[x] = row.limits[outcome]
    for panel in panels.values():
        heights = np.array(
            [p.estimate.value for own in panel.series.values() for p in own.values()]
        )
        known = heights[~np.isnan(heights)]
        panel.log_y = len(known) > 0 and 0 < 100 * known.min() < known.max()
    return panels


def study_plots(study: Study, legend: Legend) -> Plots:
    """One for each quantity, and the distribution of latency at some of the values."""
    found: Plots = {
        re.sub(r"[^\w-]", "_", name): functools.partial(plot_of, Figure([panel]), panel.y_label)
        for name, panel in _panels(study, legend).items()
    }
    shown = np.unique(np.linspace(0, len(study.values) - 1, _DISTRIBUTIONS).round().astype(int))
    points = list(zip(study.values, study.results, strict=True))
    return found | plots.latency_plots(points, legend, study.parameter, shown.tolist())
