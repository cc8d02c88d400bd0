import numpy as np

import mec_gym


def test_streams_are_separate_and_instances_do_not_depend_on_the_count():
    problem = mec_gym.get_problem("vm-rate")
    batches = [
        problem.generate(50, seed=seed, stream=s).service_bps
        for seed in (0, 1)
        for s in ("test", "validation", "train", "benchmark")
    ]
    assert len(np.unique(np.vstack(batches))) == 8 * 50 * 12
    np.testing.assert_array_equal(problem.generate(3).service_bps, batches[0][:3])


def test_a_zero_reference_gives_the_plain_difference():
    problem = mec_gym.get_problem("multicell")
    assert problem.gap(
        problem.generate(2), np.array([-3.0, 1.0]), np.array([0.0, 2.0])
    ).tolist() == [3.0, 0.5]
