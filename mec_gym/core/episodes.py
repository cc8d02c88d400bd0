"""A batch of episodes: the dynamics behind every environment, rollout and rule."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np

from mec_gym.core.board import Board
from mec_gym.core.solver import Solution
from mec_gym.kernels.arrays import Array, Decision
from mec_gym.kernels.jit import Shortcuts
from mec_gym.kernels.threads import private_copy
from mec_gym.schema.limits import BATCH_VALUES, at_most

if TYPE_CHECKING:
    from mec_gym.core.problem import Problem


@dataclass(frozen=True)
class Layout:
    """How to read an observation: a row for each action, then the context, then `rest` values.

    By convention the first feature estimates the action's immediate gain.
    """

    actions: int
    features: tuple[str, ...]
    context: tuple[str, ...] = ()
    rest: int = 0

    @property
    def size(self) -> int:
        """The length of an observation."""
        return self.actions * len(self.features) + len(self.context) + self.rest

    def candidates(self, observation: Any) -> Any:
        """A view of shape (..., actions, features)."""
        rows = observation[..., : self.actions * len(self.features)]
        return rows.reshape(*observation.shape[:-1], self.actions, len(self.features))

    def context_of(self, observation: Any) -> Any:
        """A view of the context features."""
        start = self.actions * len(self.features)
        return observation[..., start : start + len(self.context)]


class Episodes(ABC):
    """Slots that each play an episode on a row of `data`.

    A subclass gives `describe`, `begin`, `step` and `planned`, and keeps `board` up to date.
    """

    continuous: ClassVar[bool] = False
    """Whether an action is a vector in [-1, 1], with one entry for each row of the layout."""

    truncates: ClassVar[bool] = False
    """Whether an episode is cut off by a horizon, and never terminates."""

    thread_slots: ClassVar[int] = 0
    """The fewest slots that are worth a thread; 0 keeps the batch whole. Otherwise `state` is a
    named tuple of arrays by slot, but for those that `scratch` names."""

    scratch: ClassVar[tuple[str, ...]] = ()

    def __init__(self, problem: "Problem", data: Any, slots: int, trace: bool) -> None:
        self.problem = problem
        self.trace = trace
        self.data = data
        self._run = Shortcuts()
        self.layout, choices = self.describe()
        at_most("the size of the observations", slots * self.layout.size, BATCH_VALUES)
        self.board = Board(
            row=np.zeros(slots, np.int64),
            observation=np.zeros((slots, self.layout.size), np.float32),
            mask=np.ones((slots, self.layout.actions), np.int8),
            choice=np.full((slots, choices), -1),
            step=np.zeros(slots, np.int64),
            deciding=np.full(slots, -1),
            value=np.zeros(slots),
            scale=np.ones(slots),
            done=np.ones(slots, np.bool_),
            invalid=np.zeros(slots, np.bool_),
        )
        self.state = self.allocate(slots)

    @abstractmethod
    def describe(self) -> tuple[Layout, int]:
        """The layout of an observation, and the length of a choice."""

    def allocate(self, slots: int) -> Any:
        """Whatever the dynamics keep beside the board."""
        return None

    @abstractmethod
    def begin(self, slots: Array) -> None:
        """Start an episode in each of these slots, on the instance that `board.row` names."""

    @abstractmethod
    def step(self, actions: Array) -> None:
        """Play one action in every slot that is not done."""

    @abstractmethod
    def planned(self, plan: Array) -> Array:
        """For each slot, the action that follows its row of `plan`. It may be masked."""

    def start(self, slots: Array, rows: Array) -> None:
        """Start episodes on these rows of the data."""
        self.board.row[slots] = rows
        self.begin(slots)

    def part(self, slots: slice) -> Self:
        """A view of some slots with scratch arrays of its own, for another thread to play."""
        part = copy.copy(self)
        part.board = Board._make([array[slots] for array in self.board])
        part.state = self.state._make(
            private_copy(array) if name in self.scratch else array[slots]
            for name, array in zip(self.state._fields, self.state, strict=True)
        )
        return part

    def plan_of(self, data: Any, solution: Solution) -> Array:
        """What `planned` needs in order to replay a solver's results."""
        return solution.choice

    def expert_actions(self, plan: Callable[[], Array]) -> Array:
        """The expert's next actions. Where its plan is masked, the best immediate gain."""
        actions = self.planned(plan())
        if self.continuous:
            return actions
        legal = self.board.mask[np.arange(len(actions)), actions] > 0
        return np.where(legal, actions, self.myopic_actions())

    def myopic_actions(self, among: Array | None = None) -> Array:
        """The legal action with the largest first feature."""
        gain = self.layout.candidates(self.board.observation)[..., 0]
        legal = self.board.mask > 0
        return np.where(legal if among is None else legal & among, gain, -np.inf).argmax(axis=1)

    def outcome(self, slots: Array) -> tuple[Array, Decision]:
        """The objective (NaN if infeasible) and decision of finished episodes."""
        rows = self.board.row[slots]
        decision = self.problem.complete(self.data, rows, self.board.choice[slots])
        return self.problem.score(self.data, rows, decision), decision

    def preview(self, slot: int) -> Decision:
        """A decision that shows an episode as it stands, as a batch of one."""
        rows = self.board.row[slot : slot + 1]
        return self.problem.complete(self.data, rows, self.settled(self.board.choice[slot])[None])

    def settled(self, choice: Array) -> Array:
        """A whole choice that extends a partial one."""
        return choice

    def picture(self, axes: Any, slot: int) -> None:
        """Draw an episode as it stands on Matplotlib axes."""
        row = self.board.row[slot]
        instance = type(self.data)(*(array[row : row + 1] for array in self.data))
        decision = self.preview(slot)
        self.problem.picture(axes, instance, decision)
        axes.set_title(self._headline(slot, decision), size=10)

    def text(self, slot: int) -> str:
        """An episode as it stands, in words."""
        decision = self.preview(slot)
        lines = [f"{name}: {np.array2string(v[0], precision=4)}" for name, v in decision.items()]
        return "\n".join([self._headline(slot, decision), *lines]) + "\n"

    def _headline(self, slot: int, decision: Decision) -> str:
        problem = self.problem
        objective = problem.score(self.data, self.board.row[slot : slot + 1], decision)[0]
        result = "infeasible" if np.isnan(objective) else problem.show(objective)
        state = "final" if self.board.done[slot] else f"after {self.board.step[slot]} steps"
        return f"{problem.name}, {state}: {problem.title} {result}"


class OrderEpisodes(Episodes):
    """Each action names the user who is served next."""

    def planned(self, plan: Array) -> Array:
        waiting = np.take_along_axis(self.board.mask, plan, axis=1)
        return plan[np.arange(len(plan)), waiting.argmax(axis=1)]

    def settled(self, choice: Array) -> Array:
        placed = choice[choice >= 0]
        return np.concatenate([placed, np.setdiff1d(np.arange(len(choice)), placed)])


class SubsetEpisodes(Episodes):
    """Action 0 closes the set, and action u + 1 admits user u."""

    def planned(self, plan: Array) -> Array:
        # With no member left to admit, every score is -inf and the first action, closing, wins.
        return self.myopic_actions(among=np.pad(plan > 0, ((0, 0), (1, 0))))


class OneShotEpisodes(Episodes):
    """One continuous action gives the whole allocation."""

    continuous = True

    @abstractmethod
    def decide(self, rows: Array, actions: Array) -> Decision:
        """The decision that action k stands for on instance `rows[k]`."""

    def allocate(self, slots: int) -> Array:
        return np.zeros((slots, self.layout.actions))

    def step(self, actions: Array) -> None:
        live = ~self.board.done
        self.state[live] = actions[live]
        self.board.step[live] = 1
        self.board.done[live] = True

    def planned(self, plan: Array) -> Array:
        return np.clip(plan, -1, 1).astype(np.float32)

    def outcome(self, slots: Array) -> tuple[Array, Decision]:
        rows = self.board.row[slots]
        decision = self.decide(rows, self.state[slots])
        return self.problem.score(self.data, rows, decision), decision

    def preview(self, slot: int) -> Decision:
        played = self.state[slot : slot + 1] * self.board.done[slot]
        return self.decide(self.board.row[slot : slot + 1], played)
