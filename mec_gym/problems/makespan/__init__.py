"""`makespan`: the least completion time of divisible tasks (Kobayashi and Adachi, 2019)."""

import math

from mec_gym.core.problem import Problem
from mec_gym.core.solver import Solver
from mec_gym.kernels.arrays import Array, Decision
from mec_gym.problems.makespan import check, episode, generator, model, search, solvers, viewer


class Makespan(Problem):
    name = "makespan"
    title = "completion time"
    unit = "s"
    loss_limit = math.inf
    instance_type = model.Instance
    episodes = episode.MakespanEpisodes
    continuous_episodes = episode.SplitEpisodes
    parameters = generator.PARAMETERS
    presets = generator.PRESETS
    algorithms = {
        "johnson": Solver(solvers.johnson, threads_from=500),
        "bisection": Solver(solvers.bisection, threads_from=500),
        "all-local": Solver(solvers.all_local),
        "all-offload": Solver(solvers.all_offload),
        "all-offload-johnson": Solver(solvers.all_offload_johnson),
        "exact": Solver(search.exact, threads_from=2, limits={"users": search.EXACT_USERS}),
        "best": Solver(search.best, threads_from=2),
    }
    notes = {
        "paper": "At the paper's settings the order hardly matters: every order gets the best "
        "split, so a policy cannot be expected to beat random. The hard scenario separates them."
    }
    draw = staticmethod(generator.draw)
    complete = staticmethod(model.complete)
    score = staticmethod(model.score)
    audit = staticmethod(check.audit)
    picture = staticmethod(viewer.picture)

    def metrics(self, data: model.Instance, decision: Decision) -> dict[str, Array]:
        return {"offloaded": (decision["offload_bits"] > 0).mean(axis=1)}


PROBLEM = Makespan()
