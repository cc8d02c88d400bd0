import numpy as np
import pytest
from scipy.special import lambertw

import mec_gym

FLOWSHOP = mec_gym.get_problem("flowshop-energy")


def test_guo_times_are_the_lambert_w_solution_with_beta_inside():
    instance = FLOWSHOP.generate(1, users=5)
    decision, gain, noise = (
        FLOWSHOP.solve(instance, "optimal-time").decision,
        instance.gain[0],
        1e-9,
    )
    x = instance.input_bits[0, 0] * np.log(2) / (1e7 * decision["upload_s"][0, 0])
    price = noise / gain[0] * (np.exp(x) * (x - 1) + 1)
    for bits, name, beta in (
        (instance.input_bits, "upload_s", 1),
        (instance.result_bits, "download_s", 0.1),
    ):
        w = lambertw((price * gain / beta - noise) / (noise * np.e)).real
        np.testing.assert_allclose(
            decision[name][0], bits[0] * np.log(2) / (1e7 * (w + 1)), rtol=1e-7
        )
    assert decision["upload_s"].sum() + decision["download_s"].sum() == pytest.approx(
        0.08 - instance.cycles.sum() / 6e9
    )


def test_guo_baselines_by_hand():
    # The server leaves 40 ms, so each of two transfers sends 200 kbit in 20 ms: 1 bit/s/Hz at 1 uW.
    instance = FLOWSHOP.generate(
        1,
        users=1,
        input_bits=2e5,
        result_bits=2e5,
        cycles=4e7,
        server_hz=1e9,
        gain=1e-3,
        server_weight=1,
    )
    for solver in FLOWSHOP.solvers:
        assert FLOWSHOP.solve(instance, solver).objective[0] == pytest.approx(
            2 * 0.02 * 1e-6 + 1e-29 * 4e7 * 1e18
        )


def test_size_time_shares_by_input_alone():
    instances = FLOWSHOP.generate(3, gain=1e-3)
    decision = FLOWSHOP.solve(instances, "size-time").decision
    per_bit = (decision["upload_s"] + decision["download_s"]) / instances.input_bits
    np.testing.assert_allclose(per_bit, np.broadcast_to(per_bit[:, :1], per_bit.shape))


def test_algorithm_1_meets_the_bound_at_the_papers_settings():
    instances = FLOWSHOP.generate(200)
    assert (
        FLOWSHOP.gap(
            instances, FLOWSHOP.solve(instances).objective, FLOWSHOP.solve(instances, "best").bound
        ).max()
        < 1e-6
    )
