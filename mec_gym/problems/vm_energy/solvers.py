"""Algorithm 2 of Liang et al., and their baseline."""

import numpy as np

from mec_gym.core.solver import Effort, Proposal
from mec_gym.kernels.arrays import Array
from mec_gym.kernels.jit import kernel
from mec_gym.maths.virtual_machines import slowdown
from mec_gym.problems.vm_energy.model import (
    Instance,
    Work,
    complete,
    load,
    new_work,
)


@kernel
def _greedy(inst: Instance, work: Work, member: Array, bits: Array, compute_s: Array) -> None:
    """Steps 1 to 10. Dropping the least efficient of N1 until the rest fit leaves the longest
    prefix that fits, so the prefix is grown instead. `compute_s` stays NaN if not even M fits."""
    terms = work.terms
    for i in range(len(member)):
        load(inst, i, terms, work.key, work.order)
        radio_s, service_s, machines = 0.0, 0.0, 0
        for u in range(len(terms)):
            if terms[u].least_s > 0.0:  # M1 offloads everything, and M0 the least
                sent_s = terms[u].whole_s if terms[u].worth_w > 0.0 else terms[u].least_s
                member[i, u], bits[i, u] = 1, inst.task_bits[i, u] * (sent_s / terms[u].whole_s)
                radio_s, machines = radio_s + sent_s, machines + 1
                service_s = max(service_s, sent_s / terms[u].pace)
        needed_s = service_s * slowdown(inst.degradation[i], machines)
        if radio_s + needed_s > inst.deadline_s[i]:
            continue
        compute_s[i] = needed_s
        for u in work.order:
            if terms[u].least_s == 0.0 and terms[u].worth_w > 0.0:  # N1
                radio_s, machines = radio_s + terms[u].whole_s, machines + 1
                service_s = max(service_s, terms[u].whole_s / terms[u].pace)
                needed_s = service_s * slowdown(inst.degradation[i], machines)  # (40)
                if radio_s + needed_s > inst.deadline_s[i]:  # (39)
                    break
                member[i, u], bits[i, u], compute_s[i] = 1, inst.task_bits[i, u], needed_s


def greedy(inst: Instance, effort: Effort) -> Proposal:
    """Algorithm 2: whole tasks while they fit, else the linear program (41) for M alone."""
    member, bits = np.zeros(inst.weight.shape, np.int64), np.zeros(inst.weight.shape)
    decision = {"offload_bits": bits, "compute_s": np.full(len(bits), np.nan)}
    _greedy(inst, new_work(inst), member, bits, decision["compute_s"])
    rows = np.flatnonzero(np.isnan(decision["compute_s"]))
    for name, values in complete(inst, rows, member[rows]).items():
        decision[name][rows] = values
    return Proposal(member, decision)


def all_offload(inst: Instance, effort: Effort) -> Array:
    """Every user gets a VM."""
    return np.ones(inst.weight.shape, np.int64)
