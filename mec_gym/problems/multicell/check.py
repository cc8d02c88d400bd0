"""The validity of a decision."""

import numpy as np

from mec_gym.kernels.arrays import Array, Decision
from mec_gym.maths.audit import at_most, every
from mec_gym.problems.multicell.model import Instance


def audit(inst: Instance, decision: Decision) -> dict[str, Array]:
    """Constraints (12b) to (12g)."""
    server, subband, power_w, cpu_hz = (
        decision[k] for k in ("server", "subband", "power_w", "cpu_hz")
    )
    count, users, servers, subbands = inst.gain.shape
    local = (server == -1) & (subband == -1)
    placed = np.isin(server, np.arange(servers)) & np.isin(subband, np.arange(subbands))
    channels = np.sort(np.where(placed, server * subbands + subband, -1 - np.arange(users)), axis=1)
    load_hz = np.zeros((count, servers))
    np.add.at(load_hz, (placed.nonzero()[0], server[placed].astype(int)), cpu_hz[placed])
    return {
        "every user is local or on a sub-band of a server": every(local | placed),
        "no two users share a server's sub-band": every(np.diff(channels, axis=1) != 0),
        "exactly the offloading users have power and CPU": every(
            np.where(local, (power_w == 0) & (cpu_hz == 0), (power_w > 0) & (cpu_hz > 0))
        ),
        "no power exceeds its cap": at_most(power_w, inst.max_power_w),
        "no server gives out more CPU than it has": at_most(load_hz, inst.server_hz),
    }
