import numpy as np
import pytest
from support import PROBLEMS, changed

import mec_gym
from mec_gym.benchmark import sets as benchmark


@pytest.mark.parametrize("name", PROBLEMS)
def test_every_benchmark_set_matches_its_checksum_and_stored_values(name):
    problem = mec_gym.get_problem(name)
    for scenario in problem.presets:
        for size in benchmark.SIZES:
            frozen = mec_gym.load_benchmark(name, scenario, size)
            assert (
                frozen.instances.sizes[problem.size_axis]
                == size * problem.scenario(scenario)[problem.size_axis]
            )
            assert not np.isnan(frozen.best).any()
            assert not (problem.gap(frozen.instances, frozen.bound, frozen.best) > 0).any()
        frozen = mec_gym.load_benchmark(name, scenario)
        np.testing.assert_allclose(
            problem.solve(frozen.instances[:3], frozen.reference).objective,
            frozen.best[:3],
            rtol=1e-6,
        )


@pytest.mark.parametrize(("drift", "noticed"), [(1e-6, True), (1e-14, False)])
def test_the_checksum_notices_drift_but_not_rounding(monkeypatch, drift, noticed):
    problem = mec_gym.get_problem("multicell")
    instances = mec_gym.load_benchmark("multicell").instances
    gain = instances.gain * (1 if noticed else 1 + drift)
    gain[500, 3, gain[500, 3, :, 0].argmax(), 0] *= 1 + drift
    monkeypatch.setattr(problem, "generate", lambda *_, **__: changed(instances, gain=gain))
    if noticed:
        with pytest.raises(mec_gym.InputError, match="checksum of gain"):
            mec_gym.load_benchmark("multicell")
    else:
        assert len(mec_gym.load_benchmark("multicell").instances) == 1000
