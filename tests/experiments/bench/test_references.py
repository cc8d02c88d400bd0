import numpy as np
import pytest
from support import run_cli, small_batches

import mec_gym
from mec_experiments.bench import reference

MAKESPAN = mec_gym.get_problem("makespan")
VM_RATE = mec_gym.get_problem("vm-rate")
MULTICELL = mec_gym.get_problem("multicell")


def test_the_benchmarks_agree_with_their_references_and_refuse_to_disagree(monkeypatch):
    from mec_experiments.bench import solvers

    monkeypatch.setattr(solvers, "_INSTANCES", 3)
    monkeypatch.setattr(solvers, "_ASSIGNMENTS", 5)
    assert "hjtora" in run_cli("bench", "--only", "solvers", "--repeats", 1).out
    monkeypatch.setattr(solvers, "_ALGORITHMS", [("vm-rate", lambda inst, i: 1.0)])
    with pytest.raises(RuntimeError, match="differ"):
        solvers.solver_table(1)


@pytest.mark.parametrize("plain", [reference.johnson, reference.dinkelbach, reference.hjtora])
def test_experts_agree_with_their_plain_numpy_versions(plain):
    problem = next(p for p in (MAKESPAN, VM_RATE, MULTICELL) if p.expert == plain.__name__)
    for instances in [
        *small_batches(problem.name, 12),
        problem.generate(4),
        problem.generate(2, "hard"),
    ]:
        expected = [plain(instances.data, i) for i in range(len(instances))]
        np.testing.assert_allclose(problem.solve(instances).objective, expected, rtol=2e-6)
