"""Models that were first written with their own formulas give the same results on the parts."""

import json
import runpy

import numpy as np
import pytest
from support import ROOT

import mec_gym
from mec_gym.registry.registering import unregister

RECORDED = json.loads((ROOT / "tests/samples/ported_models.json").read_text())


@pytest.mark.parametrize("name", RECORDED)
def test_the_same_results(name):
    runpy.run_path(ROOT / f"examples/models/{name}.py")
    try:
        problem = mec_gym.get_problem(name)
        for solver, objective in RECORDED[name].items():
            played = problem.solve(problem.generate(3), solver)
            np.testing.assert_allclose(played.objective, objective, 1e-9)
    finally:
        unregister(name)
