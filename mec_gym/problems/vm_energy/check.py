"""The validity of a decision."""

from mec_gym.kernels.arrays import Array, Decision
from mec_gym.maths.audit import at_most
from mec_gym.maths.virtual_machines import audit_frame
from mec_gym.problems.vm_energy.model import Instance


def audit(inst: Instance, decision: Decision) -> dict[str, Array]:
    """The frame's constraints, and (6) for every user, with a VM or without."""
    bits = decision["offload_bits"]
    local_bits = inst.deadline_s[:, None] * inst.local_hz / inst.cycles_per_bit
    return audit_frame(inst, decision) | {
        "no offload exceeds its task": at_most(bits, inst.task_bits),
        "every device finishes by the deadline": at_most(inst.task_bits, bits + local_bits),
    }
