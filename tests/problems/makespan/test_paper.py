import numpy as np
import pytest
from support import clearly_positive

import mec_gym
from mec_experiments.tables.statistics import over_instances
from mec_gym.maths.flowshop import Jobs, finish_s, johnson_order

MAKESPAN = mec_gym.get_problem("makespan")


def test_appendix_b_of_kobayashi_and_adachi():
    jobs, order = (
        Jobs(*np.array([[6, 8, 2, 8], [1, 4, 2, 3], [4, 4, 7, 6], [0, 0, 0, 0]], float)),
        np.arange(4),
    )
    johnson_order(jobs, order)
    assert (order + 1).tolist() == [3, 4, 2, 1]
    assert (finish_s(jobs, order, False), finish_s(jobs, order, True)) == (30, 45)
    for duplex, seconds in (("fdd", 30), ("tdd", 45)):
        instance = MAKESPAN.generate(
            1,
            task_bits=1,
            uplink_bps=1 / jobs.upload_s,
            cycles_per_bit=jobs.compute_s,
            server_hz=1,
            downlink_bps=1 / jobs.download_s,
            duplex=duplex,
        )
        solution = MAKESPAN.solve(instance, "all-offload-johnson")
        assert solution.decision["order"][0].tolist() == [2, 3, 1, 0]
        assert solution.objective[0] == pytest.approx(seconds)


def test_one_user_splits_so_that_both_parts_end_together():
    # Locally 4 s; offloaded 1 + 0.5 + 0.5 = 2 s. Both parts end at 4 x 2 / (4 + 2) seconds.
    instance = MAKESPAN.generate(
        1,
        users=1,
        task_bits=1e6,
        cycles_per_bit=1000,
        local_hz=2.5e8,
        uplink_bps=1e6,
        downlink_bps=2e6,
        server_hz=2e9,
    )
    expected = {
        "johnson": 4 / 3,
        "bisection": 4 / 3,
        "exact": 4 / 3,
        "all-local": 4,
        "all-offload": 2,
    }
    assert {
        solver: MAKESPAN.solve(instance, solver).objective[0] for solver in expected
    } == pytest.approx(expected, rel=2e-6)


def test_figure_7_is_reproduced_only_with_bisection_in_series():
    instances = MAKESPAN.generate(1000)
    johnson, serial, pipelined = (
        MAKESPAN.solve(instances, solver)
        for solver in ("johnson", "bisection", "bisection-pipelined")
    )
    # The paper's 22% is anything from 21.5% to 22.5%.
    assert over_instances((1 - 0.215) * serial.objective - johnson.objective).high > 0
    assert over_instances((1 - 0.225) * serial.objective - johnson.objective).low < 0
    assert clearly_positive(johnson.objective - (1 - 0.215) * pipelined.objective)
    assert clearly_positive(pipelined.objective - johnson.objective)
    np.testing.assert_array_equal(
        MAKESPAN.evaluate(instances, decision=serial.decision).objective, pipelined.objective
    )


def test_a_wider_band_widens_the_lead_over_bisection_as_in_figure_9():
    def lead(mhz):
        instances = MAKESPAN.generate(200, users=100, bandwidth_hz=mhz * 1e6)
        return (
            1
            - MAKESPAN.solve(instances).objective / MAKESPAN.solve(instances, "bisection").objective
        )

    assert clearly_positive(lead(100) - lead(10))


def test_rates_are_capped_and_fdd_splits_the_band():
    tdd, fdd = MAKESPAN.generate(300), MAKESPAN.generate(300, duplex="fdd", uplink_share=0.25)
    assert (tdd.uplink_bps.max(), tdd.downlink_bps.max()) == pytest.approx((60e6, 80e6))
    assert (fdd.uplink_bps.max(), fdd.downlink_bps.max()) == pytest.approx((15e6, 60e6))
    assert np.unique(tdd.task_bits).tolist() == list(range(100_000, 300_001, 25_000))
