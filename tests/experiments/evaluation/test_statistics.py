import numpy as np
import pytest

from mec_experiments.evaluation.statistics import over_instances, over_runs


def test_intervals_cover_the_mean_about_95_times_in_100():
    random = np.random.default_rng(0)
    estimates = [over_instances(random.exponential(size=100)) for _ in range(400)]
    covered = np.mean([low < 1 < high for _, low, high in estimates])
    assert covered == pytest.approx(0.95, abs=3 * np.sqrt(0.95 * 0.05 / 400))
    tables = (
        random.normal(size=(3, 1)) + random.normal(size=(1, 30)) + random.normal(size=(3, 30))
        for _ in range(300)
    )
    covered = np.mean([low < 0 < high for _, low, high in map(over_runs, tables)])
    assert covered == pytest.approx(0.95, abs=3 * np.sqrt(0.95 * 0.05 / 300))
