"""`vm-rate`: the largest sum offloading rate with interfering VMs (Liang et al., 2019)."""

import math

from mec_gym.api.problem import Problem
from mec_gym.core.choices import Choices
from mec_gym.core.model import Variable
from mec_gym.core.solver import Solver
from mec_gym.kernels.arrays import Array, Decision
from mec_gym.maths.virtual_machines import audit_frame
from mec_gym.problems.vm_rate import episode, generator, model, solvers
from mec_gym.views.drawing import picture_frame

_DINKELBACH = Solver(solvers.dinkelbach, threads_from=5000, takes_fixed=True)


class VmRate(Problem[model.Instance]):
    name = "vm-rate"
    title = "sum offloading rate"
    unit = "bit/s"
    maximise = True
    loss_limit = math.inf
    trusted = True
    instance_type = model.Instance
    choices = Choices.subset("users")
    variables = {"offload_bits": Variable(model.USERS), "compute_s": Variable()}
    episodes = episode.VmRateEpisodes
    training_settings = {
        "network": {"sharpness": 10.0},
        "regret": {"steps": 600_000},
        "reinforce": {
            "matrix_rate": 1e-3,
            "entropy": 0.3,  # the untrained policy is nearly always right, and would stop exploring
        },
    }
    presets = generator.PRESETS
    algorithms = {
        "dinkelbach": _DINKELBACH,
        "greedy": Solver(solvers.greedy),
        "all-offload": Solver(solvers.all_offload),
        "lp-rounding": Solver(solvers.lp_rounding, limits={"users": 2000}),
        "exact": _DINKELBACH,
        "best": _DINKELBACH,
    }
    notes = dict.fromkeys(generator.PRESETS, "Dinkelbach's method is exact: nothing can beat it.")
    complete = staticmethod(model.complete)
    score = staticmethod(model.score)
    audit = staticmethod(audit_frame)
    outcomes = staticmethod(model.outcomes)
    picture = staticmethod(picture_frame)

    def metrics(self, data: model.Instance, decision: Decision) -> dict[str, Array]:
        return {"offloaded": (decision["offload_bits"] > 0).mean(axis=1)}


PROBLEM = VmRate()
