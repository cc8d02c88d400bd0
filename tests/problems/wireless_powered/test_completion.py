import cvxpy as cp
import numpy as np
import pytest
from suites.completions import solved
from support import changed, small_batches

import mec_gym
from mec_experiments.bench.reference import wireless_rate

PROBLEM = mec_gym.get_problem("wireless-powered")


def test_hand_worked_rates():
    """Half of the frame charges. One device computes, and the other sends at an SNR of 3."""
    one = PROBLEM.generate(
        1,
        users=2,
        gain=1e-5,
        weight=[1, 2],
        charger_w=2,
        efficiency=0.8,
        kappa=1e-27,
        overhead=1,
        noise_w=16e-11 / 3,
    )
    decision = {"offload": [[0, 1]], "harvest_share": [0.5], "offload_share": [[0, 0.5]]}
    result = PROBLEM.evaluate(one, decision=decision)
    assert result.outcomes["rate_bps"][0] == pytest.approx([2e7 / 100, 2e6 * 0.5 * 2])
    assert result.objective[0] == pytest.approx(4.2e6)


def test_the_completion_is_that_of_a_conic_solver():
    compared = 0
    for instances in small_batches(PROBLEM.name, 12):
        solution = PROBLEM.solve(instances, "random")
        for one, sends, ours in zip(
            instances, solution.choice > 0, solution.objective, strict=True
        ):
            harvest, share = cp.Variable(nonneg=True), cp.Variable(len(sends), nonneg=True)
            power_w, weight = one.efficiency * one.charger_w * one.gain[0], one.weight[0] / ours
            local = (weight * np.cbrt(power_w / one.kappa[0]) / one.cycles_per_bit[0]) @ ~sends
            nats = -cp.rel_entr(share, share + power_w * one.gain[0] / one.noise_w * harvest)
            per_nat = weight * sends * one.bandwidth_hz / one.overhead / np.log(2)
            theirs = solved(
                -local * harvest ** (1 / 3) - per_nat @ nats, [harvest + cp.sum(share) <= 1]
            )
            if theirs is not None:
                assert theirs == pytest.approx(-1, rel=1e-5)
                compared += 1
    assert compared >= 36


def test_the_completion_is_that_of_lambert_w():
    for instances in small_batches(PROBLEM.name, 50)[:2]:
        solution = PROBLEM.solve(instances, "random")
        theirs = [wireless_rate(instances.data, i, c) for i, c in enumerate(solution.choice)]
        np.testing.assert_allclose(solution.objective, theirs, rtol=1e-9)


@pytest.mark.parametrize("gain", [1e-15, 1e-9, 1e-2, 1])
def test_no_small_change_of_the_shares_gains_at_any_snr(gain):
    instances = PROBLEM.generate(20, "hard", users=4, gain=f"loguniform({gain / 10}, {gain})")
    solution, random = PROBLEM.solve(instances, "all-offload"), np.random.default_rng(0)
    assert PROBLEM.check(instances, solution.decision) == [[]] * 20
    for _ in range(20):
        shares = np.column_stack(
            [solution.decision["harvest_share"], solution.decision["offload_share"]]
        )
        shares *= np.exp(random.normal(0, 0.01, shares.shape))
        shares /= shares.sum(axis=1, keepdims=True)
        moved = solution.decision | {"harvest_share": shares[:, 0], "offload_share": shares[:, 1:]}
        assert (
            PROBLEM.evaluate(instances, decision=moved).objective <= solution.objective * (1 + 1e-9)
        ).all()


def test_coordinate_descent_ends_where_no_flip_gains():
    instances = PROBLEM.generate(30, "hard")
    found = PROBLEM.solve(instances)
    flips = PROBLEM.evaluate(instances, found.choice[:, None] ^ np.eye(20, dtype=int))
    assert (flips.objective.max(axis=1) <= found.objective * (1 + 1e-9)).all()


def test_exact_is_the_best_number_of_senders_when_thirty_users_are_alike():
    alike = changed(PROBLEM.generate(1, users=30), gain=2e-6, weight=1)
    counts = PROBLEM.evaluate(alike, np.tri(31, 30, -1, dtype=int)[None]).objective
    assert PROBLEM.solve(alike, "exact").objective[0] == pytest.approx(counts.max(), rel=1e-9)


def test_the_mean_gains_follow_the_distances():
    gain = PROBLEM.generate(1, fading="off").gain[0]
    assert gain[[0, -1]] == pytest.approx(
        [4.11 * (3e8 / (4 * np.pi * 915e6 * d)) ** 2.8 for d in (2.8, 5.8)]
    )
