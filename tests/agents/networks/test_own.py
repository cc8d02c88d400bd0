"""A user's network in our learners."""

import csv
import json
import sys

import numpy as np
import pytest
import torch
from support import SAMPLES, clearly_positive, refusal, run_cli

import mec_agents
import mec_gym
from mec_experiments import compare, write_report
from mec_gym import InputError

SOURCE = """
import torch

class Rows(torch.nn.Module):
    def __init__(self, layout):
        super().__init__()
        self.width = len(layout.features)
        self.score = torch.nn.Sequential(
            torch.nn.Linear(self.width, 16), torch.nn.Tanh(), torch.nn.Linear(16, 1)
        )

    def forward(self, observation, mask):
        rows = observation[:, : mask.shape[1] * self.width].unflatten(1, (-1, self.width))
        return self.score(rows)[..., 0]
"""
SETTINGS = {"steps": 4000, "checkpoints": 2, "validation_count": 16}


@pytest.fixture
def module(tmp_path, monkeypatch):
    (tmp_path / "my_networks.py").write_text(SOURCE)
    monkeypatch.syspath_prepend(tmp_path)
    yield "my_networks:Rows"
    sys.modules.pop("my_networks", None)


@pytest.mark.parametrize("algo", ["imitation", "regret", "reinforce"])
def test_it_learns_on_a_range_of_sizes_resumes_and_has_its_rows(tmp_path, module, algo):
    out, options = tmp_path / "run", {"scenario": "hard", "progress": False}
    settings, sizes = SETTINGS | {"instances": 64}, {"users": "uniform(4, 7)"}
    mec_agents.train(
        "makespan", out, overrides=sizes, algo=algo, network=module, settings=settings, **options
    )
    assert mec_agents.resume(out, steps=8000, progress=False)[-1]["steps"] >= 8000
    results = compare(
        "makespan", {"own": out}, overrides={"users": 9}, solvers=[], samples=1, **options
    )
    assert clearly_positive(results.row("untrained").objective[0] - results.row("own").objective[0])
    assert len(results.row("own").curves[0]) > 2


def test_opening_a_run_imports_nothing_unless_it_is_trusted(module):
    path = SAMPLES / "weights-4-own-network.safetensors"
    assert "--trust" in refusal(run_cli("compare", "makespan", "--policy", path, "--count", 2))
    assert "my_networks" not in sys.modules
    policy = mec_agents.load_policy(path, trust=True)
    assert policy.stored.config.as_document()["format"] == 4
    played = mec_agents.run_policy(policy, mec_gym.get_problem("makespan").generate(20, "hard"))
    expected = json.loads((SAMPLES / "expected-6.json").read_text())["own-network"]
    assert played.objective.mean() == pytest.approx(expected)


def test_a_wrong_shape_is_named(tmp_path):
    class Narrow(torch.nn.Module):
        def __init__(self, observation_space):
            super().__init__()
            self.score = torch.nn.Linear(observation_space.shape[0], 2)

        def forward(self, observation):
            return self.score(observation)

    with pytest.raises(InputError, match=r"Narrow gave the shape .* a score for each action"):
        mec_agents.train("makespan", tmp_path, network=Narrow, progress=False)


def test_a_report_shows_where_a_policy_loses(tmp_path):
    policies = {"first": lambda observation, mask: mask.argmax()}
    results = compare(
        "makespan", policies, scenario="hard", overrides={"users": 5}, solvers=["exact"], count=6
    )
    page = write_report(results, tmp_path).read_text()
    lines = list(csv.DictReader((tmp_path / "figures/regret_by_step.csv").read_text().splitlines()))
    gaps = results.gaps(results.row("first"), results.row("exact").objective[0])
    assert sum(float(line["mean_regret_percent"]) for line in lines) / 100 == pytest.approx(
        np.mean(gaps), rel=1e-4
    )
    assert "user 0 next" in page
