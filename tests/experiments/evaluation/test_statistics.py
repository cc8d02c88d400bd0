import numpy as np
import pytest

from mec_experiments import compare
from mec_experiments.tables.statistics import over_instances, over_runs, rests_on_few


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


def test_few_samples_get_students_interval():
    random = np.random.default_rng(0)
    estimates = [over_instances(random.normal(size=4)) for _ in range(600)]
    covered = np.mean([low < 0 < high for _, low, high in estimates])
    assert covered == pytest.approx(0.95, abs=3 * np.sqrt(0.95 * 0.05 / 600))


@pytest.mark.parametrize("share", [0.005, 0.02, 0.1, 0.5])
def test_an_interval_on_rare_large_gaps_covers_the_mean_or_is_marked(share):
    random, trials = np.random.default_rng(0), 200
    samples = (random.random((trials, 200)) < share) * random.lognormal(0, 1, (trials, 200))
    mean = share * np.exp(0.5)
    missed = np.array([not low < mean < high for _, low, high in map(over_instances, samples)])
    marked = np.array([rests_on_few(sample[None]) for sample in samples])
    most = 0.05 + 3 * np.sqrt(0.95 * 0.05 / trials)
    assert (missed & ~marked).mean() < most
    assert share > 0.02 or missed.mean() > most  # so the mark is needed


def test_a_mean_of_many_even_samples_is_not_marked():
    assert not rests_on_few(np.random.default_rng(0).exponential(size=(1, 1000)))


def test_a_table_marks_a_mean_that_rests_on_few_instances_but_no_proven_one():
    results = compare("vm-rate", scenario="hard", solvers=["learned", "exact", "random"], samples=1)
    marked = {line["name"]: line["few_instances"] for line in results.summary()}
    assert [marked[n] for n in ("dinkelbach", "learned", "exact", "random")] == [0, 1, 0, 0]
    assert "A few instances cause most of this mean" in str(results)
