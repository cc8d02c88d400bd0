"""`wireless-powered`: the largest computation rate of charged devices (Bi and Zhang, 2018)."""

import math
from pathlib import Path

from mec_gym.api.problem import Problem
from mec_gym.core.choices import Choices
from mec_gym.core.model import Reading, Variable
from mec_gym.core.solver import Solver
from mec_gym.kernels.arrays import Array, Decision
from mec_gym.problems.wireless_powered import (
    check,
    completion,
    episode,
    generator,
    matlab,
    model,
    search,
    solvers,
    viewer,
)


class WirelessPowered(Problem[model.Instance]):
    name = "wireless-powered"
    title = "weighted sum rate"
    unit = "bit/s"
    maximise = True
    loss_limit = math.inf
    trusted = True
    instance_type = model.Instance
    choices = Choices.subset("users")
    variables = {
        "offload": Variable(model.USERS),
        "harvest_share": Variable(),
        "offload_share": Variable(model.USERS),
    }
    episodes = episode.WirelessPoweredEpisodes
    parameters = generator.PARAMETERS
    training_settings = {
        "network": {"sharpness": 10.0},
        "regret": {"steps": 700_000, "tolerance": 0.001},
    }
    presets = generator.PRESETS
    algorithms = {
        "coordinate-descent": Solver(
            solvers.coordinate_descent, threads_from=200, takes_fixed=True
        ),
        "prefix": Solver(solvers.prefix, threads_from=500),
        "all-local": Solver(solvers.all_local),
        "all-offload": Solver(solvers.all_offload),
        "exact": Solver(
            search.exact, threads_from=50, limits=search.EXACT_LIMITS, takes_fixed=True
        ),
        "best": Solver(search.best, threads_from=50, takes_fixed=True),
    }
    notes = {"paper": "This scenario is easy: the rule `prefix` all but reaches the optimum."}
    draw = staticmethod(generator.draw)
    complete = staticmethod(completion.complete)
    score = staticmethod(model.score)
    audit = staticmethod(check.audit)
    outcomes = staticmethod(model.outcomes)
    picture = staticmethod(viewer.picture)

    formats = ("DROO's MAT files",)

    def reads(self, source: object) -> bool:
        return isinstance(source, Path) and source.suffix.lower() == ".mat"

    def read(self, source: Path) -> Reading:
        return matlab.read_gains(source)

    def metrics(self, data: model.Instance, decision: Decision) -> dict[str, Array]:
        return {
            "offloaded": (decision["offload"] > 0).mean(axis=1),
            "harvest_share": decision["harvest_share"],
        }


PROBLEM = WirelessPowered()
