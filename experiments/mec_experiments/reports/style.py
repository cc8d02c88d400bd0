"""The look of every figure: a journal's column, embedded TrueType fonts, and legible in grey."""

import functools
import io
import re
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple, ParamSpec, TypeVar

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, ScalarFormatter

from mec_gym.files.atomic import write_csv, write_file
from mec_gym.kernels.arrays import Reals
from mec_gym.views.lettering import add_fallback_fonts, prefix_for

COLUMN_IN, PAGE_IN = 3.5, 7.16
"""The widths of a column and of a page in IEEE's journals."""
PNG_DPI = 300
_SETTINGS: Any = {
    **{"pdf.fonttype": 42, "ps.fonttype": 42},  # TrueType; publishers refuse Type 3
    **{"font.family": "STIXGeneral", "mathtext.fontset": "stix", "font.size": 9},
    **{f"{part}.labelsize": 8 for part in ("xtick", "ytick")},
    **{"legend.fontsize": 8, "legend.title_fontsize": 8, "legend.frameon": False},
    **{"axes.titlesize": 8, "axes.linewidth": 0.6, "axes.axisbelow": True},
    **{"grid.color": "0.9", "grid.linewidth": 0.5},
    **{"axes.formatter.useoffset": False, "figure.autolayout": False},
    "figure.constrained_layout.use": False,
}
_COLOURS = ("#000000", "#d55e00", "#0072b2", "#009e73", "#a0508c", "#666666", "#b07d00", "#3a8fc0")
_MARKERS = "osD^v<>Ph*Xp"
_DASHES = ("--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)), (0, (6, 3)))
_FLAT = 1e-6

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def styled(draw: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Let a function draw in this style, and leave Matplotlib's own settings as they were."""

    @functools.wraps(draw)
    def in_style(*arguments: Arguments.args, **named: Arguments.kwargs) -> Result:
        with matplotlib.rc_context(_SETTINGS):
            return draw(*arguments, **named)

    return in_style


class PaperFigure(Figure):
    """A figure that keeps its fonts however it is saved."""

    @styled
    def savefig(self, *arguments: Any, **named: Any) -> None:
        add_fallback_fonts(self)
        super().savefig(*arguments, **named)

    def _repr_png_(self) -> bytes:
        return image_bytes(self, dpi=160)


def paper_figure(height_in: float = 2.4, width_in: float = COLUMN_IN) -> PaperFigure:
    """An empty figure, which needs no screen."""
    figure = PaperFigure(figsize=(width_in, height_in), layout="constrained")
    FigureCanvasAgg(figure)
    return figure


def line_style(place: int, **changes: object) -> dict[str, Any]:
    """That of the line at this place in the legend. The first is the strongest. Marker and dash
    both differ, so that lines can be told apart in grey."""
    return {
        "color": _COLOURS[place % len(_COLOURS)],
        "marker": _MARKERS[place % len(_MARKERS)],
        "ls": _DASHES[(place - 1) % len(_DASHES)] if place else "-",
        "lw": 1.0 if place else 1.6,
        "ms": 3.5 if place else 4.5,
        "zorder": 2 if place else 2.5,
    } | changes


def mark_hollow(axes: Axes, x: Reals, y: Reals, place: int, meaning: str) -> Line2D:
    """Draw some points of a line hollow. Returns the legend's entry for that."""
    axes.plot(x, y, **line_style(place, ls="", mfc="white", zorder=3))
    return Line2D([], [], marker="o", mec="black", mfc="white", ms=4, ls="", label=meaning)


def add_legend(figure: Figure, handles: Sequence[Any], title: str = "") -> None:
    """A legend under the axes. The figure grows by its height, so the axes keep theirs."""
    if not handles:
        return
    lengths = np.array([len(handle.get_label()) for handle in handles])

    def width_in(columns: int) -> float:
        return sum(0.5 + 0.048 * part.max() for part in np.array_split(lengths, columns))

    fitting = (k for k in range(1, len(handles) + 1) if width_in(k) <= figure.get_figwidth())
    columns = max(fitting, default=1)
    lines = -(-len(handles) // columns) + (title.count("\n") + 1 if title else 0)
    figure.set_figheight(figure.get_figheight() + 0.15 * lines)
    spacing = {"labelspacing": 0.3, "columnspacing": 1.2, "handlelength": 2.6, "borderpad": 0}
    figure.legend(
        handles=handles, loc="outside lower center", ncols=columns, title=title or None, **spacing
    )


def tidy(axes: Axes) -> None:
    """Give linear axes plain numbers: a prefix on the unit in place of a power of ten, and no
    rounding errors blown up to fill the plot."""
    low, high = axes.get_ylim()
    if axes.get_yscale() == "linear" and abs(high - low) < _FLAT * abs(high):
        axes.set_ylim(low - 0.05 * abs(low), high + 0.05 * abs(high))
    elif axes.get_yscale() == "linear" and not np.any(axes.dataLim.intervaly):
        axes.set_ylim(-0.05, 1)
    for axis in (axes.xaxis, axes.yaxis):
        if axis.get_scale() == "linear" and isinstance(axis.get_major_formatter(), ScalarFormatter):
            _prefix_unit(axis)
    axes.grid(True)


def _prefix_unit(axis: Axis) -> None:
    size = max(map(abs, axis.get_view_interval()))
    match = re.fullmatch(r"(.*) \((\S+)\)", axis.get_label_text())
    factor, unit = prefix_for(size, match[2] if match else "")
    if match and factor != 1:
        axis.set_label_text(f"{match[1]} ({unit})")
        axis.set_major_formatter(FuncFormatter(functools.partial(tick_text, factor=factor)))
    elif not 1e-4 < size < 1e6:  # the power of ten above the axis, as a journal sets it
        axis.set_major_formatter(ScalarFormatter(useOffset=False, useMathText=True))


def tick_text(value: float, _: object = None, factor: float = 1.0) -> str:
    """A plain number, with a true minus sign."""
    return f"{value / factor + 0.0:,.8g}".replace("-", "\u2212")


def image_bytes(figure: Figure, kind: str = "png", dpi: int = 150) -> bytes:
    """A figure as the content of a file."""
    buffer, metadata = io.BytesIO(), {"CreationDate": None} if kind == "pdf" else None
    figure.savefig(buffer, format=kind, dpi=dpi, metadata=metadata)
    return buffer.getvalue()


class Plot(NamedTuple):
    """A figure, with the numbers that it shows."""

    title: str
    figure: Figure
    columns: Sequence[str]
    lines: Iterable[Sequence[object]]

    @styled
    def save(self, stem: Path) -> bytes:
        """Write it as PDF, PNG and CSV. Returns the PNG."""
        add_fallback_fonts(self.figure)
        if (layout := self.figure.get_layout_engine()) is not None:  # once, since it is slow
            layout.execute(self.figure)
            self.figure.set_layout_engine(None)
        write_file(stem.with_name(f"{stem.name}.pdf"), image_bytes(self.figure, "pdf"))
        write_file(stem.with_name(f"{stem.name}.png"), png := image_bytes(self.figure, dpi=PNG_DPI))
        write_csv(stem.with_name(f"{stem.name}.csv"), self.columns, self.lines)
        return png


Plots = dict[str, Callable[[], Plot]]
"""By the name of its files, what draws each plot."""
