"""The log of a problem over time, as quantities against the slot."""

import warnings
from collections.abc import Mapping
from typing import Any

from mec_gym.kernels.arrays import Array, Decision
from mec_gym.views.lettering import quantity_label

_PANELS = 4


def series_of(log: Decision) -> dict[str, Array]:
    """Each outcome and field of the state, by episode and slot: the objective as the sum over its
    entries, and the others as their mean."""
    series = {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # the slots after an early end are NaN
        for name, values in log.items():
            if values.ndim > 1 and name.partition(".")[0] not in ("action", "noise", "done"):
                entries = values.reshape(*values.shape[:2], -1)
                series[name] = entries.sum(axis=2) if name == "objective" else entries.mean(axis=2)
    return dict(sorted(series.items(), key=lambda pair: not pair[0].startswith("state.")))


def series_label(name: str, units: Mapping[str, str]) -> str:
    """A quantity's name for an axis, with its unit if that is declared."""
    return quantity_label(name.removeprefix("state."), units.get(name))


def draw_episode(axes: Any, log: Decision, units: Mapping[str, str]) -> None:
    """The first episode's state and objective, in panels that take the place of these axes."""
    series = series_of(log)
    names = [*[name for name in series if name.startswith("state.")][: _PANELS - 1], "objective"]
    grid = axes.get_subplotspec().subgridspec(len(names), 1)
    axes.set_subplotspec(grid[0])
    panels = [axes, *(axes.figure.add_subplot(grid[k], sharex=axes) for k in range(1, len(names)))]
    for panel, name in zip(panels, names, strict=True):
        panel.plot(series[name][0], lw=0.8, drawstyle="steps-post")
        panel.set_ylabel(series_label(name, units), size=8)
        panel.tick_params(labelbottom=panel is panels[-1], labelsize=8)
    panels[-1].set_xlabel("Time (slots)")
