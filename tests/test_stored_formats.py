"""Files that a release wrote must open in every later one. The samples are never rewritten."""

import json
import shutil

import numpy as np
import pytest
from support import PROBLEMS, SAMPLES, changed

import mec_agents
import mec_experiments
import mec_gym
from mec_experiments.sweeps.plan import read_sweep
from mec_gym.benchmark import sets as benchmark

EXPECTED = json.loads((SAMPLES / "expected.json").read_text())


@pytest.mark.parametrize("name", PROBLEMS)
def test_instances(name):
    instance = mec_gym.load_instance(SAMPLES / f"instance-1-{name}.json")
    assert mec_gym.get_problem(name).solve(instance).objective[0] == pytest.approx(
        EXPECTED[name], rel=1e-6
    )


def test_scenario_and_sweep():
    instances = mec_gym.get_problem("vm-rate").generate(1, SAMPLES / "scenario-1.toml")
    assert (instances.sizes, instances.deadline_s[0], instances.weight[0].tolist()) == (
        {"users": 3},
        0.05,
        [1, 2, 3],
    )
    cells = read_sweep(SAMPLES / "sweep-1.yaml")
    assert [(cell.algorithm, cell.seed, cell.settings) for cell in cells] == [
        ("dinkelbach", 0, {}),
        ("a2c", 4, {"steps": 100}),
    ]
    assert cells[0].overrides["degradation"] == "0.3"


@pytest.mark.parametrize("algo", ["reinforce", "maskable-ppo"])
def test_runs_score_as_they_did_and_resume(tmp_path, algo):
    run = shutil.copytree(SAMPLES / f"run-1-{algo}", tmp_path / "run")
    policy = mec_agents.load_policy(run)
    instances = mec_gym.get_problem("vm-rate").generate(20, "hard", users=6)
    assert mec_agents.run_policy(policy, instances).objective.mean() == pytest.approx(
        EXPECTED[algo]
    )
    assert policy.stored.config.as_document() == json.loads((run / "config.json").read_text())
    assert mec_agents.resume(run, steps=3000, progress=False)[-1]["steps"] >= 3000


def test_results(tmp_path):
    results = mec_experiments.load_results(SAMPLES / "results-1.json")
    assert [line["gap"] for line in results.summary()] == pytest.approx(EXPECTED["gaps"])
    assert "Learning curves" in mec_experiments.write_report(results, tmp_path).read_text()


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
