"""The actions taken so far in running episodes, for problems whose state does not show them."""

import numpy as np

from mec_gym.core.choices import ASSIGNMENT, OPEN
from mec_gym.core.episodes import Episodes
from mec_gym.kernels.arrays import Array


class History:
    """The actions so far, and whose turn each was. The compiled problems need none, and so do not
    pay for one."""

    def __init__(self, episodes: Episodes) -> None:
        self._episodes = episodes
        self.actions, self._turns = np.full((2, len(episodes.board.done), 0), -1)
        """By environment and step; -1 for the steps to come."""

    @staticmethod
    def if_needed(episodes: Episodes) -> "History | None":
        """One for a plug-in without `choices`, or one whose -1 means both "none" and "not yet"."""
        choices = episodes.problem.choices
        if episodes.problem.sequential or episodes.continuous or episodes.mixed:
            return None
        unclear = choices and choices.low < 0 and type(episodes).decided is Episodes.decided
        return History(episodes) if choices is None or unclear else None

    def forget(self, envs: Array) -> None:
        """Take note that these environments begin new episodes."""
        self.actions[envs] = self._turns[envs] = -1

    def add(self, actions: Array) -> None:
        """Take note of actions that are about to be played."""
        board = self._episodes.board
        live = np.flatnonzero(~board.done)
        steps = (self.actions[live] >= 0).sum(axis=1)
        if (steps == self.actions.shape[1]).any():
            room = ((0, 0), (0, 1 + self.actions.shape[1]))
            self.actions = np.pad(self.actions, room, constant_values=-1)
            self._turns = np.pad(self._turns, room, constant_values=-1)
        self.actions[live, steps] = made_legal(board.mask[live], actions[live])
        self._turns[live, steps] = board.deciding[live]

    def decided(self) -> Array:
        """Which items of an assignment have had their turn."""
        items = np.arange(self._episodes.board.choice.shape[1])
        return np.asarray((self._turns[..., None] == items).any(axis=1))


def made_legal(masks: Array, actions: Array) -> Array:
    """The actions that are played: the first legal one in the place of a masked one."""
    return np.where(masks[np.arange(len(actions)), actions], actions, masks.argmax(axis=1))


def partial_of(episodes: Episodes, history: History | None) -> Array:
    """The partial choices of a problem that has `choices`."""
    if history is None or episodes.problem.choices.kind != ASSIGNMENT:
        return episodes.partial_choice()
    return np.where(history.decided(), episodes.board.choice, OPEN)
