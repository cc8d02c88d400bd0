"""A large batch of episodes, played in parts on several threads."""

from functools import partial
from itertools import pairwise

import numpy as np

from mec_gym.core.episodes import Episodes
from mec_gym.kernels.arrays import Array, Decision, stacked
from mec_gym.kernels.threads import side_by_side


class Shards:
    """Does what the methods of `episodes` do, with the same results. Environments never
    interact."""

    def __init__(self, episodes: Episodes, threads: int) -> None:
        self._episodes, self._threads = episodes, threads
        self._divide()

    def _divide(self) -> None:
        episodes, self._state = self._episodes, self._episodes.state
        cuts = self._cuts(len(episodes.board.done))
        self._parts = [(episodes.part(cut), cut) for cut in cuts]
        self._wholes = [episodes.part(slice(None)) for _ in cuts]

    def __reduce__(self) -> tuple[object, ...]:
        return Shards, (self._episodes, self._threads)  # copied views would share nothing

    def refresh(self) -> None:
        """Divide the episodes again, if their state has been replaced."""
        if self._episodes.state is not self._state:
            self._divide()

    def start(self, envs: Array, rows: Array) -> None:
        """`Episodes.start`."""
        self._episodes.reserve(rows)
        self.refresh()
        shares = zip(self._wholes, self._cuts(len(envs)), strict=False)
        side_by_side([partial(whole.start, envs[cut], rows[cut]) for whole, cut in shares])

    def step(self, actions: Array) -> None:
        """`Episodes.step`."""
        side_by_side([partial(part.step, actions[cut]) for part, cut in self._parts])

    def outcome(self, envs: Array) -> tuple[Array, Decision]:
        """`Episodes.outcome`."""
        jobs = [partial(self._episodes.outcome, envs[cut]) for cut in self._cuts(len(envs))]
        objectives, decisions = zip(*side_by_side(jobs), strict=True)
        decision = {name: stacked([d[name] for d in decisions]) for name in decisions[0]}
        return np.concatenate(objectives), decision

    def _cuts(self, envs: int) -> list[slice]:
        parts = max(1, min(self._threads, envs // self._episodes.thread_envs))
        return [slice(*ends) for ends in pairwise(k * envs // parts for k in range(parts + 1))]


def sharded(episodes: Episodes, threads: int) -> Episodes | Shards:
    """Whatever plays these episodes fastest."""
    enough = 0 < 2 * episodes.thread_envs <= len(episodes.board.done)
    return Shards(episodes, threads) if enough and threads > 1 else episodes
