"""`multicell`: the largest offloading utility across interfering cells (Tran and Pompili, 2017)."""

import math
from typing import Any

import numpy as np

from mec_gym.core.problem import Problem
from mec_gym.core.scenario import Scenario
from mec_gym.core.solver import Solver
from mec_gym.kernels.arrays import Array, Decision
from mec_gym.problems.multicell import check, episode, generator, model, search, solvers, viewer


class MultiCell(Problem):
    name = "multicell"
    title = "system utility"
    unit = ""
    maximise = True
    loss_limit = math.inf
    instance_type = model.Instance
    episodes = episode.MultiCellEpisodes
    parameters = generator.PARAMETERS
    presets = generator.PRESETS
    algorithms = {
        "hjtora": Solver(solvers.hjtora, threads_from=50),
        "dora": Solver(solvers.dora, threads_from=200),
        "gojra": Solver(solvers.gojra),
        "iojra": Solver(solvers.iojra),
        "all-local": Solver(solvers.all_local),
        "exact": Solver(search.exact, threads_from=2, limits=search.EXACT_LIMITS),
        "best": Solver(search.best, threads_from=2),
    }
    notes = dict.fromkeys(
        generator.PRESETS,
        "Staying local scores 0. Rules that ignore interference can score far below that.",
    )
    draw = staticmethod(generator.draw)
    complete = staticmethod(model.complete)
    score = staticmethod(model.score)
    audit = staticmethod(check.audit)
    picture = staticmethod(viewer.picture)

    def settle_sizes(self, sizes: dict[str, int]) -> dict[str, int]:
        return {"users": 1, "servers": 1} | sizes | {"xy": 2}

    def metrics(self, data: model.Instance, decision: Decision) -> dict[str, Array]:
        utility, time_s, energy_j = model.user_costs(
            data, np.arange(len(data.gain)), decision, True
        )
        return {
            "offloaded": (decision["server"] >= 0).mean(axis=1),
            "true_utility": utility.sum(axis=1),
            "time_s": time_s.mean(axis=1),
            "energy_j": energy_j.mean(axis=1),
        }

    def enlarge(self, scenario: Scenario, factor: int) -> dict[str, Any]:
        # The paper adds sub-bands with the users, within the same band.
        return super().enlarge(scenario, factor) | {"subbands": factor * scenario["subbands"]}


PROBLEM = MultiCell()
