"""Each user's rate, beside the way that the frame is shared."""

from typing import TYPE_CHECKING

import numpy as np

from mec_gym.kernels.arrays import Decision
from mec_gym.problems.wireless_powered.model import Instance, rates_bps
from mec_gym.views.drawing import beside, colour, whole_ticks

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def picture(axes: "Axes", inst: Instance, decision: Decision) -> None:
    """Draw the first instance of a batch."""
    rate_bps = rates_bps(inst, np.zeros(1, np.int64), decision)[0]
    sends, harvest = decision["offload"][0] > 0, decision["harvest_share"][0]
    frame, used = beside(axes, 0.12), harvest
    frame.bar(0, harvest, color="0.85", edgecolor="0.3", lw=0.5)
    frame.text(0, harvest / 2, "charging", ha="center", va="center", rotation=90, size=8)
    for user in np.flatnonzero(sends):
        share = decision["offload_share"][0, user]
        frame.bar(0, share, bottom=used, color=colour(4), edgecolor="0.3", lw=0.5)
        if share > 0.03:
            frame.text(0, used + share / 2, str(user), ha="center", va="center", size=7)
        used += share
    frame.set(xticks=[], xlim=(-0.4, 0.4), ylim=(0, 1), xlabel="Frame", ylabel="Share of its time")
    for label, among, hue in (("local", ~sends, 5), ("offloads", sends, 4)):
        if among.any():
            users = np.flatnonzero(among)
            axes.bar(
                users,
                rate_bps[users] / 1e6,
                color=colour(hue),
                edgecolor="0.3",
                lw=0.5,
                label=label,
            )
    axes.set(xlabel="User", ylabel="Computation rate (Mbit/s)")
    whole_ticks(axes.xaxis)
    axes.legend(fontsize=8, frameon=False)
