"""Small declared models, which between them use every part of the interface."""

import contextlib
import runpy
from typing import Annotated, NamedTuple

import gymnasium as gym
import numpy as np
from gymnasium import spaces
from support import ROOT, registered

import mec_gym
from mec_gym import Controller, Field
from mec_gym.registry.registering import unregister


class Instance(NamedTuple):
    capacity_j: Annotated[np.ndarray, Field("J", ("users",))]
    sunlight_j: Annotated[np.ndarray, Field("J")]


class State(NamedTuple):
    battery_j: Annotated[np.ndarray, Field("J", ("users",), low=0)]


class Noise(NamedTuple):
    gain: Annotated[np.ndarray, Field("", ("users",), low=0)]
    harvest_j: Annotated[np.ndarray, Field("J", ("users",), low=0)]


class Sensors(mec_gym.SequentialProblem):
    """Continuous actions, and agents that do not interact."""

    name, title, unit, maximise = "sensors", "data sent", "bit", True
    instance_type, state_type, noise_type = Instance, State, Noise
    presets = {"small": {"users": 3, "horizon": 100, "capacity_j": "1 J", "sunlight_j": "0.2 J"}}
    agents = "users"
    hidden = ("harvest_j",)
    algorithms = {"spend-all": Controller(lambda data, state, noise: np.ones_like(state.battery_j))}

    def action_space(self, sizes):
        return gym.spaces.Box(0, 1, (sizes["users"],))

    def initial(self, data, draws):
        return State(data.capacity_j / 2)

    def noise(self, data, previous, draws):
        users = data.capacity_j.shape[1]
        sun_j = draws.uniform("sun", users) * data.sunlight_j[:, None]
        return Noise(draws.exponential("gain", users), sun_j)

    def step(self, data, state, noise, action):
        spent_j = action * state.battery_j
        left_j = np.minimum(state.battery_j - spent_j + noise.harvest_j, data.capacity_j)
        sent = np.log2(1 + 10 * spent_j * noise.gain)
        return State(left_j), {"objective": sent, "energy_j": spent_j}


class GriddedSensors(Sensors):
    name = "gridded"

    def grid(self, sizes):
        return {"battery_j": np.linspace(0, 1, 11)}

    def bound(self, data, noise, draws):
        return np.log2(1 + 10 * data.capacity_j[:, None] * noise.gain).sum(axis=(1, 2))


class Links(NamedTuple):
    load: Annotated[np.ndarray, Field("", ("users",))]
    budget_j: Annotated[np.ndarray, Field("J")]


class Backlog(NamedTuple):
    queue: Annotated[np.ndarray, Field("", ("users",), low=0, whole=True)]


class Traffic(NamedTuple):
    arrivals: Annotated[np.ndarray, Field("", ("users",), low=0, whole=True)]
    channel: Annotated[np.ndarray, Field("", ("users",), low=-100)]


def _drift(data, state, noise, debt, v):
    return (state.queue > 0) & (v * state.queue > debt)


class Queues(mec_gym.SequentialProblem):
    """Flags under a mask, a shared server, noise with a memory, a limit and an early end."""

    name, title, unit = "queues", "backlog", ""
    instance_type, state_type, noise_type = Links, Backlog, Traffic
    presets = {"busy": {"users": 3, "horizon": 40, "load": 0.7, "budget_j": "0.4 J"}}
    agents, hidden, limits = "users", ("arrivals",), {"energy_j": "budget_j"}
    algorithms = {
        "drift": Controller(
            _drift,
            memory=lambda data: np.zeros_like(data.load),
            update=lambda data, debt, outcomes, v: np.maximum(
                0, debt + outcomes["energy_j"] - data.budget_j[:, None]
            ),
            parameters={"v": [0.01, 0.1, 1, 10, 100]},
        ),
        "always": Controller(lambda data, state, noise: state.queue > 0),
        "never": Controller(lambda data, state, noise: np.zeros_like(state.queue)),
    }

    def action_space(self, sizes):
        return spaces.MultiBinary(sizes["users"])

    def mask(self, data, state, noise):
        return state.queue > 0

    def initial(self, data, draws):
        return Backlog(np.zeros(data.load.shape, int))

    def noise(self, data, previous, draws):
        users = data.load.shape[1]
        fresh = draws.normal("channel", users)
        channel = fresh if previous is None else 0.8 * previous.channel + 0.6 * fresh
        return Traffic(draws.poisson("arrivals", users, mean=data.load), channel)

    def step(self, data, state, noise, action):
        rate = (3 + 3 * (noise.channel > 0)) // np.maximum(1, action.sum(axis=1, keepdims=True))
        queue = np.maximum(0, state.queue - action * rate) + noise.arrivals
        outcomes = {"objective": queue, "energy_j": action, "done": queue.max(axis=1) > 20}
        return Backlog(queue), outcomes


class Mixed(Sensors):
    """A dict of actions with a mask on one part, and an observation of its own."""

    name = "mixed"
    algorithms = {
        "half": Controller(
            lambda data, state, noise: {
                "band": np.zeros(state.battery_j.shape, int),
                "share": np.full(state.battery_j.shape, 0.5),
            }
        )
    }

    def action_space(self, sizes):
        users = sizes["users"]
        return spaces.Dict(band=spaces.MultiDiscrete([3] * users), share=spaces.Box(0, 1, (users,)))

    def mask(self, data, state, noise):
        return {"band": np.arange(3) <= noise.gain[..., None] * 2}

    def observe(self, data, state, noise):
        return {"own": np.stack([state.battery_j, noise.gain], axis=2), "sun": data.sunlight_j}

    def step(self, data, state, noise, action):
        alone = (action["band"][:, :, None] == action["band"][:, None]).sum(axis=2) == 1
        return super().step(data, state, noise._replace(gain=noise.gain * alone), action["share"])


_OWN = {kind.name: kind for kind in (Sensors, GriddedSensors, Queues, Mixed)}
SIMULATORS = ("task-queues", "stable-queues", "power-control", "uav")
MODELS = (*_OWN, "migration", "harvesting")


@contextlib.contextmanager
def declared(name):
    """A model that is registered only for a while. Gives the problem and its environment's id."""
    with contextlib.ExitStack() as stack:
        if name == "migration":
            runpy.run_path(ROOT / "examples/migration.py")
            stack.callback(unregister, name)
        elif name in _OWN:
            stack.enter_context(registered(_OWN[name]()))
        yield mec_gym.get_problem(name), mec_gym.list_problems()[name][0]


def actions_of(log):
    """A log's actions, as `evaluate` takes them."""
    parts = {n.removeprefix("action."): v for n, v in log.items() if n.startswith("action")}
    return parts.get("action", parts)


# So small that a planner takes no time, and that tasks arrive within a few slots.
FEW = {
    "task-queues": {"users": 3, "servers": 2, "deadline": 3, "least_bits": 5e5, "most_bits": 2e6},
    "stable-queues": {"users": 2},
    "power-control": {"users": 2, "antennas": 2},
    "uav": {"users": 2},
}


@contextlib.contextmanager
def with_few_users(name):
    """A built-in simulator as a plug-in, whose default scenario is small."""
    kind = type(mec_gym.get_problem(name))
    presets = {"few": kind.presets["paper"] | FEW[name]}
    own = _SMALL.setdefault(
        name, type(kind.__name__, (kind,), {"name": f"small-{name}", "presets": presets})
    )
    with registered(own()):
        yield mec_gym.get_problem(own.name), mec_gym.list_problems()[own.name][0]


_SMALL = {}
