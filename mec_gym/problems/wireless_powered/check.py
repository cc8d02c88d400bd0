"""The constraints, checked apart from the completion."""

import numpy as np

from mec_gym.kernels.arrays import Array, Decision
from mec_gym.maths.audit import at_most, every
from mec_gym.problems.wireless_powered.model import Instance


def audit(inst: Instance, decision: Decision) -> dict[str, Array]:
    """For each constraint, whether each instance's decision keeps it."""
    offload, harvest, share = (
        decision["offload"],
        decision["harvest_share"],
        decision["offload_share"],
    )
    return {
        "each user is local (0) or offloads (1)": every((offload == 0) | (offload == 1)),
        "no share is negative": (harvest >= 0) & every(share >= 0),
        "only users who offload have a share": every((share == 0) | (offload == 1)),
        "the shares fit in the frame": at_most(harvest + share.sum(axis=1), np.ones(len(share))),
    }
