"""`flowshop-energy`: the least energy of whole tasks under one deadline (Guo et al., 2017)."""

from mec_gym.api.problem import Problem
from mec_gym.core.choices import Choices
from mec_gym.core.model import Variable
from mec_gym.core.scenario import Scenario
from mec_gym.core.solver import Solver
from mec_gym.kernels.arrays import Array, Decision
from mec_gym.problems.flowshop_energy import (
    check,
    completion,
    episode,
    generator,
    model,
    outcomes,
    search,
    solvers,
    times_episode,
    viewer,
)


class FlowShopEnergy(Problem[model.Instance]):
    name = "flowshop-energy"
    title = "weighted energy"
    unit = "J"
    loss_limit = 1e6
    trusted = True
    instance_type = model.Instance
    choices = Choices.order("users")
    variables = {
        "order": Variable(model.USERS, "users"),
        "upload_s": Variable(model.USERS),
        "download_s": Variable(model.USERS),
    }
    gap_title = "radio energy"
    episodes = episode.FlowShopEpisodes
    actions = {"continuous": times_episode.TimesEpisodes}
    parameters = generator.PARAMETERS
    training_settings = {
        "regret": {
            "steps": 800_000,
            "budget": 0.1,  # at 0.01 the search does not get beyond Johnson's order
        },
    }
    presets = generator.PRESETS
    algorithms = {
        "johnson": Solver(solvers.johnson, threads_from=100, takes_fixed=True),
        "johnson-order": Solver(solvers.johnson_order_only, threads_from=100, takes_fixed=True),
        "equal-time": Solver(solvers.equal_time),
        "optimal-time": Solver(solvers.optimal_time, threads_from=500),
        "size-time": Solver(solvers.size_time, threads_from=500),
        "exact": Solver(
            search.exact, threads_from=2, limits={"users": search.EXACT_USERS}, takes_fixed=True
        ),
        "best": Solver(search.best, threads_from=2, takes_fixed=True),
    }
    notes = {
        "paper": "At the paper's settings almost every order "
        "is optimal, so a policy cannot be expected to beat random.",
        "hard": "Gaps have a heavy tail: see the median. They depend steeply on the server's load.",
        "johnson": "johnson sets its own times. johnson-order gives its order the best times, "
        "as every policy's order gets.",
    }
    draw = staticmethod(generator.draw)
    complete = staticmethod(completion.complete)
    score = staticmethod(model.score)
    audit = staticmethod(check.audit)
    offset = staticmethod(model.server_j)
    outcomes = staticmethod(outcomes.outcomes)
    picture = staticmethod(viewer.picture)

    def metrics(self, data: model.Instance, decision: Decision) -> dict[str, Array]:
        return {"offloaded": (decision["upload_s"] > 0).mean(axis=1)}

    def why_infeasible(self, data: model.Instance, choice: Array) -> str:
        busy_s, deadline_s = data.cycles.sum() / data.server_hz[0], data.deadline_s[0]
        if busy_s >= deadline_s:
            return f"the server alone needs {busy_s:.6g} s, and the deadline is {deadline_s:.6g} s"
        return "the transfers are so short that their energy overflows"

    def enlarge(self, scenario: Scenario, factor: int) -> dict[str, object]:
        # A server of fixed speed needs a longer frame; one with a fixed load speeds up by itself.
        longer = (
            {} if scenario["server_load"] else {"deadline_s": scenario["deadline_s"].times(factor)}
        )
        return super().enlarge(scenario, factor) | longer


PROBLEM = FlowShopEnergy()
