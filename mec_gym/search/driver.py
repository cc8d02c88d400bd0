"""What the general searches share: their budget, their history, and scoring a batch of encoded
choices."""

from collections.abc import Callable
from typing import Any

import numpy as np

from mec_gym.core.choices import Space
from mec_gym.core.encoding import Encoding
from mec_gym.core.model import OneShotModel
from mec_gym.core.solver import Effort, History, Proposal
from mec_gym.kernels.arrays import Array, Data, take
from mec_gym.kernels.rng import named_key, subkeys
from mec_gym.search.moves import impose

_PER_DIGIT = 1000
_FEWEST, _MOST = 200, 20_000
_POINTS = 40
_VALUES = 2**17  # the scores of one member of every instance that is searched at a time


def usual_evaluations(space: Space) -> int:
    """A thousand for each digit of the number of choices, within limits."""
    return int(np.clip(round(_PER_DIGIT * space.digits(), -2), _FEWEST, _MOST))


class Run:
    """One search on each instance of a batch, in step. It keeps the best code that was scored."""

    def __init__(self, encoding: Encoding[Any], keys: Array, evaluations: int) -> None:
        self.encoding, self.space, self.keys = encoding, encoding.space, keys
        self.evaluations, self.spent = evaluations, 0
        self.best = np.zeros((len(keys), self.space.length), np.int64)
        self.best_loss = np.full(len(keys), np.nan)
        self._marks = np.unique(np.geomspace(1, evaluations, _POINTS).round().astype(np.int64))
        self._record: list[tuple[int, Array]] = []
        self._next_mark = 1
        self._rows = np.arange(len(keys))

    def affords(self, members: int) -> bool:
        """Whether this many more codes of each instance fit the budget."""
        return self.spent + members <= self.evaluations

    def random(self, members: int) -> Array:
        """Random codes of shape (instances, members, length)."""
        rows, member = np.divmod(np.arange(len(self.keys) * members), members)
        keys = subkeys(self.keys[rows] ^ named_key("start"), member)
        return self.encoding.random(rows, keys).reshape(len(self.keys), members, -1)

    def score(self, codes: Array) -> Array:
        """The losses of codes of shape (instances, members, length). Entries that are fixed are set
        first."""
        count, members, length = codes.shape
        if self.encoding.fixed is not None and self.encoding.problem.choices is not None:
            impose(self.space, self.encoding.fixed, codes)
        rows = self._rows.repeat(members)
        losses = self.encoding.losses(rows, codes.reshape(-1, length)).reshape(count, members)
        leader = losses.argmin(axis=1)
        least = losses[self._rows, leader]
        better = ~(least >= self.best_loss)
        if better.any():
            self.best[better] = codes[better, leader[better]]
            self.best_loss[better] = least[better]
        self.spent += members
        if self.spent >= self._next_mark or not self.affords(members):
            self._record.append((self.spent, self.best_loss.copy()))
            self._next_mark = self._marks[self._marks > self.spent].min(initial=2**62)
        return losses

    def history(self) -> History:
        """The record so far, as objectives."""
        evaluations, losses = zip(*self._record, strict=True)
        sign = -1 if self.encoding.problem.maximise else 1
        objective = sign * np.column_stack(losses)
        return History(np.array(evaluations), np.where(np.isinf(objective), np.nan, objective))


def search(
    method: Callable[[Run], None],
    problem: OneShotModel[Data],
    data: Data,
    effort: Effort,
    starts: Array | None = None,
) -> Proposal:
    """Run a search on every instance. `starts` holds choices to try first, by instance."""
    space = Encoding(problem, data).space
    evaluations, size = effort.work(usual_evaluations(space)), max(1, _VALUES // space.width)
    choices, histories = [], []
    for first in range(0, len(effort.keys), size):
        part = slice(first, first + size)
        encoding = Encoding(problem, take(data, part), effort.of_rows(part))
        run = Run(encoding, effort.keys[part], evaluations)
        rows = np.arange(len(run.keys))
        if starts is not None:
            run.evaluations += starts.shape[1]
            given = (np.ascontiguousarray(choice) for choice in starts[part].swapaxes(0, 1))
            run.score(np.stack([encoding.codes(rows, choice) for choice in given], axis=1))
        method(run)
        choices.append(encoding.choices(rows, run.best))
        histories.append(run.history())
    progress = np.concatenate([history.objective for history in histories])
    return Proposal(np.concatenate(choices), history=History(histories[0].evaluations, progress))
