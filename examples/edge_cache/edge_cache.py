"""A problem outside mec-gym, in plain NumPy: which services should an edge server cache?"""

from typing import Annotated, NamedTuple

import numpy as np

import mec_gym
from mec_gym import Episodes, Field, Layout, Problem, Solver


class Instance(NamedTuple):
    size_bits: Annotated[np.ndarray, Field("bit", ("users",))]
    saving_s: Annotated[np.ndarray, Field("s", ("users",))]
    capacity_bits: Annotated[np.ndarray, Field("bit")]


class CacheEpisodes(Episodes):
    """Action 0 stops, and action u + 1 caches the service of user u."""

    def describe(self):
        users = self.data.size_bits.shape[1]
        return Layout(users + 1, ("gain", "size", "density"), ("room",)), users

    def begin(self, slots):
        board = self.board
        board.choice[slots], board.step[slots] = 0, 0
        board.done[slots], board.invalid[slots] = False, False
        board.scale[slots] = self.data.saving_s[board.row[slots]].sum(axis=1)
        self.observe()

    def step(self, actions):
        board, live = self.board, np.flatnonzero(~self.board.done)
        board.invalid[live] = board.mask[live, actions[live]] == 0
        board.done[live] = board.invalid[live] | (actions[live] == 0)  # a masked action stops
        caching = live[~board.done[live]]
        board.choice[caching, actions[caching] - 1] = 1
        board.step[live] += 1
        self.observe()

    def observe(self):
        board, cached = self.board, self.board.choice > 0
        size = self.data.size_bits[board.row] / self.data.capacity_bits[board.row, None]
        saving = self.data.saving_s[board.row] / board.scale[:, None]
        room = 1 - (size * cached).sum(axis=1, keepdims=True)
        board.mask[:, 1:] = ~cached & (size <= room)
        board.value[:] = (saving * cached).sum(axis=1) * board.scale
        self.layout.candidates(board.observation)[:, 1:] = np.dstack(
            [saving, size, saving / size]
        ).clip(0, 10)
        self.layout.context_of(board.observation)[:] = room

    def planned(self, plan):
        missing = plan > self.board.choice
        return np.where(missing.any(axis=1), missing.argmax(axis=1) + 1, 0)


def densest_first(data, effort):
    order = np.argsort(-data.saving_s / data.size_bits, axis=1)
    fits = (
        np.take_along_axis(data.size_bits, order, axis=1).cumsum(axis=1)
        <= data.capacity_bits[:, None]
    )
    return np.take_along_axis(fits, order.argsort(axis=1), axis=1)


class EdgeCache(Problem):
    name = "edge-cache"
    title = "time saved"
    unit = "s"
    maximise = True
    instance_type = Instance
    episodes = CacheEpisodes
    algorithms = {"densest-first": Solver(densest_first)}
    presets = {
        "small": {
            "users": 8,
            "size_bits": "uniform(100 MB, 500 MB)",
            "saving_s": "uniform(0.1 s, 1 s)",
            "capacity_bits": "1 GB",
        }
    }

    def complete(self, data, rows, choice):
        return {"cached": choice.copy()}

    def score(self, data, rows, decision):
        fits = (data.size_bits[rows] * decision["cached"]).sum(axis=1) <= data.capacity_bits[rows]
        return np.where(fits, (data.saving_s[rows] * decision["cached"]).sum(axis=1), np.nan)

    def audit(self, data, decision):
        used_bits = np.einsum("iu,iu->i", data.size_bits, decision["cached"])
        return {"the services fit in the cache": used_bits <= data.capacity_bits}


def cache_nothing(data, effort):
    return np.zeros(data.size_bits.shape, int)


mec_gym.register_problem(EdgeCache(), "edge_cache/EdgeCache-v0")
mec_gym.register_solver("edge-cache", "nothing", cache_nothing)
mec_gym.register_scenario("edge-cache", "roomy", {"capacity_bits": "2 GB"})
