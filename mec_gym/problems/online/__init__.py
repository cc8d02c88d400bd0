"""`online`: the `multicell` network over time, with arrivals, queues and movement."""

import math

import numpy as np

from mec_gym.api.sequential import SimulatedProblem
from mec_gym.core.model import Variable
from mec_gym.core.scenario import Scenario
from mec_gym.core.sequential import replays
from mec_gym.errors import InputError, within
from mec_gym.kernels.arrays import Array, Decision
from mec_gym.problems.online import generator, log, model, routes, solvers, viewer
from mec_gym.problems.online.episode import OnlineEpisodes
from mec_gym.problems.online.world import most_tasks
from mec_gym.schema.limits import at_most

_MOST_TASKS = 10**9


class Online(SimulatedProblem[model.Instance]):
    name = "online"
    title = "cost of a day"
    unit = ""
    horizon_parameter = "horizon_s"
    loss_limit = math.inf
    trusted = True
    instance_type = model.Instance
    variables = {name: Variable(("tasks",)) for name in model.LOG} | {
        "user": Variable(("tasks",), "users", padded=True),
        "server": Variable(("tasks",), "servers", low=-1, padded=True),
        "subband": Variable(("tasks",), "subbands", low=-1, padded=True),
        "tasks": Variable(),
        "drops": Variable(),
    }
    hidden = (
        "day",
        "route_xy_m",
        "route_s",
        "route_present",
        "arrival_s",
        "arrival_user",
        "arrival_bits",
        "arrival_cycles",
    )
    episodes = OnlineEpisodes
    parameters = generator.PARAMETERS
    training_settings = {
        "network": {"width": 24, "depth": 1, "sharpness": 4.0, "margin": 3.0},
        "axes": {"width": 32},
        "reinforce": {
            "steps": 24_000_000,
            "instances": 64,
            "rollouts": 4,
            "batch_size": 2048,
            "learning_rate": 5e-3,
            "matrix_rate": 2.5e-3,
            "entropy": 0.0,
            "window": 80,  # a choice moves a whole day's cost far less than chance does
            "advantage": "plain",
            "checkpoints": 4,
            "validation_count": 128,
        },
        "policy-iteration": {
            "steps": 20_000_000,
            "width": 48,
            "margin": 2.0,
            "temperature": 0.25,
            "doubt": 0.6,
            "advantage": "plain",
            "batch_size": 1024,
            "validation_count": 64,
        },
        "imitation": {"instances": 4, "validation_count": 64},
        "sb3": {"gamma": 0.9, "validation_count": 32},
    }
    presets = generator.PRESETS
    algorithms = solvers.ALGORITHMS
    notes = dict.fromkeys(generator.PRESETS, "No optimum is known, and hjtora is myopic.") | {
        "priced": "priced is the baseline to beat.",
        "hindsight": "hindsight sees the future. It is a reference: no controller, and no bound.",
    }
    draw = staticmethod(generator.draw)
    score = staticmethod(log.score)
    derive_parameters = staticmethod(generator.cover_trace)
    unused = staticmethod(generator.unused)
    metrics = staticmethod(log.metrics)
    outcomes = staticmethod(log.outcomes)
    save_log = staticmethod(log.save_trace)
    picture = staticmethod(viewer.picture)

    def audit(self, data: model.Instance, decision: Decision) -> dict[str, Array]:
        servers, subbands = data.server_hz.shape[1], data.subbands[:, None]
        channel = decision["server"] * subbands + decision["subband"]
        actions = np.nan_to_num(np.where(decision["server"] >= 0, 1 + channel, 0))
        same = replays(self, data, actions.clip(0, servers * subbands).astype(np.int64), decision)
        return log.audit(data, decision) | {
            "the simulator gives this trace for these placements": same
        }

    def footprint(self, data: model.Instance) -> int:
        return super().footprint(data) + 3 * len(model.LOG) * most_tasks(data, np.arange(1))

    def derive_sizes(self, sizes: dict[str, int]) -> dict[str, int]:
        return sizes | {"xy": 2}

    def check_together(self, data: model.Instance) -> None:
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
        routes.check_fixes(data)
        for name in ("slot_s", "channel_s", "burst_factor"):  # or time would stand still
            with within(name):
                self.fields[name].check(getattr(data, name))
        peak = data.task_rate.sum(axis=1) * data.burst_factor * data.horizon_s
        at_most(
            "task_rate x users x burst_factor x horizon_s", int(peak.max(initial=0)), _MOST_TASKS
        )

    def enlarge(self, scenario: Scenario, factor: int) -> dict[str, object]:
        # More sub-bands of the same width, so that the load on each stays the same.
        band = {
            "subbands": factor * scenario["subbands"],
            "bandwidth_hz": scenario["bandwidth_hz"].times(factor),
        }
        return super().enlarge(scenario, factor) | band


PROBLEM = Online()
