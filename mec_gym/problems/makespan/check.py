"""The validity of a decision."""

from mec_gym.kernels.arrays import Array, Decision
from mec_gym.maths.audit import at_most, every
from mec_gym.maths.flowshop import is_order
from mec_gym.problems.makespan.model import Instance


def audit(inst: Instance, decision: Decision) -> dict[str, Array]:
    """Any order and any split within (13) can be scheduled."""
    bits = decision["offload_bits"]
    return {
        "the order lists every user once": is_order(decision["order"]),
        "no offload is negative": every(bits >= 0),
        "no offload exceeds its task": at_most(bits, inst.task_bits),
    }
