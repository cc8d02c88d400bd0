"""`makespan`: the least completion time of divisible tasks (Kobayashi and Adachi, 2019)."""

import math

from mec_gym.api.problem import Problem
from mec_gym.core.choices import Choices
from mec_gym.core.model import Variable
from mec_gym.core.solver import Solver
from mec_gym.kernels.arrays import Array, Decision
from mec_gym.problems.makespan import (
    check,
    episode,
    generator,
    model,
    outcomes,
    search,
    solvers,
    viewer,
)


class Makespan(Problem[model.Instance]):
    name = "makespan"
    title = "completion time"
    unit = "s"
    loss_limit = math.inf
    trusted = True
    instance_type = model.Instance
    choices = Choices.order("users")
    variables = {"order": Variable(model.USERS, "users"), "offload_bits": Variable(model.USERS)}
    episodes = episode.MakespanEpisodes
    actions = {"continuous": episode.SplitEpisodes}
    parameters = generator.PARAMETERS
    training_settings = {
        "regret": {"steps": 1_000_000},
    }
    presets = generator.PRESETS
    algorithms = {
        "johnson": Solver(solvers.johnson, threads_from=500, takes_fixed=True),
        "bisection": Solver(solvers.bisection, threads_from=500),
        "bisection-pipelined": Solver(solvers.bisection_pipelined, threads_from=500),
        "all-local": Solver(solvers.all_local),
        "all-offload": Solver(solvers.all_offload),
        "all-offload-johnson": Solver(solvers.all_offload_johnson),
        "exact": Solver(
            search.exact, threads_from=2, limits={"users": search.EXACT_USERS}, takes_fixed=True
        ),
        "best": Solver(search.best, threads_from=2, takes_fixed=True),
    }
    notes = {
        "paper": "At the paper's settings the order hardly matters: every order gets the best "
        "split, so a policy cannot be expected to beat random. The hard scenario separates them.",
        "bisection": "bisection alone is scored with all stages in series, which is how the "
        "paper's figures come out. bisection-pipelined is the same decision under the common "
        "scorer.",
    }
    draw = staticmethod(generator.draw)
    complete = staticmethod(model.complete)
    score = staticmethod(model.score)
    audit = staticmethod(check.audit)
    outcomes = staticmethod(outcomes.outcomes)
    picture = staticmethod(viewer.picture)

    def metrics(self, data: model.Instance, decision: Decision) -> dict[str, Array]:
        return {"offloaded": (decision["offload_bits"] > 0).mean(axis=1)}


PROBLEM = Makespan()
