"""The network at a moment, as a map with queues or as text, and a whole day's tasks."""

from typing import TYPE_CHECKING, Any

import numpy as np

from mec_gym.kernels.arrays import Array, Decision
from mec_gym.problems.online.model import Instance
from mec_gym.problems.online.routes import presence
from mec_gym.problems.online.simulator import FREE, State
from mec_gym.problems.online.world import snapshot
from mec_gym.views.drawing import beside, network

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def _moment(state: State, e: int) -> tuple[str, list[tuple[int, int, int]], Array, Array]:
    """A headline, the running uploads, and the backlogs of servers and devices in seconds."""
    day = state.counters[e]
    now_s, tasks, drops, cost = day.now_s, day.tasks, day.drops, day.cost
    senders = state.uploads["user"][e]
    links = [(int(senders[j, s]), s, j) for j, s in np.argwhere(senders != FREE).tolist()]
    backlogs = (
        np.maximum(0, free_s[e] - now_s) for free_s in (state.server_free_s, state.device_free_s)
    )
    return (
        f"online, {now_s:.2f} s: {tasks:.0f} tasks, {drops:.0f} dropped, cost {cost:.1f}",
        links,
        *backlogs,
    )  # type: ignore[return-value]


def _paths(axes: "Axes", inst: Instance, i: int) -> None:
    """A line for each user that follows fixes, wherever it is present during the day."""
    from matplotlib.collections import LineCollection

    shown = (inst.route_present[i] > 0) & (inst.route_s[i] < inst.horizon_s[i])
    users, legs = np.nonzero(shown[:, :-1])
    lines = np.stack([inst.route_xy_m[i, users, legs + k] for k in (0, 1)], axis=1) / 1e3
    colours = [f"C{u % 10}" for u in users]
    axes.add_collection(LineCollection(list(lines), colors=colours, lw=1, alpha=0.7, zorder=1))


def live_map(axes: Any, inst: Instance, i: int, state: State, e: int) -> None:
    """Users, uploads and queues. The area of a disc grows with its backlog."""
    headline, links, server_s, device_s = _moment(state, e)
    users, servers = snapshot(inst, i, state.counters[e].now_s)[0], inst.server_xy_m[i]
    axes.scatter(*users.T / 1e3, s=100 * np.minimum(device_s, 8), c="gold", alpha=0.6, lw=0)
    axes.scatter(*servers.T / 1e3, s=4000 * np.minimum(server_s, 0.5), c="tomato", alpha=0.5, lw=0)
    for colour, label in (("gold", "device queue"), ("tomato", "server queue")):
        axes.scatter([], [], s=60, c=colour, alpha=0.6, lw=0, label=label)
    routes = inst.route_xy_m[i].reshape(-1, 2)
    if inst.route_s.size:
        _paths(axes, inst, i)
        now_s, sending = state.counters[e].now_s, [link[0] for link in links]
        for u, own in enumerate(zip(inst.route_s[i], inst.route_present[i], strict=True)):
            if u not in sending and not presence(*own, np.array(now_s)):
                users[u] = np.nan
    network(axes, servers, users, links, state.uploads.shape[1], routes)
    axes.set_title(headline, size=10)


def live_text(state: State, e: int) -> str:
    """The state of a running episode, in words."""
    headline, links, server_s, device_s = _moment(state, e)
    lines = [f"user {u} uploads to server {s} on sub-band {j}" for u, s, j in links]
    backlogs = [
        f"server backlog (s): {server_s.round(2)}",
        f"device backlog (s): {device_s.round(2)}",
    ]
    return "\n".join([headline, *lines, *backlogs]) + "\n"


def picture(axes: "Axes", inst: Instance, decision: Decision) -> None:
    """The latency of every task of the first day of a batch; beside the users' paths, if they
    follow fixes."""
    if inst.route_s.size:
        chart = beside(axes, 0.45)
        _paths(chart, inst, 0)
        # Far servers would shrink the paths to a dot, so only the nearest must show.
        servers = inst.server_xy_m[0] / 1e3
        middle = inst.route_xy_m[0].mean(axis=(0, 1)) / 1e3
        chart.update_datalim([servers[np.hypot(*(servers - middle).T).argmin()]])
        chart.autoscale_view()
        chart.set(
            xlim=chart.get_xlim(),
            ylim=chart.get_ylim(),
            xlabel="East (km)",
            ylabel="North (km)",
            aspect="equal",
        )
        chart.scatter(*servers.T, s=50, c="black", marker="^", lw=0, zorder=3)
        chart.set_title("Users' paths, and servers", size=9)
    arrival_s, end_s, server, dropped = (
        decision[k][0] for k in ("arrival_s", "end_s", "server", "dropped")
    )
    kinds = {
        "offloaded": (server >= 0) & (dropped == 0),
        "local": (server < 0) & (dropped == 0),
        "dropped": dropped == 1,
    }
    for (label, shown), marker in zip(kinds.items(), ".+x", strict=True):
        axes.scatter(
            arrival_s[shown], (end_s - arrival_s)[shown], s=12, marker=marker, lw=0.7, label=label
        )
    axes.set(xlabel="Arrival (s)", ylabel="Latency (s)")
    axes.legend(loc="upper left", bbox_to_anchor=(1.01, 1), fontsize=8, frameon=False)
