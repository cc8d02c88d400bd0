"""Measuring what another action would have earned, by copying the episode and playing both copies
on."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from mec_agents.players.actors import open_choices
from mec_gym.core.episodes import Episodes
from mec_gym.core.layout import Layout
from mec_gym.core.sequential import SequentialEpisodes
from mec_gym.envs.observations import Features, joined, pick
from mec_gym.envs.shaping import floor_of
from mec_gym.envs.state import fork
from mec_gym.kernels.arrays import Array, Data, Parts
from mec_gym.schema.scaling import RawLayout

Logits = Callable[[Any, Array], Array]
_TIED = 0.1


class ActionPairs(NamedTuple):
    """States with two actions each, and how much less the other earned than the policy's own."""

    layout: Layout | RawLayout
    seen: Any
    masks: Array
    own: Array
    other: Array
    lost: Array


class Branches:
    """The first `main_rollouts` environments play the policy. Where it is in doubt, a spare
    environment copies the episode, takes another action and then plays the policy too, through the
    same future."""

    def __init__(
        self, episodes: Episodes[Data], observer: Features, main_rollouts: int, span: float
    ) -> None:
        self.episodes, self.observer, self.main_rollouts, self.span = (
            episodes,
            observer,
            main_rollouts,
            span,
        )
        self.steps, envs = 0, len(episodes.board.done)
        self._timed = episodes if isinstance(episodes, SequentialEpisodes) else None
        self._main = np.full(envs, -1)  # of each running branch
        self._number, self._age = np.zeros((2, envs), np.int64)
        self._length, self._total, self._counted, self._earned = np.zeros((4, envs))
        self._records: list[tuple[Any, ...]] = []
        self._lost: list[float] = []
        episodes.board.done[main_rollouts:] = True

    def play(
        self, logits_of: Logits, branch_margin: float, most_steps: int, random: np.random.Generator
    ) -> ActionPairs | None:
        """Branch during the first `most_steps` steps. Actions whose logit is about `branch_margin`
        below the best are tried most."""
        board, step = self.episodes.board, 0
        while (self._main >= 0).any() or (step < most_steps and not board.done.all()):
            actions, free = board.mask.argmax(axis=1), open_choices(board)
            if len(free):
                seen = self.observer.observe_features(free)
                logits = logits_of(seen, board.mask[free])
                actions[free] = logits.argmax(axis=1)
                if step < most_steps:
                    asked = np.searchsorted(free, self.main_rollouts)
                    self._branch(free[:asked], seen, logits[:asked], branch_margin, actions, random)
            self._step(actions)
            step += 1
        lost = np.array(self._lost)
        if np.isnan(lost).all():
            return None
        columns = [*map(joined, zip(*self._records, strict=True)), lost]
        return ActionPairs(self.observer.layout, *(pick(c, ~np.isnan(lost)) for c in columns))

    def _branch(
        self,
        main_rollouts: Array,
        seen: Parts,
        logits: Array,
        branch_margin: float,
        actions: Array,
        random: np.random.Generator,
    ) -> None:
        behind = (logits.max(axis=1, keepdims=True) - logits).astype(np.float64) / branch_margin
        # Most ties are between twins, such as two idle sub-bands, which teach little.
        weights = np.minimum(1, _TIED + 2 * behind) / (1 + behind**4)
        weights *= self.episodes.board.mask[main_rollouts] > 0
        weights[np.arange(len(main_rollouts)), actions[main_rollouts]] = 0
        spare = self.main_rollouts + np.flatnonzero(self._main[self.main_rollouts :] < 0)
        wanted = np.flatnonzero(random.random(len(main_rollouts)) < weights.max(axis=1))
        if not len(picked := random.permutation(wanted)[: len(spare)]):
            return
        main_rollouts, spare = main_rollouts[picked], spare[: len(picked)]
        other = (weights[picked] / random.exponential(size=weights[picked].shape)).argmax(axis=1)
        masks = self.episodes.board.mask[main_rollouts]
        self._records.append((pick(seen, picked), masks, actions[main_rollouts], other))
        fork(self.episodes, main_rollouts, spare)
        self.observer.start(spare)
        actions[spare], self._main[spare] = other, main_rollouts
        self._number[spare] = len(self._lost) + np.arange(len(spare))
        self._lost += [np.nan] * len(spare)
        self._length[spare] = (
            self.span * self._timed.reach(main_rollouts) if self._timed else np.inf
        )
        self._age[spare] = self._total[spare] = self._counted[spare] = 0

    def _step(self, actions: Array) -> None:
        """A branch is judged by its mean lag over the second half of its length, or else when it
        and its trunk have ended."""
        episodes, board, problem = self.episodes, self.episodes.board, self.episodes.problem
        live = np.flatnonzero(~board.done)
        self.steps += len(live)
        episodes.step(actions)
        per_unit = (1.0 if problem.maximise else -1.0) / episodes.scale()
        self._earned[live] = (
            (self._timed.cost_so_far() if self._timed else board.value) * per_unit
        )[live]
        if len(ended := live[board.done[live]]):
            objective = episodes.outcome(ended)[0] - problem.offset(episodes.data, board.row[ended])
            self._earned[ended] = floor_of(problem).bound(objective * per_unit[ended])
        branch = np.flatnonzero(self._main >= 0)
        main, length = self._main[branch], self._length[branch]
        self._age[branch] += 1
        lag, late = self._earned[main] - self._earned[branch], 2 * self._age[branch] >= length
        self._total[branch] += lag * late
        self._counted[branch] += late
        over = board.done[branch] & board.done[main]
        # Just before a horizon an action seems to harm nobody, so those branches are left out.
        final = np.where(np.isfinite(length), np.nan, lag)
        lost = np.where(over, final, self._total[branch] / np.maximum(1, self._counted[branch]))
        over |= self._age[branch] >= length
        for number, value in zip(self._number[branch[over]], lost[over], strict=True):
            self._lost[number] = value
        self._main[branch[over]], board.done[branch[over]] = -1, True
