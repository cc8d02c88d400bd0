"""Random models of two or three agents, whose joint optimum is found without the frame."""

import itertools
from typing import Annotated, NamedTuple

import numpy as np
from gymnasium import spaces
from scipy import optimize, sparse

import mec_gym
from mec_gym import Controller, Field

U = ("users",)
ENERGY = np.array([0.0, 1.0, 0.6])  # by action: wait, compute, send
LONGEST, SLOTS = 2, 6


class Instance(NamedTuple):
    channels: Annotated[np.ndarray, Field(low=0, whole=True)]
    band: Annotated[np.ndarray, Field(low=0)]
    weight: Annotated[np.ndarray, Field("", U)]
    chance: Annotated[np.ndarray, Field("", U, high=1)]
    budget: Annotated[np.ndarray, Field("", U)]
    price: Annotated[np.ndarray, Field(low=0)]


class State(NamedTuple):
    queue: Annotated[np.ndarray, Field("", U, low=0, whole=True)]


class Noise(NamedTuple):
    good: Annotated[np.ndarray, Field("", U, low=0, whole=True)]
    arrivals: Annotated[np.ndarray, Field("", U, low=0, whole=True)]
    luck: Annotated[np.ndarray, Field("", U, low=0, whole=True)]


class Band(mec_gym.SequentialProblem):
    """The senders split a band equally."""

    name, title, unit = "small", "cost", ""
    instance_type, state_type, noise_type = Instance, State, Noise
    agents, hidden, shared = "users", ("arrivals", "luck"), ("band",)
    presets = {
        "usual": {
            **{"users": 2, "horizon": SLOTS, "channels": 1, "band": 1.6, "weight": 1},
            **{"chance": 0.5, "budget": 0.3, "price": 1},
        }
    }
    algorithms = {"send": Controller(lambda data, state, noise: 2 * (state.queue > 0))}

    def action_space(self, sizes):
        return spaces.MultiDiscrete([3] * sizes["users"])

    def grid(self, sizes):
        return State(np.arange(LONGEST + 1))

    def initial(self, data, draws):
        return State(np.ones(data.weight.shape, int))

    def noise(self, data, previous, draws):
        users = draws.sizes["users"]
        arrivals = 2 * (draws.uniform("arrivals", users) < data.chance)
        return Noise(draws.integers("good", 2, users), arrivals, draws.integers("luck", 2, users))

    def sent(self, data, noise, asks):
        share = data.band[:, None] / np.maximum(1, asks.sum(1, keepdims=True))
        return asks * np.floor(share * (1 + noise.good)).astype(int)

    def step(self, data, state, noise, action):
        left = np.maximum(state.queue - (action == 1) - self.sent(data, noise, action == 2), 0)
        kept = np.minimum(left + noise.arrivals, LONGEST)
        cost = data.weight * (kept + 2 * (left + noise.arrivals - kept))
        cost = cost + data.price[:, None] * ENERGY[action]
        return State(kept), {"objective": self.valued(cost), "energy": ENERGY[action]}

    def valued(self, cost):
        return cost


class Lottery(Band):
    """Hidden noise decides which senders get a channel."""

    shared = ("channels",)

    def sent(self, data, noise, asks):
        rank = np.argsort(np.argsort(-(asks * (1 + noise.luck)), 1, kind="stable"), 1)
        return asks * (rank < data.channels[:, None]) * (1 + noise.good)


class Earning(Lottery):
    maximise = True

    def valued(self, cost):
        return 8 - cost


class Limited(Band):
    limits = {"energy": "budget"}


def parameters(kind, seed):
    random = np.random.default_rng(seed)
    users = 2 if kind.limits else int(random.integers(2, 4))
    return {
        "users": users,
        "band": random.uniform(1, 2.5),
        "weight": random.uniform(0.5, 2, users).tolist(),
        "chance": (random.integers(2, 7, users) / 8).tolist(),
        "budget": random.uniform(0.25, 0.5, users).tolist(),
        "price": 0.1 if kind.limits else random.uniform(0.3, 2),
    }


def _joint(problem, data):
    """By state, seen noise and action: the mean loss, the energy, and the chance of each state."""
    users = data.weight.shape[1]
    states, seen, actions, hidden = (
        np.array(list(itertools.product(range(n), repeat=k * users)))
        for n, k in ((LONGEST + 1, 1), (2, 1), (3, 1), (2, 2))
    )
    shape = tuple(map(len, (states, seen, actions, hidden)))
    s, z, a, h = (index.ravel() for index in np.indices(shape))
    own = Instance(*(array[np.zeros(len(s), int)] for array in data[: len(Instance._fields)]))
    arrives, luck = np.split(hidden, 2, axis=1)
    after, outcomes = problem.step(
        own, State(states[s]), Noise(seen[z], 2 * arrives[h], luck[h]), actions[a]
    )
    chances = np.where(arrives, data.chance[0], 1 - data.chance[0]).prod(1) / 2**users
    loss = outcomes["objective"].sum(1).reshape(shape) @ chances * (-1 if problem.maximise else 1)
    moves = np.zeros((*shape[:3], len(states)))
    np.add.at(
        moves, (s, z, a, np.ravel_multi_index(after.queue.T, [LONGEST + 1] * users)), chances[h]
    )
    return loss, ENERGY[actions], moves, np.flatnonzero((states == 1).all(1))[0]


def optimum(problem, data):
    """By induction on the joint state; under a limit, by a linear program over how often each
    state meets each action."""
    loss, energy, moves, first = _joint(problem, data)
    (states, seen, _), sign = loss.shape, -1 if problem.maximise else 1
    if not problem.limits:
        values = np.zeros(states)
        for _ in range(SLOTS):
            values = (loss + moves @ values).min(2).mean(1)
        return sign * values[first]
    leaves = sparse.kron(sparse.eye(states * seen), np.ones((1, loss.shape[2])))
    enters = np.repeat(moves.reshape(-1, states).T, seen, axis=0) / seen
    flow = sparse.kron(sparse.eye(SLOTS), leaves) - sparse.kron(sparse.eye(SLOTS, k=-1), enters)
    start = np.zeros((SLOTS, states, seen))
    start[0, first] = 1 / seen
    used = np.tile(energy.T, SLOTS * states * seen)
    found = optimize.linprog(
        np.tile(loss.ravel(), SLOTS), used, SLOTS * data.budget[0], flow, start.ravel()
    )
    return sign * found.fun
