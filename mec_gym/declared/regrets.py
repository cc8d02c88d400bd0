"""The regret of each action of a declared model, from a planner's values. They see no future."""

from collections.abc import Iterator

import numpy as np

from mec_gym.core.scenario import Scenario
from mec_gym.core.solver import Effort
from mec_gym.declared.episodes import DeclaredEpisodes
from mec_gym.declared.search import Outlook, best_actions
from mec_gym.errors import InputError
from mec_gym.kernels.arrays import Array


class SlotOracle:
    """An action's regret is how much it raises the expected loss of the rest of the episode, as a
    share of the whole episode's. It rests on a grid or on samples, and so is never proven."""

    _origin: Scenario | None = None

    def __init__(
        self, episodes: DeclaredEpisodes, name: str, budget: float, origin: Scenario | None
    ) -> None:
        self._episodes, self._name, self._budget, self._origin = episodes, name, budget, origin
        if (prepare := episodes.problem.solver(name).prepare) is not None:
            prepare(episodes)

    def forget(self, envs: Array) -> None:
        """Do nothing, since this oracle keeps no state for an episode."""

    def _outlooks(self) -> Iterator[Outlook]:
        episodes = self._episodes
        effort = Effort(np.zeros(len(episodes.board.done), np.uint64), self._budget, self._origin)
        if len(live := np.flatnonzero(~episodes.board.done)):
            yield from episodes.problem.solver(self._name).outlooks(episodes, live, effort)

    def best_actions(self) -> Array:
        """By environment, the action that the planner takes."""
        actions = self._episodes.dynamics.codec.plain(self._episodes.board.mask)
        for outlook in self._outlooks():
            actions[outlook.envs] = outlook.best()
        return actions

    def regret_of(self, actions: Array) -> Array:
        """The regret of each environment's whole action."""
        episodes, regret = self._episodes, np.zeros(len(actions))
        actions = actions.reshape(len(actions), -1)
        actions = episodes.dynamics.codec.made_legal(actions, episodes.board.mask)[0]
        for outlook in self._outlooks():
            losses = outlook.measure(np.stack([actions[outlook.envs], outlook.best()], axis=1))
            behind = np.maximum(0, losses[:, 0] - losses[:, 1]).sum(axis=1)
            regret[outlook.envs] = behind / outlook.unit()
        return regret

    def regrets(self) -> tuple[Array, Array]:
        """By environment and entry of the mask: the regret of that option, if the same agent does
        its best with the rest of its action and the others keep to the planner's."""
        episodes, codec = self._episodes, self._episodes.dynamics.codec
        if not codec.mask_width:
            raise InputError(
                f"the action of {episodes.problem.name} has no discrete part, so its regrets "
                "cannot be listed; reward='regret' gives that of the action which is played"
            )
        regrets = np.full(episodes.board.mask.shape, np.inf)
        for outlook in self._outlooks():
            best, losses = outlook.best(), np.full(outlook.masks.shape, np.inf)
            for block in outlook.blocks:
                for columns in block.T[codec.options[block[0]] > 0]:
                    for option in range(codec.options[columns[0]]):
                        own = self._losses_with(outlook, best, block, columns, option)
                        losses[:, codec.first[columns] + option] = own
            least = np.minimum.reduceat(losses, codec.first[codec.discrete], axis=1)
            behind = losses - least.repeat(codec.options[codec.discrete], axis=1)
            regrets[outlook.envs] = behind / np.reshape(outlook.unit(), (-1, 1))
        return regrets, np.isinf(regrets)

    def _losses_with(
        self, outlook: Outlook, best: Array, block: Array, columns: Array, option: int
    ) -> Array:
        """By environment and group of a block, the least loss if these columns take an option."""
        dynamics, actions, masks = self._episodes.dynamics, best.copy(), outlook.masks.copy()
        codec = dynamics.codec
        legal = masks[:, codec.first[columns] + option] > 0
        actions[:, columns] = np.where(legal, option, best[:, columns])
        if block.shape[1] > 1:
            options = np.arange(codec.options[columns[0]])
            masks[:, codec.first[columns, None] + options] = actions[:, columns, None] == options
            search = outlook.measure, outlook.levels, outlook.rounds
            actions = best_actions(dynamics, actions, masks, [block], *search, masked=True)
        return np.where(legal, outlook.measure(actions[:, None])[:, 0], np.inf)
