import itertools
import json
import zlib

import numpy as np
import pytest
from suites.models import SIMULATORS
from support import PROBLEMS, SAMPLES, changed, clearly_positive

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
        found = problem.solve(frozen.instances[:3], frozen.reference).objective
        # `best` may grow stronger, but only where the stored value has no proof.
        gaps = problem.gap(frozen.instances[:3], found, frozen.best[:3])
        open_to_gain = (frozen.reference == "best") & ~frozen.optimal[:3]
        np.testing.assert_allclose(np.where(open_to_gain, gaps.clip(0), gaps), 0, atol=1e-6)


@pytest.mark.parametrize(("drift", "noticed"), [(1e-6, True), (1e-14, False)])
def test_the_checksum_notices_drift_but_not_rounding(monkeypatch, drift, noticed):
    problem = mec_gym.get_problem("multicell")
    instances = mec_gym.load_benchmark("multicell").instances
    gain = instances.gain * (1 if noticed else 1 + drift)
    gain[500, 3, gain[500, 3, :, 0].argmax(), 0] *= 1 + drift
    # On the class, since undoing it on the problem would leave a bound method for variants to copy.
    monkeypatch.setattr(type(problem), "generate", lambda *_, **__: changed(instances, gain=gain))
    if noticed:
        with pytest.raises(mec_gym.InputError, match="checksum of gain"):
            mec_gym.load_benchmark("multicell")
    else:
        assert len(mec_gym.load_benchmark("multicell").instances) == 1000


@pytest.mark.parametrize("name", PROBLEMS)
def test_version_2_keeps_the_instances_and_is_never_worse_than_version_1(name):
    problem = mec_gym.get_problem(name)
    for scenario in problem.presets:
        for size in benchmark.SIZES:
            old, new = (mec_gym.load_benchmark(name, scenario, size, v) for v in (1, 2))
            prices = {key for grids in problem.tunables.values() for key in grids}
            for field in old.instances.fields.keys() - prices:
                np.testing.assert_array_equal(*(getattr(b.instances, field) for b in (old, new)))
            if problem.reference == "best":
                assert (problem.gap(new.instances, new.best, old.best) <= 0).all()
                assert (new.optimal >= old.optimal).all()
                assert not (problem.gap(new.instances, new.bound, new.best) > 0).any()
    assert mec_gym.load_benchmark(name).name.startswith("v1/")


@pytest.mark.parametrize("name", PROBLEMS)
def test_every_shift_is_frozen_and_no_quick_solver_beats_its_reference(name):
    problem = mec_gym.get_problem(name)
    assert len(benchmark.shifts_of(name)) >= 2
    for shift in benchmark.shifts_of(name):
        frozen = mec_gym.load_benchmark(name, version=2, shift=shift)
        assert problem.reference == frozen.reference
        instances, best = frozen.instances[:3], frozen.best[:3]
        if problem.reference == "best":
            assert not (
                problem.gap(instances, problem.solve(instances).objective, best) < -1e-7
            ).any()
        else:
            np.testing.assert_allclose(
                problem.solve(instances, "priced").objective, best, rtol=1e-6
            )
    with pytest.raises(mec_gym.InputError, match="version 2"):
        mec_gym.load_benchmark(name, shift=shift)
    with pytest.raises(mec_gym.InputError, match="unknown shift"):
        mec_gym.load_benchmark(name, version=2, shift="nowhere")


def test_version_2_of_online_stores_retuned_prices_and_both_planners():
    problem = mec_gym.get_problem("online")
    savings = []
    for scenario, size in itertools.product(problem.presets, benchmark.SIZES):
        old, new = (mec_gym.load_benchmark("online", scenario, size, v) for v in (1, 2))
        savings.append(old.best - new.best)
    assert clearly_positive(np.concatenate(savings))
    np.testing.assert_allclose(
        problem.solve(new.instances[:1], "priced").objective, new.best[:1], rtol=1e-6
    )
    for scenario in problem.presets:
        frozen = mec_gym.load_benchmark("online", scenario, version=2)
        rollout, hindsight = (frozen.planners[name].objective for name in ("rollout", "hindsight"))
        assert clearly_positive(rollout - hindsight)
        assert clearly_positive(frozen.best[: len(rollout)] - rollout)


@pytest.mark.parametrize("name", ["harvesting", *SIMULATORS])
def test_a_declared_model_has_its_scenarios_and_shifts_with_their_reference(name):
    problem = mec_gym.get_problem(name)
    sets = [mec_gym.load_benchmark(name, scenario, version=2) for scenario in problem.presets]
    sets += [mec_gym.load_benchmark(name, version=2, shift=s) for s in benchmark.shifts_of(name)]
    assert len(sets) >= len(problem.presets) + 2
    assert {frozen.reference for frozen in sets} == {"dp" if name == "harvesting" else "bound"}
    assert all(np.isfinite(frozen.best).all() for frozen in sets)
    if name != "harvesting":  # whose stored instance shows the same, far sooner
        again = problem.solve(sets[0].instances[:1], "bound").objective
        np.testing.assert_allclose([again, again], [sets[0].best[:1], sets[0].bound[:1]], rtol=1e-3)
    with pytest.raises(mec_gym.InputError, match="version 2"):
        mec_gym.load_benchmark(name)


def test_no_published_set_ever_changes():
    digests = json.loads((SAMPLES / "benchmark-digests.json").read_text())
    digests |= json.loads((SAMPLES / "benchmark-digests-2.json").read_text())
    files = {
        p.relative_to(benchmark.FOLDER).as_posix(): p for p in benchmark.FOLDER.glob("v*/*.json")
    }
    assert {name: zlib.crc32(p.read_text().encode()) for name, p in files.items()} == digests
