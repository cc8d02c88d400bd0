"""A study's figures: each metric and outcome against the parameter."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from mec_experiments.evaluation.results import Study
from mec_experiments.reports import plots
from mec_experiments.reports.canvas import Figure, Panel, save, save_drawing
from mec_experiments.tables.rows import Row
from mec_experiments.tables.summary import changing_weights, gap_name
from mec_gym.api.scenarios import parameter_specs
from mec_gym.core.solver import UNTUNED
from mec_gym.files.atomic import write_csv
from mec_gym.schema.units import unit_in
from mec_gym.views.lettering import as_label

_UNITS = {
    "s": "s",
    "j": "J",
    "bps": "bit/s",
    "w": "W",
    "bits": "bit",
    "hz": "Hz",
    "m": "m",
    "mps": "m/s",
    "db": "dB",
}
_DISTRIBUTIONS = 4


def axis_label(name: str, unit: str | None = None) -> str:
    """A quantity's name, such as `upload_s`, in words and with its unit."""
    stem, _, suffix = name.rpartition("_")
    known = bool(stem) and suffix in _UNITS
    words = (stem if known else name).replace("_", " ").capitalize()
    return f"{as_label(words)} ({unit or (_UNITS[suffix] if known else 'no unit')})"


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
        return list(range(len(texts))), as_label(study.parameter), dict(enumerate(texts))
    if getattr(spec, "whole", False):
        return list(map(int, places)), f"Number of {as_label(study.parameter)}", {}
    return places, axis_label(study.parameter, unit or getattr(spec, "unit", None)), {}


def _panels(study: Study) -> dict[str, Panel]:
    (places, x_label, ticks), panels = _x_axis(study), dict[str, Panel]()
    changing, rows = (
        changing_weights(study.results),
        [r for point in study.results for r in point.rows],
    )
    untuned = {row.name for row in rows if row.ran.get("note", "").startswith(UNTUNED)}

    def line_of(row: Row) -> str:
        """A line joins the results of one network only."""
        if row.name in changing:
            return f"{row.name} ({row.ran['weights'].removeprefix('untrained ')})"
        if row.ran.get("over_limit"):
            return f"{row.name} (passes a limit)"
        return f"{row.name} (not retuned)" if row.name in untuned else row.name

    for x, results in sorted(zip(places, study.results, strict=True), key=lambda point: point[0]):
        model = results.task
        for row in results.rows:
            figures = {
                "objective": (f"Mean {plots.objective_label(results)}", row.objective),
                "gap": (
                    f"Mean {gap_name(model, as_label(results.rows[0].name))} (%)",
                    100 * results.gaps(row, results.rows[0].objective[0]),
                ),
                "infeasible": ("Infeasible instances (%)", 100.0 * np.isnan(row.objective)),
                "seconds": ("Processor time for an instance (s)", np.array([row.seconds])),
            }
            for name, values in row.samples.items():
                figures.setdefault(name, (axis_label(name), values))
            for name, (y_label, values) in figures.items():
                panel = panels.setdefault(name, Panel(x_label, y_label, ticks=ticks))
                panel.add(line_of(row), x, values)
    for panel in panels.values():
        heights = np.array(
            [p.estimate.value for line in panel.series.values() for p in line.values()]
        )
        known = heights[~np.isnan(heights)]
        panel.log_y = len(known) > 0 and 0 < 100 * known.min() < known.max()
    return panels


def write_curves(study: Study, folder: Path) -> dict[str, Any]:
    """Write each figure as PDF, PNG and CSV, and return the drawings by title."""
    drawings = {
        panel.y_label: save(Figure([panel]), folder / re.sub(r"[^\w-]", "_", name))
        for name, panel in _panels(study).items()
    }
    shown = np.unique(np.linspace(0, len(study.values) - 1, _DISTRIBUTIONS).round().astype(int))
    titles = [f"{study.parameter}={study.values[k]}" for k in shown]
    if (
        latencies := plots.latency_distributions([study.results[k] for k in shown], titles)
    ) is not None:
        drawings["The distribution of latency"] = latencies
        save_drawing(latencies, folder / "latency_distribution")
        write_csv(
            folder / "latency_distribution.csv",
            [study.parameter, "name", "share", "latency_s"],
            (
                (value, row.name, *point)
                for value, results in zip(study.values, study.results, strict=True)
                for row in results.rows
                if row.latency_s is not None
                for point in zip(
                    plots.QUANTILES, np.quantile(row.latency_s, plots.QUANTILES), strict=True
                )
            ),
        )
    return drawings
