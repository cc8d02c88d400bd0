"""A flight, seen from above."""

from typing import TYPE_CHECKING

import numpy as np

from mec_gym.kernels.arrays import Decision, NamedArrays

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def draw_flight(axes: "Axes", data: NamedArrays, log: Decision) -> None:
    """The drone's path, each user's walk, and a line for each slot to the user who was served."""
    side_m, slots = data.side_m[0], int(log["slots"][0])
    flown = np.column_stack([log[name][0, :slots] for name in ("x_m", "y_m")])
    path, walks = np.vstack([[side_m / 2] * 2, flown]), log["noise.places"][0, :slots] * side_m
    for slot in np.flatnonzero(log["sent_bits"][0, :slots] > 0):
        user = int(log["action.user"][0, slot])
        ends = np.stack([flown[slot], walks[slot, user]])
        axes.plot(*ends.T, color=f"C{user % 10}", lw=0.6, alpha=0.45)
    for user, walk in enumerate(walks.swapaxes(0, 1) if slots else ()):
        axes.plot(*walk.T, color=f"C{user % 10}", lw=1.2)
        axes.plot(
            *walk[-1],
            "o",
            color=f"C{user % 10}",
            label="A user, and links to it" if user == 0 else None,
        )
    axes.plot(*path.T, ".-", color="black", lw=1, ms=4, label="The drone's path")
    axes.plot(*path[-1], "^", color="black", ms=9, label="The drone")
    axes.set(xlim=(0, side_m), ylim=(0, side_m), aspect="equal", xlabel="x (m)", ylabel="y (m)")
    axes.legend(loc="upper left", bbox_to_anchor=(1.02, 1), fontsize=8, frameon=False)
