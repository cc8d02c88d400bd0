"""`multicell`: the largest offloading utility across interfering cells (Tran and Pompili, 2017)."""

import math
from collections.abc import Callable

import numpy as np

from mec_gym.api.problem import Problem
from mec_gym.core.choices import Choices
from mec_gym.core.model import Variable
from mec_gym.core.scenario import Scenario
from mec_gym.core.solver import Effort, Proposal, Solver
from mec_gym.kernels.arrays import Array, Decision, Outcomes
from mec_gym.problems.multicell import (
    anneal,
    check,
    episode,
    generator,
    hybrid,
    model,
    nearby,
    search,
    solvers,
    viewer,
)


class MultiCell(Problem[model.Instance]):
    name = "multicell"
    title = "system utility"
    unit = ""
    maximise = True
    loss_limit = math.inf
    trusted = True
    instance_type = model.Instance
    choices = Choices.assignment("users", to=("servers", "subbands"), declines=True, exclusive=True)
    variables = {
        "server": Variable(model.USERS, "servers", low=-1),
        "subband": Variable(model.USERS, "subbands", low=-1),
        "power_w": Variable(model.USERS),
        "cpu_hz": Variable(model.USERS),
    }
    episodes = episode.MultiCellEpisodes
    actions = {"hybrid": hybrid.HybridEpisodes, "nearby": nearby.NearbyEpisodes}
    true_interference = False
    further_scenarios = generator.FURTHER
    parameters = generator.PARAMETERS
    training_settings = {
        "network": {"sharpness": 10.0, "margin": 1.2},
        "axes": {"width": 48},
        "regret": {
            "steps": 800_000,
            "expert": "anneal",
            "budget": 0.1,
            "batch_size": 64,
            "passes": 0.5,
        },
        "reinforce": {"steps": 6_000_000},
        "sb3": {"gamma": 0.5},
    }
    presets = generator.PRESETS
    algorithms = {
        "hjtora": Solver(solvers.hjtora, threads_from=50, takes_fixed=True),
        "dora": Solver(solvers.dora, threads_from=200),
        "gojra": Solver(solvers.gojra),
        "iojra": Solver(solvers.iojra),
        "all-local": Solver(solvers.all_local),
        "anneal": Solver(anneal.anneal, threads_from=16, usual=False),
        "exact": Solver(search.exact, threads_from=2, limits=search.EXACT_LIMITS, takes_fixed=True),
        "best": Solver(search.best, threads_from=2, takes_fixed=True),
    }
    notes = dict.fromkeys(
        generator.PRESETS,
        "Staying local scores 0. Rules that ignore interference can score far below that.",
    ) | {"hybrid": "Every row is scored under the interference of the powers that it really uses."}
    draw = staticmethod(generator.draw)
    complete = staticmethod(model.complete)
    audit = staticmethod(check.audit)
    picture = staticmethod(viewer.picture)

    def score(self, data: model.Instance, rows: Array, decision: Decision) -> Array:
        return model.score(data, rows, decision, self.true_interference)

    def outcomes(self, data: model.Instance, rows: Array, decision: Decision) -> Outcomes:
        return model.outcomes(data, rows, decision, self.true_interference)

    def shortcut(self) -> Callable[[model.Instance, Array, Array], Array] | None:
        return model.worth

    def refine(self, data: model.Instance, effort: Effort, proposal: Proposal) -> Proposal:
        return (
            hybrid.tune_powers(self, data, effort, proposal) if self.true_interference else proposal
        )

    def derive_sizes(self, sizes: dict[str, int]) -> dict[str, int]:
        return {"users": 1, "servers": 1} | sizes | {"xy": 2}

    def metrics(self, data: model.Instance, decision: Decision) -> dict[str, Array]:
        true = model.outcomes(data, np.arange(len(data.gain)), decision, True)
        return {
            "offloaded": (decision["server"] >= 0).mean(axis=1),
            "true_utility": true["utility"].sum(axis=1),
            "time_s": true["latency_s"].mean(axis=1),
            "energy_j": true["energy_j"].mean(axis=1),
        }

    def enlarge(self, scenario: Scenario, factor: int) -> dict[str, object]:
        # The paper adds sub-bands with the users, within the same band.
        return super().enlarge(scenario, factor) | {"subbands": factor * scenario["subbands"]}


PROBLEM = MultiCell()
