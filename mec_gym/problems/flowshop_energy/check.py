"""The validity of a decision."""

import numpy as np

from mec_gym.kernels.arrays import Array, Decision
from mec_gym.maths.audit import at_most, every
from mec_gym.maths.flowshop import end_times, is_order
from mec_gym.problems.flowshop_energy.model import Instance


def audit(inst: Instance, decision: Decision) -> dict[str, Array]:
    """Constraints (1) to (8)."""
    order, upload_s, download_s = (decision[k] for k in ("order", "upload_s", "download_s"))
    stages = np.stack([upload_s, inst.cycles / inst.server_hz[:, None], download_s])
    served = np.take_along_axis(stages, (order % order.shape[1])[None], axis=2)
    return {
        "the order lists every user once": is_order(order),
        "every transfer has some time": every(upload_s > 0) & every(download_s > 0),
        "the last download ends by the deadline": at_most(
            end_times(served, np.ones(len(order), np.bool_))[2, :, -1], inst.deadline_s
        ),
    }
