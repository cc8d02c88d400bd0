"""A batch of episodes: the dynamics behind every environment, rollout and rule."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, Generic, Self

import numpy as np

from mec_gym.core.board import Board
from mec_gym.core.choices import ASSIGNMENT, ORDER
from mec_gym.core.model import Model, unchecked
from mec_gym.core.solver import Solution
from mec_gym.errors import InputError
from mec_gym.kernels.arrays import Array, Data, Decision, Outcomes, take
from mec_gym.kernels.jit import Shortcuts
from mec_gym.kernels.threads import private_copy
from mec_gym.schema.instances import sizes_of
from mec_gym.schema.limits import BATCH_VALUES, at_most
from mec_gym.schema.scaling import ActionAxes, Scaling


@dataclass(frozen=True)
class Layout:
    """How to read a flat observation: a row of features for each action, then the context, then the
    rest. `env.unwrapped.layout` gives an environment's.

    Attributes:
        actions: The number of rows.
        features: The names of a row's values. The first estimates the action's immediate gain.
        context: The names of the values that hold for all actions.
        rest: The number of further values.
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
        """The rows, as a view of shape (..., actions, features).

        Args:
            observation: An array or a tensor of shape (..., size).
        """
        rows = observation[..., : self.actions * len(self.features)]
        return rows.reshape(*observation.shape[:-1], self.actions, len(self.features))

    def context_of(self, observation: Any) -> Any:
        """The context, as a view of shape (..., context).

        Args:
            observation: An array or a tensor of shape (..., size).
        """
        start = self.actions * len(self.features)
        return observation[..., start : start + len(self.context)]


class Episodes(ABC, Generic[Data]):
    """The dynamics of a problem, for many episodes at once. Each is played in a *slot*.

    A subclass writes `describe`, `begin`, `step` and `planned`, and keeps `self.board` up to date.
    The board has these arrays, each with an entry for every slot: `observation` (within ±10),
    `mask`, `choice`, `step`, `done`, `invalid`, `scale` (which divides the objective in the reward)
    and `value` (the objective so far, for dense rewards).

    Args:
        problem: The problem.
        data: A batch of instances. Slot k plays its row `board.row[k]`.
        slots: How many.
        trace: Whether the whole decision must be kept, if that is costly.
    """

    continuous: ClassVar[bool] = False
    """Whether an action is a vector in [-1, 1], with one entry for each row of the layout."""

    truncates: ClassVar[bool] = False
    """Whether an episode is cut off by a horizon, and never terminates."""

    varies: bool = False
    """Whether the length of a decision differs from one episode to the next."""

    takes_turns: ClassVar[bool] = False
    """Whether `board.deciding` names the user or task whose turn it is."""

    extras: ClassVar[int] = 0
    """How many numbers in [-1, 1] go with each discrete action. `step` then gets a row of floats
    for each slot, with the discrete action first."""

    shows_fields: ClassVar[bool] = True
    """Whether a raw observation holds the whole instance beside `raw_state`."""

    thread_slots: ClassVar[int] = 0
    """The fewest slots that are worth a thread; 0 keeps the batch whole. Otherwise `state` is a
    named tuple of arrays by slot, but for those that `scratch` names."""

    scratch: ClassVar[tuple[str, ...]] = ()

    def __init__(self, problem: Model[Data], data: Data, slots: int, trace: bool) -> None:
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
        """Whatever the dynamics keep beside the board.

        Args:
            slots: The number of episodes that are played at once.
        """
        return None

    @abstractmethod
    def begin(self, slots: Array) -> None:
        """Start new episodes, on the instances that `board.row` names.

        Args:
            slots: The numbers of the slots to start.
        """

    @abstractmethod
    def step(self, actions: Array) -> None:
        """Play one action in every slot that is not done.

        Args:
            actions: Of shape (slots,).
        """

    @abstractmethod
    def planned(self, plan: Array) -> Array:
        """For each slot, the next action on the way to a solver's choice. It may be masked.

        Args:
            plan: The solver's choices, of shape (slots, length).
        """

    def reserve(self, rows: Array) -> None:
        """Make room for episodes on these rows. It may replace `state`."""

    def start(self, slots: Array, rows: Array) -> None:
        """Start episodes on these rows of the data."""
        self.reserve(rows)
        self.board.row[slots] = rows
        self.begin(slots)

    def move_to(self, rows: Array) -> None:
        """Take note that the running episodes' instances now stand in these rows of the data."""
        self.board.row[:] = rows

    def part(self, slots: slice) -> Self:
        """A view of some slots with scratch arrays of its own, for another thread to play."""
        part = copy.copy(self)
        part.board = Board._make([array[slots] for array in self.board])
        part.state = self.state._make(
            private_copy(array) if name in self.scratch else array[slots]
            for name, array in zip(self.state._fields, self.state, strict=True)
        )
        return part

    def plan_of(self, data: Data, solution: Solution) -> Array:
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
        return self.problem.scored(self.data, rows, self.board.choice[slots])

    def outcomes(self, slots: Array, decision: Decision) -> Outcomes:
        """What the decisions of finished episodes mean for each user or task."""
        return unchecked(self.problem.outcomes)(self.data, self.board.row[slots], decision)

    def scale(self) -> Array:
        """By slot, what the objective is divided by in the reward."""
        return self.board.scale if self.problem.shaped else np.ones_like(self.board.scale)

    def reach(self, slots: Array) -> Array:
        """For about how many steps the next action of these slots can matter."""
        return np.full(len(slots), np.inf)

    def standing(self) -> Array:
        """By slot, how a running episode stands, where `reach` is finite."""
        return self.board.value

    def action_axes(self) -> ActionAxes | None:
        """How the actions follow the instance's axes. Without `choices`, they are taken to be the
        items of the size axis if their number says so."""
        choices, axis = self.problem.choices, self.problem.size_axis
        if self.continuous or self.extras:
            return None
        if choices is None:
            spare = self.layout.actions - sizes_of(self.data).get(axis, -1)
            return ActionAxes((axis,), bool(spare)) if spare in (0, 1) else None
        if choices.kind == ASSIGNMENT:
            return ActionAxes(choices.option_axes, choices.declines, choices.axis)
        return ActionAxes((choices.axis,), choices.kind != ORDER)

    def raw_layout(self) -> dict[str, Scaling]:
        """The arrays of `raw_state`."""
        choices = self.problem.choices
        if choices is None:
            return {"choice": Scaling(("entries",), "asinh"), "step": Scaling((), "asinh")}
        by_item = Scaling((choices.axis,))
        if choices.kind == ASSIGNMENT:
            taken = Scaling((choices.axis, *choices.option_axes))
            return {"deciding": by_item, "decided": by_item, "taken": taken}
        if choices.kind == ORDER:
            return {"placed": by_item, "place": Scaling((choices.axis,), "asinh")}
        return {"member": by_item}

    def raw_state(self) -> dict[str, Array]:
        """What has been decided in each slot, with no estimate of anything."""
        choices, choice = self.problem.choices, self.board.choice
        if choices is None:
            return {"choice": choice, "step": self.board.step}
        slots, items = choice.shape
        if choices.kind == ASSIGNMENT:
            sizes = sizes_of(self.data)
            taken = np.zeros((slots, items, *(sizes[a] for a in choices.option_axes)), np.float32)
            placed = np.flatnonzero(choice >= choices.first)
            taken.reshape(slots * items, -1)[placed, choice.ravel()[placed] - choices.first] = 1
            deciding = self.board.deciding[:, None] == np.arange(items)
            return {"deciding": deciding, "decided": self.decided(), "taken": taken}
        if choices.kind == ORDER:
            place = np.zeros((slots, items + 1), np.float32)  # -1 lands in the last column
            place[np.arange(slots)[:, None], choice] = np.arange(1, items + 1)
            return {"placed": place[:, :-1] > 0, "place": place[:, :-1]}
        return {"member": choice}

    def decided(self) -> Array:
        """Which items of an assignment have had their turn."""
        return self.board.choice >= 0

    def later(self) -> Array:
        """By slot, the items of an assignment as the raw observation lists them, with -1 for those
        whose turn has come or gone."""
        items = np.arange(self.board.choice.shape[1])
        return np.where(self.decided() | (items == self.board.deciding[:, None]), -1, items)

    def entries(self, slots: Array, actions: Array) -> Array:
        """The options of an assignment that these actions stand for in these slots."""
        assert self.problem.choices is not None
        return actions + self.problem.choices.low + 0 * slots

    def open_agents(self, observation: str) -> Any:
        """The first slot as its users see and play it, each for itself."""
        raise InputError(f"{self.problem.name} has no form with many agents")

    def preview(self, slot: int) -> Decision:
        """A decision that shows an episode as it stands, as a batch of one."""
        rows = self.board.row[slot : slot + 1]
        choice = self.settled(self.board.choice[slot])[None]
        return unchecked(self.problem.complete)(self.data, rows, choice)

    def settled(self, choice: Array) -> Array:
        """A whole choice that extends a partial one."""
        return choice

    def picture(self, axes: Any, slot: int) -> None:
        """Draw an episode as it stands on Matplotlib axes.

        Args:
            axes: To draw on.
            slot: The episode's index.
        """
        row = self.board.row[slot]
        instance = take(self.data, slice(row, row + 1))
        decision = self.preview(slot)
        self.problem.picture(axes, instance, decision)
        axes.set_title(self._headline(slot, decision), size=10)

    def text(self, slot: int) -> str:
        """An episode as it stands, in words.

        Args:
            slot: The episode's index.
        """
        decision = self.preview(slot)
        lines = [f"{name}: {np.array2string(v[0], precision=4)}" for name, v in decision.items()]
        return "\n".join([self._headline(slot, decision), *lines]) + "\n"

    def _headline(self, slot: int, decision: Decision) -> str:
        problem = self.problem
        rows = self.board.row[slot : slot + 1]
        objective = unchecked(problem.score)(self.data, rows, decision)[0]
        result = "infeasible" if np.isnan(objective) else problem.show(objective)
        state = "final" if self.board.done[slot] else f"after {self.board.step[slot]} steps"
        return f"{problem.name}, {state}: {problem.title} {result}"


class OrderEpisodes(Episodes[Data]):
    """Each action names the user who is served next."""

    def planned(self, plan: Array) -> Array:
        waiting = np.take_along_axis(self.board.mask, plan, axis=1)
        return plan[np.arange(len(plan)), waiting.argmax(axis=1)]

    def settled(self, choice: Array) -> Array:
        placed = choice[choice >= 0]
        return np.concatenate([placed, np.setdiff1d(np.arange(len(choice)), placed)])


class SubsetEpisodes(Episodes[Data]):
    """Action 0 closes the set, and action u + 1 admits user u."""

    def planned(self, plan: Array) -> Array:
        # With no member left to admit, every score is -inf and the first action, closing, wins.
        return self.myopic_actions(among=np.pad(plan > 0, ((0, 0), (1, 0))))


class OneShotEpisodes(Episodes[Data]):
    """One continuous action gives the whole allocation."""

    continuous = True

    @abstractmethod
    def decide(self, rows: Array, actions: Array) -> Decision:
        """The decision that action k stands for on instance `rows[k]`."""

    @property
    def action_size(self) -> int:
        """The length of an action."""
        return self.layout.actions

    def allocate(self, slots: int) -> Array:
        return np.zeros((slots, self.action_size))

    def raw_layout(self) -> dict[str, Scaling]:
        return {}

    def raw_state(self) -> dict[str, Array]:
        return {}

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
        return unchecked(self.problem.score)(self.data, rows, decision), decision

    def preview(self, slot: int) -> Decision:
        played = self.state[slot : slot + 1] * self.board.done[slot]
        return self.decide(self.board.row[slot : slot + 1], played)


class AssignmentEpisodes(Episodes[Data]):
    """Items take turns, and the action is the option of the one that `board.deciding` names."""

    takes_turns = True

    def planned(self, plan: Array) -> Array:
        assert self.problem.choices is not None
        return plan[np.arange(len(plan)), self.board.deciding] - self.problem.choices.low
