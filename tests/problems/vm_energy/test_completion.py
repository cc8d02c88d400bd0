import numpy as np
from suites.completions import check_completion, vm_program


def vm_energy(one, member):
    local = one["weight"] * one["kappa"] * one["cycles_per_bit"] * one["local_hz"] ** 2
    least = np.maximum(
        0, one["task_bits"] - one["deadline_s"] * one["local_hz"] / one["cycles_per_bit"]
    )
    saving = local - one["weight"] * one["tx_power_w"] / one["uplink_bps"]
    return local @ one["task_bits"] - vm_program(one, member, saving, least, one["task_bits"])


def test_the_completion_agrees_with_a_general_solver():
    check_completion(vm_energy)
