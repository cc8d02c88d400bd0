"""`task-graph`: the earliest end of an application of dependent tasks (Wang et al., 2022)."""

import math
from typing import Any

from mec_gym.api.problem import Problem
from mec_gym.core.choices import Choices
from mec_gym.core.model import Reading, Variable
from mec_gym.core.solver import Solver
from mec_gym.errors import InputError
from mec_gym.kernels.arrays import Array, Decision
from mec_gym.problems.task_graph import (
    check,
    episode,
    generator,
    graph,
    model,
    readers,
    schedule,
    search,
    solvers,
    viewer,
)


class TaskGraph(Problem[model.Instance]):
    name = "task-graph"
    title = "latency"
    unit = "s"
    size_axis = "tasks"
    loss_limit = math.inf
    trusted = True
    instance_type = model.Instance
    choices = Choices.assignment("tasks", to=model.SERVERS, declines=True, first=1)
    variables = {
        "node": Variable(model.TASKS, "servers", first=1),
        **dict.fromkeys(model.STARTS, Variable(model.TASKS)),
    }
    episodes = episode.TaskGraphEpisodes
    formats = ("DOT", "Pegasus DAX", "WfFormat", "STG")
    parameters = generator.PARAMETERS
    training_settings = {
        "axes": {"width": 48},
        "regret": {"steps": 1_400_000, "budget": 0.003, "batch_size": 32, "passes": 0.15},
    }
    presets = generator.PRESETS
    algorithms = {
        "heft": Solver(solvers.heft, takes_fixed=True),
        "round-robin": Solver(solvers.round_robin),
        "all-local": Solver(solvers.all_local),
        "all-offload": Solver(solvers.all_offload),
        "exact": Solver(search.exact, threads_from=2, refusal=search.refusal, takes_fixed=True),
        "best": Solver(search.best, threads_from=2, takes_fixed=True),
    }
    draw = staticmethod(generator.draw)
    complete = staticmethod(schedule.complete)
    score = staticmethod(model.score)
    audit = staticmethod(check.audit)
    outcomes = staticmethod(model.outcomes)
    check_together = staticmethod(graph.check_edges)
    picture = staticmethod(viewer.picture)

    def reads(self, source: object) -> bool:
        return readers.reader_for(source) is not None

    def read(self, source: Any) -> Reading:
        return (readers.reader_for(source) or readers.read_dot)(source)

    def derive_sizes(self, sizes: dict[str, int]) -> dict[str, int]:
        if sizes.get("ends", 2) != 2:
            raise InputError("edges: each is a pair of a parent and a child")
        return {"tasks": 1, "servers": 1} | sizes | {"ends": 2}

    def metrics(self, data: model.Instance, decision: Decision) -> dict[str, Array]:
        return {"offloaded": (decision["node"] > 0).mean(axis=1)}


PROBLEM = TaskGraph()
