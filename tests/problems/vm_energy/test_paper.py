import numpy as np
from support import changed

import mec_gym
from mec_gym.problems.vm_energy.model import least_deadline_s

VM_ENERGY = mec_gym.get_problem("vm-energy")


def algorithm_2(one):
    """Liang et al.'s Algorithm 2 as printed. None where it falls through to its linear program."""
    radio = 1 / one["uplink_bps"] + one["result_ratio"] / one["downlink_bps"]
    theta = one["weight"] * (
        one["tx_power_w"] / one["uplink_bps"]
        - one["kappa"] * one["cycles_per_bit"] * one["local_hz"] ** 2
    )
    least = np.maximum(
        0, one["task_bits"] - one["deadline_s"] * one["local_hz"] / one["cycles_per_bit"]
    )
    bits = np.where(theta < 0, one["task_bits"], least)
    for dropped in [
        None,
        *sorted(np.flatnonzero((least == 0) & (theta < 0)), key=lambda u: -theta[u] / radio[u]),
    ]:
        if dropped is not None:
            bits[dropped] = 0
        if (
            bits @ radio
            + (bits / one["service_bps"]).max() * (1 + one["degradation"]) ** ((bits > 0).sum() - 1)
            <= one["deadline_s"]
        ):
            return bits
    return None


def test_the_least_deadline_is_the_edge_of_feasibility():
    instances = VM_ENERGY.generate(300, infeasible="keep")
    least_s = least_deadline_s(instances.data)
    assert least_s.min() < 0.035 < least_s.max()  # read as kbit, the paper's deadline is in reach
    assert VM_ENERGY.solve(changed(instances, deadline_s=least_s * (1 + 1e-9))).feasible.all()
    assert not VM_ENERGY.solve(
        changed(instances, deadline_s=least_s * (1 - 1e-6)), "exact"
    ).feasible.any()


def test_vm_energy_greedy_is_algorithm_2_and_hard_mixes_all_four_classes():
    instances, programs = VM_ENERGY.generate(200, "hard"), 0
    solution = VM_ENERGY.solve(instances)
    must = instances.task_bits * instances.cycles_per_bit / instances.local_hz > 0.035
    for i in range(len(instances)):
        if (
            bits := algorithm_2({name: getattr(instances, name)[i] for name in instances.fields})
        ) is None:
            programs += 1
            np.testing.assert_array_equal(solution.choice[i], must[i])
        else:
            np.testing.assert_allclose(solution.decision["offload_bits"][i], bits)
    assert 0 < programs < 200
    saves = (
        instances.tx_power_w / instances.uplink_bps
        < instances.kappa * instances.cycles_per_bit * instances.local_hz**2
    )
    assert min((a & b).sum(axis=1).mean() for a in (must, ~must) for b in (saves, ~saves)) > 0
