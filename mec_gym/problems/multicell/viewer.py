"""A map of cells and links."""

from typing import TYPE_CHECKING

import numpy as np

from mec_gym.kernels.arrays import Array, Decision
from mec_gym.maths.radio import hexagonal_sites
from mec_gym.problems.multicell.model import Instance
from mec_gym.views.drawing import network

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def _schematic(gain: Array) -> tuple[Array, Array]:
    """Places for an instance that has none: each user near the servers that it reaches best."""
    servers = hexagonal_sites(gain.shape[1], 1000.0)
    pull = gain.mean(axis=2) ** 0.5
    angle = 2.4 * np.arange(len(gain))
    spread = 150.0 * np.stack([np.cos(angle), np.sin(angle)], axis=1)
    return servers, pull @ servers / pull.sum(axis=1, keepdims=True) + spread


def picture(axes: "Axes", inst: Instance, decision: Decision) -> None:
    """Draw the first instance of a batch."""
    servers, users = inst.server_xy_m[0], inst.user_xy_m[0]
    placed = not (np.isnan(servers).any() or np.isnan(users).any())
    if not placed:
        servers, users = _schematic(inst.gain[0])
    server, subband = decision["server"][0], decision["subband"][0]
    links = [(u, server[u], subband[u]) for u in np.flatnonzero(server >= 0).tolist()]
    network(axes, servers, users, links, inst.gain.shape[3], users)
    if not placed:
        axes.set(
            xticks=[],
            yticks=[],
            xlabel="East (schematic: no positions are given)",
            ylabel="North (schematic)",
        )
