"""Pictures that several problems share. Matplotlib is imported only when one is drawn."""

from typing import TYPE_CHECKING, Any

import numpy as np

from mec_gym.kernels.arrays import Array, Decision
from mec_gym.maths.flowshop import end_times
from mec_gym.maths.virtual_machines import Frames, slowdown
from mec_gym.views.lettering import add_fallback_fonts

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LABELLED_BARS = 30


def new_figure(width_in: float = 6.4, height_in: float = 4.0) -> Any:
    """A figure that needs no screen and touches no global state."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    figure = Figure(figsize=(width_in, height_in), dpi=100, layout="compressed")
    FigureCanvasAgg(figure)
    return figure


def pixels(figure: Any) -> Array:
    """A figure as an array of shape (height, width, 3)."""
    add_fallback_fonts(figure)
    figure.canvas.draw()
    return np.array(figure.canvas.buffer_rgba())[..., :3].copy()


def colour(index: int) -> object:
    """A light colour for a user, on which black text is legible."""
    from matplotlib import colormaps

    return colormaps["Set3"](int(index) % 12)


def beside(axes: Any, share: float) -> Any:
    """New axes on the left of these, which give up a share of their width."""
    grid = axes.get_subplotspec().subgridspec(1, 2, width_ratios=[share, 1 - share])
    axes.set_subplotspec(grid[1])
    return axes.figure.add_subplot(grid[0])


def whole_ticks(axis: Any) -> None:
    """Mark only whole numbers on an axis."""
    from matplotlib.ticker import MaxNLocator

    axis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))


def timeline(
    axes: "Axes",
    lanes: dict[str, list[tuple[int, float, float]]],
    deadline_s: float = 0,
    hues: Array | None = None,
) -> None:
    """A Gantt chart. Each lane holds bars of (user, start, duration), in seconds. `hues` gives each
    user the number of its colour."""
    bars = [(y, *bar) for y, lane in enumerate(lanes.values()) for bar in lane if bar[2] > 0]
    span_s = max([deadline_s, *(start + length for _, _, start, length in bars)]) or 1.0
    unit, per_s = ("ms", 1e3) if span_s < 10 else ("s", 1.0)
    for y, user, start, length in bars:
        shade = colour(user if hues is None else hues[user])
        axes.barh(y, length * per_s, 0.8, start * per_s, color=shade, edgecolor="0.3", lw=0.5)
        if length > span_s / 45 * len(str(user)) ** 0.5 / axes.get_position().width * 0.8:
            axes.text((start + length / 2) * per_s, y, str(user), ha="center", va="center", size=7)
    if deadline_s:
        axes.axvline(deadline_s * per_s, color="firebrick", ls="--", lw=1)
    every = 1 + len(lanes) // _LABELLED_BARS
    axes.set_yticks(range(0, len(lanes), every), list(lanes)[::every], size=8)
    axes.set(
        xlim=(0, span_s * per_s * 1.02),
        ylim=(len(lanes) - 0.4, -0.6),
        xlabel=f"Time ({unit})",
        ylabel="Resource",
    )


def flow_lanes(stages: Array, order: Array, shared_band: bool) -> dict[str, Any]:
    """The lanes of a flow shop, from stage times of shape (3, users)."""
    served = stages[:, order]
    starts = end_times(served[:, None], np.array([shared_band]))[:, 0] - served
    return {
        name: list(zip(order, starts[stage], served[stage], strict=True))
        for stage, name in enumerate(("upload", "server", "download"))
    }


def picture_frame(axes: "Axes", inst: Frames, decision: Decision) -> None:
    """The time line of a frame with virtual machines, for the first instance of a batch."""
    bits, compute_s = np.nan_to_num(decision["offload_bits"][0]), decision["compute_s"][0]
    users = np.flatnonzero(bits)
    upload_s = (bits / inst.uplink_bps[0])[users]
    download_s = (bits * inst.result_ratio[0] / inst.downlink_bps[0])[users]
    busy_s = bits / inst.service_bps[0] * slowdown(inst.degradation[0], len(users))

    def in_turn(start_s: float, times_s: Array) -> list[Any]:
        return list(zip(users, start_s + times_s.cumsum() - times_s, times_s, strict=True))

    lanes = {"upload": in_turn(0.0, upload_s)}
    lanes |= {f"VM {u}": [(u, upload_s.sum(), busy_s[u])] for u in users}
    lanes["download"] = in_turn(upload_s.sum() + compute_s, download_s)
    timeline(axes, lanes, inst.deadline_s[0])


def network(
    axes: Any,
    server_xy_m: Array,
    user_xy_m: Array,
    links: list[tuple[int, int, int]],
    subbands: int,
    reach_m: Array,
) -> None:
    """A map of cells, servers and users that covers `reach_m`. A link is (user, server,
    sub-band)."""
    from matplotlib.collections import LineCollection
    from scipy.spatial import KDTree

    servers, users = server_xy_m / 1e3, user_xy_m / 1e3
    spacing = np.median(KDTree(servers).query(servers, 2)[0][:, 1]) if len(servers) > 1 else 1.0
    margin = max(0.65 * spacing, 0.01)
    low, high = servers.min(axis=0) - margin, servers.max(axis=0) + margin
    low, high = (
        np.minimum(low, reach_m.min(axis=0) / 1e3),
        np.maximum(high, reach_m.max(axis=0) / 1e3),
    )
    _cell_borders(axes, servers, high - low)
    size = min(1.0, (100 / len(users)) ** 0.75)
    axes.scatter(
        *users.T,
        s=18 * size,
        c="white",
        edgecolors="0.4",
        lw=0.7 * size**0.5,
        label="user",
        zorder=3,
    )
    axes.scatter(*servers.T, s=60 * size, c="black", marker="^", lw=0, label="server", zorder=4)
    for band in range(subbands):
        style = {"color": f"C{band % 10}", "ls": ("-", "--", ":", "-.")[band % 4]}
        axes.plot([], [], label=f"sub-band {band}" if band < 8 else None, **style)
        own = np.array([link[:2] for link in links if link[2] == band], np.int64).reshape(-1, 2)
        lines = list(np.stack([users[own[:, 0]], servers[own[:, 1]]], axis=1))
        axes.add_collection(
            LineCollection(lines, lw=1.5 * size**0.5, zorder=2, **style), autolim=False
        )
        axes.scatter(*users[own[:, 0]].T, s=18 * size, color=style["color"], lw=0, zorder=3)
    axes.set(
        xlim=(low[0], high[0]), ylim=(low[1], high[1]), xlabel="East (km)", ylabel="North (km)"
    )
    axes.set_aspect("equal")
    axes.legend(
        loc="upper left",
        bbox_to_anchor=(1.01, 1),
        fontsize=8,
        frameon=False,
        markerscale=size**-0.5,
    )


def _cell_borders(axes: "Axes", servers: Array, extent: Array) -> None:
    from matplotlib.collections import LineCollection
    from scipy.spatial import Voronoi

    # Four far points close the outer cells, and keep a line of servers from being degenerate.
    far = servers.mean(axis=0) + 100 * extent.max() * np.array([[1, 0], [-1, 0], [0, 1], [0, -1]])
    cells = Voronoi(np.vstack([servers, far]))
    borders = [cells.vertices[ridge] for ridge in cells.ridge_vertices if min(ridge) >= 0]
    axes.add_collection(
        LineCollection(borders, colors="0.8", linewidths=0.8 if len(servers) < 200 else 0.2),
        autolim=False,
    )
