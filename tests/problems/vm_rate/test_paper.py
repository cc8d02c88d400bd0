import numpy as np
import pytest
from support import changed, clearly_positive

import mec_gym

VM_RATE = mec_gym.get_problem("vm-rate")


def test_dinkelbach_rate_and_its_baselines():
    instances = VM_RATE.generate(1000)
    optimum = VM_RATE.solve(instances).objective
    greedy = VM_RATE.solve(instances, "greedy").objective
    assert clearly_positive(optimum - greedy)
    # At these rates (15) always holds, so greedy admits everyone.
    np.testing.assert_array_equal(greedy, VM_RATE.solve(instances, "all-offload").objective)
    np.testing.assert_allclose(VM_RATE.solve(instances[:20], "lp-rounding").objective, optimum[:20])


@pytest.mark.parametrize("d", [0.07, 0.15, 0.3])
def test_alike_users_fill_one_over_log_slots(d):
    instance = VM_RATE.generate(
        1,
        users=30,
        uplink_bps=1e8,
        downlink_bps=1e8,
        result_ratio=0.1,
        service_bps=1e7,
        degradation=d,
    )
    assert abs(VM_RATE.solve(instance).choice.sum() - 1 / np.log1p(d)) < 1  # (29)


def test_liang_propositions_1_3_and_4():
    instances = VM_RATE.generate(50, "hard")
    solution, link_bps = (
        VM_RATE.solve(instances),
        1 / (1 / instances.uplink_bps + instances.result_ratio / instances.downlink_bps),
    )
    assert (solution.objective <= np.where(solution.choice, link_bps, np.inf).min(axis=1)).all()

    same_links = changed(instances, uplink_bps=1e8, downlink_bps=1e8, result_ratio=0.1)
    rates = -np.sort(-same_links.service_bps, axis=1)
    np.testing.assert_array_equal(
        VM_RATE.solve(same_links).choice.sum(axis=1),
        (rates >= 0.1 * (rates.cumsum(axis=1) - rates)).sum(axis=1),
    )

    undisturbed = changed(instances, degradation=0)
    np.testing.assert_allclose(
        VM_RATE.solve(undisturbed, "greedy").objective, VM_RATE.solve(undisturbed).objective
    )
