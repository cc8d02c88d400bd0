"""`cooperative`: the least latency of tasks shared with helper devices (Xing et al., 2018)."""

import numpy as np

from mec_gym.api.problem import Problem
from mec_gym.core.choices import Choices
from mec_gym.core.model import Variable
from mec_gym.core.scenario import Scenario
from mec_gym.core.solver import Solver
from mec_gym.errors import InputError
from mec_gym.kernels.arrays import Array, Decision
from mec_gym.problems.cooperative import (
    check,
    completion,
    episode,
    generator,
    model,
    outcomes,
    search,
    solvers,
    viewer,
)


class Cooperative(Problem[model.Instance]):
    name = "cooperative"
    title = "latency"
    unit = "s"
    size_axis = "tasks"
    loss_limit = 100.0
    sub_axes = {"helpers": "nodes"}
    ordered_axes = ("nodes",)  # the helpers use the band in turn
    trusted = True
    instance_type = model.Instance
    choices = Choices.assignment("tasks", to=model.NODES)
    variables = {
        "node": Variable(model.TASKS, "nodes"),
        "offload_s": Variable(model.HELPERS),
        "download_s": Variable(model.HELPERS),
    }
    episodes = episode.CooperativeEpisodes
    parameters = generator.PARAMETERS
    training_settings = {
        "network": {"width": 72, "sharpness": 0.3},
        "axes": {"width": 48},
        "regret": {
            "steps": 450_000,
            "expert": "exact",
            "tolerance": 0.02,
            "learning_rate": 5e-3,
            "matrix_rate": 1e-2,
        },
        "reinforce": {"steps": 10_000_000, "batch_size": 2048, "matrix_rate": 5e-3, "entropy": 0.3},
    }
    presets = generator.PRESETS
    algorithms = {
        "relax-round": Solver(solvers.relax_round),
        "best-channel": Solver(solvers.best_channel),
        "fastest-helper": Solver(solvers.fastest_helper),
        "random-search": Solver(solvers.random_search, threads_from=2),
        "all-local": Solver(solvers.all_local),
        "exact": Solver(search.exact, threads_from=2, limits=search.EXACT_LIMITS, takes_fixed=True),
        "best": Solver(search.best, threads_from=2, takes_fixed=True),
    }
    draw = staticmethod(generator.draw)
    complete = staticmethod(completion.complete)
    score = staticmethod(model.score)
    audit = staticmethod(check.audit)
    outcomes = staticmethod(outcomes.outcomes)
    picture = staticmethod(viewer.picture)

    def derive_sizes(self, sizes: dict[str, int]) -> dict[str, int]:
        helpers = sizes.get("helpers", max(1, sizes.get("nodes", 2) - 1))
        if sizes.get("nodes", helpers + 1) != helpers + 1:
            raise InputError(
                f"cycles_per_bit, cpu_hz, kappa and energy_budget_j have an entry for each node, "
                f"the user first: {helpers + 1}, not {sizes['nodes']}, for the {helpers} helpers "
                "of offload_gain and download_gain"
            )
        return {"tasks": 1} | sizes | {"helpers": helpers, "nodes": helpers + 1}

    def metrics(self, data: model.Instance, decision: Decision) -> dict[str, Array]:
        return {"offloaded": (decision["node"] > 0).mean(axis=1)}

    def why_infeasible(self, data: model.Instance, choice: Array) -> str:
        input_bits, result_bits, cycles = (x[0] for x in model.node_sums(data, choice[None]))
        per_bit_j = np.log(2) * data.noise_w[0] / data.bandwidth_hz[0]
        least_j = data.kappa[0] * cycles * data.cpu_hz[0] ** 2
        least_j[0] += (per_bit_j * input_bits[1:] / data.offload_gain[0]).sum()
        least_j[1:] += per_bit_j * result_bits[1:] / data.download_gain[0]
        node = (least_j / data.energy_budget_j[0]).argmax()
        return (
            f"node {node} needs over {least_j[node]:.6g} J, "
            f"and its energy budget is {data.energy_budget_j[0, node]:.6g} J"
        )

    def enlarge(self, scenario: Scenario, factor: int) -> dict[str, object]:
        budget_j = scenario["energy_budget_j"].times(factor)
        return super().enlarge(scenario, factor) | {"energy_budget_j": budget_j}


PROBLEM = Cooperative()
