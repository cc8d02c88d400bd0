import numpy as np
import pytest
from support import changed, clearly_positive

import mec_gym

MULTICELL = mec_gym.get_problem("multicell")


def test_multicell_by_hand():
    # An SNR of 3 gives 2 bit/s/Hz on 10 MHz: 0.168 s and 16.8 mJ, then 0.05 s of computing.
    instance = changed(MULTICELL.generate(1, users=1, servers=1), gain=3e-12)
    solution = MULTICELL.solve(instance)
    assert solution.objective[0] == pytest.approx(0.2 * (1 - 0.218) + 0.8 * (1 - 0.0168 / 5))
    assert (solution.decision["power_w"][0, 0], solution.decision["cpu_hz"][0, 0]) == pytest.approx(
        (0.1, 20e9)
    )
    hopeless = MULTICELL.solve(changed(instance, gain=1e-16))
    assert (hopeless.objective[0], hopeless.decision["server"][0, 0]) == (0, -1)


def test_hjtora_is_within_the_two_percent_of_figure_2_but_not_optimal():
    instances = MULTICELL.generate(500, users=6, servers=4)
    hjtora, optimum = (MULTICELL.solve(instances, s).objective for s in ("hjtora", "exact"))
    assert hjtora.mean() >= 0.98 * optimum.mean()
    assert clearly_positive(optimum - hjtora)


def test_true_interference_is_never_worse():
    instances = MULTICELL.generate(50, max_power_w="35 dBm")
    solution = MULTICELL.solve(instances)
    extra = (
        MULTICELL.metrics(instances.data, solution.decision)["true_utility"] - solution.objective
    )
    assert extra.min() >= -1e-12
    assert clearly_positive(extra)


def test_multicell_baselines_keep_to_their_cells():
    instances = MULTICELL.generate(30, "hard")
    home = instances.gain.mean(axis=3).argmax(axis=2)
    server = {
        solver: MULTICELL.solve(instances, solver).decision["server"]
        for solver in ("dora", "gojra", "iojra")
    }
    assert all(((chosen == home) | (chosen == -1)).all() for chosen in server.values())
    room = np.minimum((home[..., None] == np.arange(7)).sum(axis=1), 2).sum(axis=1)
    np.testing.assert_array_equal((server["gojra"] >= 0).sum(axis=1), room)
    assert ((server["iojra"] >= 0).sum(axis=1) < room).any()
    one_cell = MULTICELL.generate(30, users=5, servers=1)
    np.testing.assert_array_equal(
        MULTICELL.solve(one_cell, "dora").choice, MULTICELL.solve(one_cell).choice
    )
