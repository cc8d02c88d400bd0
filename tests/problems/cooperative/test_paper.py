import pytest
from support import (
    brute_force,
    changed,
)

import mec_gym
from mec_gym.problems.cooperative.relaxation import relax

COOPERATIVE = mec_gym.get_problem("cooperative")


def test_cooperative_by_hand():
    # 1 kbit in 1 ms on 1 MHz takes 1 mW. The budgets pay for exactly that, each way, and for 1 mJ
    # of computing.
    instance = COOPERATIVE.generate(
        1,
        tasks=1,
        helpers=1,
        input_bits=1000,
        result_bits=1000,
        cycles_per_bit=[9000, 2500],
        bandwidth_hz=1e6,
        noise_w=1e-12,
        energy_budget_j=[1e-6, 1e-3 + 1e-6],
    )
    instance = changed(instance, offload_gain=1e-9, download_gain=1e-9)
    assert COOPERATIVE.solve(instance, "exact").objective[0] == pytest.approx(1e-3 + 1.25e-3 + 1e-3)
    assert not COOPERATIVE.solve(instance, "all-local").feasible[0]


def test_the_relaxation_is_a_tight_lower_bound():
    instances = COOPERATIVE.generate(40)
    ratio = COOPERATIVE.solve(instances).bound / COOPERATIVE.solve(instances, "exact").objective
    assert ratio.max() <= 1
    alone_s = instances.input_bits[..., None] * instances.cycles_per_bit / instances.cpu_hz[:, None]
    shared_s = alone_s.min(axis=2).sum(axis=1) / 6  # the control: free links, and an even load
    assert (COOPERATIVE.solve(instances).bound > shared_s).all()


@pytest.mark.parametrize(
    "extreme",
    [
        {"helper_hz": 1e3},
        {"helper_hz": 1},
        {"user_hz": 1e3},
        {"helper_hz": 1e12},
        {"bandwidth_hz": 10},
        {"bandwidth_hz": 1e12},
        {"energy_budget_j": 1e6},
        {"noise_w": 1e-30},
        {"input_bits": 1e-3},
    ],
)
def test_the_bound_holds_or_is_null_at_extreme_speeds(extreme):
    instances = COOPERATIVE.generate(15, tasks=4, helpers=2, **extreme)
    assert not (relax(instances.data)[1] > brute_force(instances)).any()
