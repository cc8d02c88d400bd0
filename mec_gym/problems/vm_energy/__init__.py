"""`vm-energy`: the least device energy with interfering VMs (Liang et al., 2019)."""

from mec_gym.api.problem import Problem
from mec_gym.core.choices import Choices
from mec_gym.core.model import Variable
from mec_gym.core.scenario import Scenario
from mec_gym.core.solver import Solver
from mec_gym.kernels.arrays import Array, Decision
from mec_gym.problems.vm_energy import check, episode, generator, model, outcomes, search, solvers
from mec_gym.views.drawing import picture_frame


class VmEnergy(Problem[model.Instance]):
    name = "vm-energy"
    title = "device energy"
    unit = "J"
    loss_limit = 1000.0
    trusted = True
    instance_type = model.Instance
    choices = Choices.subset("users")
    variables = {"offload_bits": Variable(model.USERS), "compute_s": Variable()}
    episodes = episode.VmEnergyEpisodes
    parameters = generator.PARAMETERS
    training_settings = {
        "network": {"sharpness": 10.0},
        "regret": {
            "steps": 3_600_000,
            "width": 48,
            "depth": 4,
            "batch_size": 96,
            "tolerance": 0.01,
            "learning_rate": 5e-3,
            "matrix_rate": 1e-2,
        },
        "reinforce": {
            "matrix_rate": 1e-3,
            "entropy": 0.3,  # the untrained policy is nearly always right, and would stop exploring
        },
    }
    presets = generator.PRESETS
    algorithms = {
        "greedy": Solver(solvers.greedy, threads_from=2000),
        "all-offload": Solver(solvers.all_offload),
        "exact": Solver(
            search.exact, threads_from=8, limits={"users": search.EXACT_USERS}, takes_fixed=True
        ),
        "best": Solver(search.best, threads_from=8, takes_fixed=True),
    }
    notes = {
        "paper": "At the paper's settings every user must offload, so there is no set to choose "
        "and all rows agree. The hard scenario separates them."
    }
    draw = staticmethod(generator.draw)
    complete = staticmethod(model.complete)
    score = staticmethod(model.score)
    audit = staticmethod(check.audit)
    outcomes = staticmethod(outcomes.outcomes)
    picture = staticmethod(picture_frame)

    def metrics(self, data: model.Instance, decision: Decision) -> dict[str, Array]:
        return {"offloaded": (decision["offload_bits"] > 0).mean(axis=1)}

    def why_infeasible(self, data: model.Instance, choice: Array) -> str:
        least_s = model.least_deadline_s(data)[0]
        if least_s > data.deadline_s[0]:
            return f"no set meets the deadline; the least feasible one is {least_s:.6g} s"
        return f"this set of {choice.sum()} VMs cannot meet the deadline, though another can"

    def enlarge(self, scenario: Scenario, factor: int) -> dict[str, object]:
        # A wider band and a server that bears as many more VMs, or no instance would be feasible.
        larger = {name: scenario[name].times(factor) for name in ("uplink_bps", "downlink_bps")}
        larger["degradation"] = (1 + scenario["degradation"].values[0]) ** (1 / factor) - 1
        return super().enlarge(scenario, factor) | larger


PROBLEM = VmEnergy()
