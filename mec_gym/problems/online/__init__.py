"""`online`: the `multicell` network over time, with arrivals, queues and movement."""

import functools
import math
from typing import Any

import numpy as np

from mec_gym.core.problem import Problem
from mec_gym.core.rollout import play
from mec_gym.core.scenario import Scenario
from mec_gym.core.solver import Effort, Proposal, Solver
from mec_gym.errors import InputError
from mec_gym.kernels.arrays import Array, Decision
from mec_gym.problems.online import generator, model, rules, trace, viewer
from mec_gym.problems.online.episode import OnlineEpisodes
from mec_gym.schema.limits import at_most

_MOST_TASKS = 10**9


def _follow(rule: int | None, inst: model.Instance, effort: Effort) -> Proposal:
    """Play whole days by a rule, or all locally."""
    rows = np.arange(len(inst.day))
    episodes = OnlineEpisodes(PROBLEM, inst, len(rows), True)
    return play(
        episodes,
        rows,
        lambda _: np.zeros_like(rows) if rule is None else episodes.rule_actions(rule),
    )


def _solver(rule: int | None) -> Solver:
    return Solver(functools.partial(_follow, rule), threads_from=32)


class Online(Problem):
    name = "online"
    title = "cost of a day"
    unit = ""
    reference = "priced"
    loss_limit = math.inf
    instance_type = model.Instance
    episodes = OnlineEpisodes
    parameters = generator.PARAMETERS
    presets = generator.PRESETS
    algorithms = {
        "hjtora": _solver(rules.HJTORA),
        "priced": _solver(rules.PRICED),
        "lyapunov": _solver(rules.LYAPUNOV),
        "all-local": _solver(None),
        "nearest": _solver(rules.NEAREST),
    }
    notes = dict.fromkeys(
        generator.PRESETS, "No optimum is known. hjtora is myopic; priced is the baseline to beat."
    )
    draw = staticmethod(generator.draw)
    score = staticmethod(trace.score)
    audit = staticmethod(trace.audit)
    metrics = staticmethod(trace.metrics)
    picture = staticmethod(viewer.picture)

    def complete(self, data: model.Instance, rows: Array, choice: Array) -> Decision:
        raise InputError("online has no choice to complete: a day is played one task at a time")

    def settle_sizes(self, sizes: dict[str, int]) -> dict[str, int]:
        return sizes | {"xy": 2}

    def validate(self, data: model.Instance) -> None:
        super().validate(data)
        users = data.local_hz.shape[1]
        if (data.arrival_user >= users).any():
            raise InputError(
                f"arrivals: user {data.arrival_user.max()} does not exist; users count from 0 to "
                f"{users - 1}, so raise `users` or renumber them"
            )
        if np.isnan([data.arrival_s, data.arrival_bits, data.arrival_cycles]).any():
            raise InputError("arrival_s, arrival_user, arrival_bits and arrival_cycles go together")
        if (np.diff(data.arrival_s) < 0).any():
            raise InputError("arrival_s: the times must not fall")
        peak = data.task_rate.sum(axis=1) * data.burst_factor * data.horizon_s
        at_most("task_rate x users x burst_factor x horizon_s", int(peak.max()), _MOST_TASKS)

    def enlarge(self, scenario: Scenario, factor: int) -> dict[str, Any]:
        # More sub-bands of the same width, so that the load on each stays the same.
        band = {
            "subbands": factor * scenario["subbands"],
            "bandwidth_hz": scenario["bandwidth_hz"].times(factor),
        }
        return super().enlarge(scenario, factor) | band


PROBLEM = Online()
