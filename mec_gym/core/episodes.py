"""A batch of episodes: the dynamics behind every environment, rollout and rule."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, ClassVar, Generic, Self

import numpy as np
from gymnasium import spaces

from mec_gym.core.agents import Agents
from mec_gym.core.board import Board
from mec_gym.core.choices import ASSIGNMENT, OPEN, ORDER
from mec_gym.core.layout import Layout
from mec_gym.core.model import Model
from mec_gym.core.scoring import score_choices
from mec_gym.core.solver import Solution
from mec_gym.errors import InputError, brief
from mec_gym.kernels.arrays import Array, Data, Decision, Outcomes, take
from mec_gym.kernels.jit import Shortcuts
from mec_gym.kernels.rng import Draws
from mec_gym.kernels.threads import private_copy
from mec_gym.schema.instances import sizes_of
from mec_gym.schema.limits import BATCH_VALUES, at_most
from mec_gym.schema.scaling import ActionAxes, Scaling

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Episodes(ABC, Generic[Data]):
    """The dynamics of a problem, for many episodes at once. Each is played in one *environment*.

    A subclass writes `describe`, `begin`, `step` and `planned`, and keeps `self.board` up to date.
    The board has these arrays, each with an entry for every environment: `observation` (within
    ±10), `mask`, `choice`, `step`, `done`, `invalid`, `scale` (which divides the objective in the
    reward) and `value` (the objective so far, for dense rewards).

    Args:
        problem: The problem.
        data: A batch of instances. Environment k plays its row `board.row[k]`.
        slots: The number of environments.
        trace: Whether the whole decision must be kept, if that is costly.
    """

    continuous: ClassVar[bool] = False
    """Whether an action is a vector in [-1, 1], with one entry for each row of the layout."""
    mixed: ClassVar[bool] = False
    """Whether an action has several parts. `step` then gets a row of floats for each
    environment."""
    takes_turns: ClassVar[bool] = False
    """Whether `board.deciding` names the user or task whose turn it is."""
    scratch: ClassVar[tuple[str, ...]] = ()
    """A class that states this declares its state: all that play changes is on the board or in
    `state`, as arrays with a row for each environment, but for the fields that are named here."""
    thread_envs: ClassVar[int] = 0
    """The fewest environments that are worth a thread; 0 keeps the batch whole."""
    rescoring: ClassVar[Mapping[str, Any]] = {}
    """The attributes in which the problem differs when it is played with these actions."""
    shows_fields: ClassVar[bool] = True
    """Whether a raw observation holds the whole instance beside `raw_state`."""
    observation_kinds: ClassVar[tuple[str, ...]] = ("features", "raw")
    """The values of the argument `observation` that it takes. The first is the default."""
    pays_by_slot: ClassVar[bool] = False
    """Whether each step sets `gained` to its exact part of the objective, and `ended` to the
    episodes that it ended. Rewards then need no running estimate."""
    varies: bool = False
    """Whether the length of a decision differs from one episode to the next."""

    def __init__(self, problem: Model[Data], data: Data, slots: int, trace: bool) -> None:
        self.problem: Any = problem.model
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

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, problem=state["problem"].model)  # it is pickled by its name

    @property
    def action_space(self) -> spaces.Space[Any]:
        """The action space of one environment."""
        if self.continuous:
            return spaces.Box(-1, 1, (self.layout.actions,), np.float32)
        return spaces.Discrete(self.layout.actions)

    @abstractmethod
    def describe(self) -> tuple[Layout, int]:
        """The layout of an observation, and the length of a choice."""

    def allocate(self, envs: int) -> Any:
        """Whatever the dynamics keep beside the board.

        Args:
            envs: The number of episodes that are played at once.
        """
        return None

    @abstractmethod
    def begin(self, envs: Array) -> None:
        """Start new episodes, on the instances that `board.row` names.

        Args:
            envs: The numbers of the environments to start.
        """

    @abstractmethod
    def step(self, actions: Array) -> None:
        """Play one action in every environment that is not done.

        Args:
            actions: Of shape (envs,).
        """

    @abstractmethod
    def planned(self, plan: Array) -> Array:
        """For each environment, the next action on the way to a solver's choice. It may be masked.

        Args:
            plan: The solver's choices, of shape (envs, length).
        """

    @classmethod
    def before_opening(cls) -> None:
        """Prepare the process, before an environment draws its first instances."""

    @classmethod
    def has_flat_form(cls) -> bool:
        """Whether its action can also be given as one vector, under a name with "flat-"."""
        return cls.mixed

    def own_observer(self, observation: str | None) -> Any:
        """What shows these episodes to a policy, unless the frame's features or raw arrays do."""
        return None

    def own_actions(self, flat: bool) -> Any:
        """What checks and converts a caller's actions, unless the action space says it all."""
        return None

    def open_agents(self, observation: str | None, action: str | None = None) -> Agents:
        """The first episode as its agents see it, if a caller asks for that action."""
        cause = "has no" if self.problem.sequential else "is decided in one go, and has no"
        raise InputError(f"{self.problem.name} {cause} form with many agents")

    def cost_of_step(self) -> Array | None:
        """By environment, how far the last step exceeded the model's limits, if it has any."""
        return None

    def shown_outcomes(self) -> dict[str, Array]:
        """The last step's outcomes that go into its info."""
        return {}

    def expect_pictures(self) -> None:
        """Take note that `picture` may be called, if that needs a record of the episode."""

    def keep_features(self) -> None:
        """Take note that `board.observation` will be read, if it is written only on demand."""

    def reserve(self, rows: Array) -> None:
        """Make room for episodes on these rows. It may replace `state`."""

    def start(self, envs: Array, rows: Array) -> None:
        """Start episodes on these rows of the data."""
        self.reserve(rows)
        self.board.row[envs] = rows
        self.begin(envs)

    def state_arrays(self) -> list[Array]:
        """The declared state, but for the rows of the instances."""
        arrays, pending = list(self.board[1:]), [self.state]
        for part in pending:
            if isinstance(part, tuple):
                named = zip(getattr(part, "_fields", ()), part, strict=True)
                pending.extend(value for name, value in named if name not in self.scratch)
            elif part is not None:
                arrays.append(part)
        return arrays

    def part(self, envs: slice) -> Self:
        """A view of some environments with scratch arrays of its own, for another thread to
        play."""
        part = copy.copy(self)
        part.board = Board._make([array[envs] for array in self.board])
        part.state = self.state._make(
            private_copy(array) if name in self.scratch else array[envs]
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
        return actions if legal.all() else np.where(legal, actions, self.myopic_actions())

    def myopic_actions(self, among: Array | None = None) -> Array:
        """The legal action with the largest first feature."""
        gain = self.layout.candidates(self.board.observation)[..., 0]
        legal = self.board.mask > 0
        return np.where(legal if among is None else legal & among, gain, -np.inf).argmax(axis=1)

    def random_actions(self, keys: Array) -> Array:
        """A uniformly random legal action for each environment."""
        board = self.board
        if self.continuous:
            label = f"action {board.step.max()}" if board.step.any() else "action"
            return Draws(keys).uniform(label, self.layout.actions, low=-1)
        legal_so_far = board.mask.cumsum(axis=1)
        draw = Draws(keys).uniform(f"step {board.step.max()}")
        return (legal_so_far > (draw * legal_so_far[:, -1])[:, None]).argmax(axis=1)

    def truncated(self, envs: Array) -> Array:
        """Whether these finished episodes were cut off by a horizon."""
        return np.full(len(envs), self.problem.sequential)

    def outcome(self, envs: Array) -> tuple[Array, Decision]:
        """The objective (NaN if infeasible) and decision of finished episodes."""
        rows = self.board.row[envs]
        return score_choices(self.problem, self.data, rows, self.board.choice[envs])

    def outcomes(self, envs: Array, decision: Decision) -> Outcomes:
        """What the decisions of finished episodes mean for each user or task."""
        return self.problem.outcomes(self.data, self.board.row[envs], decision)

    def scale(self) -> Array:
        """By environment, what the objective is divided by in the reward."""
        return self.board.scale if self.problem.origin.shaped else np.ones_like(self.board.scale)

    def action_axes(self) -> ActionAxes | None:
        """How the actions follow the instance's axes. Without `choices`, they are taken to be the
        items of the size axis if their number says so."""
        choices, axis = self.problem.choices, self.problem.size_axis
        if not isinstance(self.action_space, spaces.Discrete):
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
        """What has been decided in each environment, with no estimate of anything."""
        choices, choice = self.problem.choices, self.board.choice
        if choices is None:
            return {"choice": choice, "step": self.board.step}
        envs, items = choice.shape
        if choices.kind == ASSIGNMENT:
            sizes = sizes_of(self.data)
            taken = np.zeros((envs, items, *(sizes[a] for a in choices.option_axes)), np.float32)
            placed = np.flatnonzero(choice >= choices.first)
            taken.reshape(envs * items, -1)[placed, choice.ravel()[placed] - choices.first] = 1
            deciding = self.board.deciding[:, None] == np.arange(items)
            return {"deciding": deciding, "decided": self.decided(), "taken": taken}
        if choices.kind == ORDER:
            place = np.zeros((envs, items + 1), np.float32)  # -1 lands in the last column
            place[np.arange(envs)[:, None], choice] = np.arange(1, items + 1)
            return {"placed": place[:, :-1] > 0, "place": place[:, :-1]}
        return {"member": choice}

    def decided(self) -> Array:
        """Which items of an assignment have had their turn."""
        return self.board.choice >= 0

    def partial_choice(self) -> Array:
        """By environment, the choice so far, with `OPEN` for what is still to be decided."""
        choice, kind = self.board.choice, self.problem.choices.kind
        decided = self.decided() if kind == ASSIGNMENT else choice >= (kind != ORDER)
        return np.where(decided | self.board.done[:, None], choice, OPEN)

    def later(self) -> Array:
        """By environment, the items of an assignment as the raw observation lists them, with -1 for
        those whose turn has come or gone."""
        items = np.arange(self.board.choice.shape[1])
        return np.where(self.decided() | (items == self.board.deciding[:, None]), -1, items)

    def entries(self, envs: Array, actions: Array) -> Array:
        """The options of an assignment that these actions stand for in these environments."""
        assert self.problem.choices is not None
        return actions + self.problem.choices.low + 0 * envs

    def preview(self, env: int) -> Decision:
        """A decision that shows an episode as it stands, as a batch of one."""
        rows = self.board.row[env : env + 1]
        choice = self.pad_choice(self.board.choice[env])[None]
        return self.problem.complete(self.data, rows, choice)

    def pad_choice(self, choice: Array) -> Array:
        """A whole choice that extends a partial one."""
        return choice

    def picture(self, axes: "Axes", env: int) -> None:
        """Draw an episode as it stands on Matplotlib axes.

        Args:
            axes: To draw on.
            env: The episode's index.
        """
        row = self.board.row[env]
        instance = take(self.data, slice(row, row + 1))
        decision = self.preview(env)
        self.problem.picture(axes, instance, decision)
        axes.set_title(self._headline(env, decision), size=10)

    def in_words(self, env: int, action: Array) -> str:
        """What an action would do in an environment, for a report."""
        if (choices := self.problem.choices) is None:
            return f"action {action}"
        item = choices.axis.removesuffix("s")
        if choices.kind == ORDER:
            return f"{item} {action} next"
        if choices.kind != ASSIGNMENT:
            return f"admit {item} {action - 1}" if action else "close the set"
        whose = f"{item} {self.board.deciding[env]}"
        if (option := action + choices.low - choices.first) < 0:
            return f"{whose}: none"
        sizes = sizes_of(self.data)
        places = np.unravel_index(option, [sizes[axis] for axis in choices.option_axes])
        where = zip(choices.option_axes, places, strict=True)
        return f"{whose}: " + ", ".join(
            f"{a.removesuffix('s')} {k + choices.first}" for a, k in where
        )

    def text(self, env: int) -> str:
        """An episode as it stands, in words.

        Args:
            env: The episode's index.
        """
        decision = self.preview(env)
        lines = [f"{name}: {np.array2string(v[0], precision=4)}" for name, v in decision.items()]
        return "\n".join([self._headline(env, decision), *lines]) + "\n"

    def _headline(self, env: int, decision: Decision) -> str:
        problem = self.problem
        rows = self.board.row[env : env + 1]
        objective = problem.model.score(self.data, rows, decision)[0]
        result = "infeasible" if np.isnan(objective) else problem.show(objective)
        state = "final" if self.board.done[env] else f"after {self.board.step[env]} steps"
        return f"{problem.name}, {state}: {problem.title} {result}"


def episodes_class(problem: Model[Data], action: str | None) -> Any:
    """The class that plays a problem with an action. "discrete" is also a name for the first."""
    first = next(iter(problem.actions))
    name = first if action in (None, "discrete") else action
    if name not in problem.actions:
        raise InputError(
            f"{problem.name} has no {brief(action)} actions; choose from: "
            f"{', '.join(problem.actions)}"
        )
    return problem.actions[name]


def open_episodes(
    problem: Model[Data], data: Data, envs: int, action: str | None = None, trace: bool = True
) -> Episodes[Data]:
    """Room for episodes on `data`. Without `trace`, an outcome may leave out what is costly."""
    return episodes_class(problem, action)(problem, data, envs, trace)
