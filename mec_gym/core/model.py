"""What an author states about a problem: its instances, and what a choice is worth on them.

Nothing here checks its arguments. `Problem` does that, before any of it is called.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Generic, NamedTuple, Self

import numpy as np

from mec_gym.core.choices import Choices
from mec_gym.core.scenario import Scenario
from mec_gym.core.solver import Effort, Proposal, Solver
from mec_gym.kernels.arrays import Array, Data, Decision, Outcomes
from mec_gym.kernels.rng import Draws
from mec_gym.schema.fields import Field, Table
from mec_gym.schema.units import with_prefix

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True)
class Variable:
    """Describes one array of a decision, so that a malformed one is refused.

    Attributes:
        axes: The names of its axes, after that of the batch.
        into: If it holds indices, the axis that they point into.
        low: The lowest index, such as -1 for "none".
        padded: Whether its indices are floats, with NaN where there is no entry.
        first: The index that names the first entry of `into`.
    """

    axes: tuple[str, ...] = ()
    into: str | None = None
    low: int = 0
    padded: bool = False
    first: int = 0


class Reading(NamedTuple):
    """What `Problem.read` found in someone else's file.

    Attributes:
        fields: For each field or parameter that the file gives, a value in SI units for each
            instance.
        used: The names of the file's parts that were read. The user is told them.
        ignored: The names of its other parts.
        verify: If the file also stores results: `verify(data, rows)` warns unless they follow from
            `data`, which holds these rows of the file with all their fields.
        implied: Fields that `draw` works out from those of the file, and so does not draw.
    """

    fields: Mapping[str, Any]
    used: tuple[str, ...] = ()
    ignored: tuple[str, ...] = ()
    verify: Callable[[Any, Array], None] | None = None
    implied: tuple[str, ...] = ()


class Model(ABC, Generic[Data]):
    """What the authors of both kinds of problem state. `data` is a batch of instances, as a named
    tuple of arrays. A *decision* is a whole answer: an allocation, or the log of an episode."""

    sequential: ClassVar[bool]
    """The kind: whether it runs over time, or is decided in one go."""
    name: str
    title: str
    unit: str
    maximise: bool = False
    instance_type: type[Data]
    presets: Mapping[str, Mapping[str, Any]]
    """The scenarios. The first is the default, and the others list what they change in it."""
    algorithms: Mapping[str, Solver[Data]]
    """The solvers by name. The first is the expert."""
    episodes: Any = None
    """The subclass of `Episodes` that plays it, unless the frame's own will do."""
    actions: Mapping[str, Any] = {}
    """Further subclasses of `Episodes`, by the name of their action."""
    parameters: Mapping[str, Field | Table] = {}
    """The scenario parameters that are neither a size nor a field of the instance."""
    formats: tuple[str, ...] = ()
    """The names of the file formats that `read` takes, for messages."""
    further_scenarios: Mapping[str, Mapping[str, object]] = {}
    """Scenarios beside the presets, which have no benchmark set and no shipped policy."""
    variables: Mapping[str, Variable] | None = None
    """The arrays of a decision. With them, no hook is ever given a malformed one."""
    hidden: tuple[str, ...] = ()
    """The fields that raw observations leave out, such as those that hold the future."""
    size_axis: str = "users"
    """The axis that makes an instance large. A field named `edges` holds pairs of its items."""
    sub_axes: Mapping[str, str] = {}
    """Axes that are the last entries of another, as helpers are of nodes."""
    ordered_axes: tuple[str, ...] = ()
    """Axes whose order is part of the model, so that relabelling them changes the objective."""
    loss_limit: float | None = None
    """Returns below minus this are compressed, so that an infeasible ending is the worst. By
    default it is 100 if random play can end infeasibly, and else there is none."""
    gap_title: str | None = None
    """What gaps are taken on, if `offset` makes that something else than the objective."""
    notes: Mapping[str, str] = {}
    """What a reader of a comparison should know, by scenario, solver or action."""
    training_settings: Mapping[str, Mapping[str, int | float | str]] = {}
    """The defaults of `train` that differ on this problem, by the name of a learner or of another
    part of the settings."""
    trusted: bool = False
    """Whether tests vouch for its decisions and for its algorithms' answers, which are then scored
    without an audit."""

    _outcome_axes: ClassVar[str] = "users or tasks"
    """What an outcome has a value for, in a table's words."""

    # What the frame sets.
    data_type: type[Data]
    """`instance_type`, with any fields that the frame adds."""
    fields: dict[str, Field]
    origin: "Origin"
    model: Self
    """The problem with no checks on its hooks, which is what the frame calls."""

    def draw(self, scenario: Scenario, draws: Draws) -> Data:
        """One instance for each key of `draws`.

        Args:
            scenario: Its parameters read as `scenario["users"]`.
            draws: Gives the random numbers, with a row for each instance.
        """
        return scenario.draw_instances(draws, self.instance_type)

    def _extended(self, own: Any, scenario: Scenario, draws: Draws) -> Data:
        """What `draw` gave, as a `data_type`."""
        return own

    def _traceable_noise(self) -> type | None:
        """The type of the noise whose fields a measured trace may replace, if there is one."""
        return None

    def _why_no_solver(self, name: str) -> str | None:
        """What would give the problem a solver that others of its kind have."""
        return None

    def _shortened(self, share: float) -> dict[str, float]:
        """The overrides that cut an episode to a share of its length, if it has a length."""
        return {}

    def _expect_room_for_logs(self, data: Data) -> None:
        """Refuse instances whose decisions would not fit in memory, before any is solved."""

    def reads(self, source: object) -> bool:
        """Whether `read` knows this path or object, judged by its content or type.

        Args:
            source: What a user gave as a set of instances.
        """
        return False

    def read(self, source: Any) -> Reading:
        """Instances, or some of their fields, in a format of the problem's own field.

        Args:
            source: A path or an object that `reads` accepts.
        """
        raise NotImplementedError

    @abstractmethod
    def score(self, data: Data, rows: Array, decision: Decision, /) -> Array:
        """The objective of each decision, of shape (k,); NaN if it is infeasible.

        Args:
            data: The batch of instances, as the named tuple `instance_type`.
            rows: Of shape (k,): the instance that each of the k entries is for.
            decision: What `complete` gives.
        """

    @abstractmethod
    def audit(self, data: Data, decision: Decision, /) -> dict[str, Array]:
        """For each constraint, in words, booleans of shape (instances,): whether it holds.

        Args:
            data: The batch of instances, as the named tuple `instance_type`.
            decision: What `complete` gives, with one entry for each instance.
        """

    def outcomes(self, data: Data, rows: Array, decision: Decision, /) -> Outcomes:
        """What each decision means for its users or tasks: arrays of shape (k, users or tasks) by
        name, in SI units. By default they are the decision's arrays, and the fields that have a
        value for each user.

        Args:
            data: The batch of instances, as the named tuple `instance_type`.
            rows: Of shape (k,): the instance that each of the k entries is for.
            decision: What `complete` gives.
        """
        by_user = (name for name, field in self.fields.items() if field.axes == (self.size_axis,))
        fields = {name: getattr(data, name)[rows] for name in by_user}
        return fields | {name: np.array(values) for name, values in decision.items()}

    def offset(self, data: Data, rows: Array | slice = slice(None), /) -> Array:
        """The part of the objective that no decision changes. Gaps and rewards leave it out.

        Args:
            data: A batch, as a named tuple of arrays in SI units.
            rows: The indices of the instances that are asked for; by default all.
        """
        return np.zeros(len(data[0][rows] if isinstance(rows, slice) else rows))

    def metrics(self, data: Data, decision: Decision, /) -> dict[str, Array]:
        """Further figures for each instance, such as `offloaded`, the share of users.

        Args:
            data: A batch, as a named tuple of arrays in SI units.
            decision: Arrays of shape (instances, ...) by name.
        """
        return {}

    def picture(self, axes: "Axes", data: Data, decision: Decision, /) -> None:
        """Draw one instance with its decision.

        Args:
            axes: Matplotlib's.
            data: The `data` of a batch of one.
            decision: The `decision` of a solution of that batch.
        """
        axes.axis("off")
        lines = (f"{name}: {np.round(values[0], 4)}" for name, values in decision.items())
        axes.text(0, 1, "\n".join(lines), va="top", family="monospace", wrap=True)

    def derive_sizes(self, sizes: dict[str, int]) -> dict[str, int]:
        """Add the lengths of axes that follow from others."""
        return sizes

    def derive_parameters(
        self, given: dict[str, object], loaded: set[str], preset: Mapping[str, object]
    ) -> dict[str, Any]:
        """Add the parameters that follow from the tables just `loaded` from files."""
        return given

    def unused(self, scenario: Scenario) -> dict[str, str]:
        """The parameters that reach the instances, but that the model ignores in this scenario,
        each with the reason."""
        return {}

    def enlarge(self, scenario: Scenario, factor: int) -> dict[str, object]:
        """The overrides that make a scenario `factor` times as large, and keep it feasible."""
        return {self.size_axis: factor * scenario[self.size_axis]}

    def footprint(self, data: Data) -> int:
        """About how many values one of these instances takes, with what solving it leaves."""
        return sum(array[:1].size for array in data)

    def check_together(self, data: Data, /) -> None:
        """Refuse instances whose fields contradict each other."""

    def show(self, objective: float) -> str:
        """An objective as text, such as "42.6 Mbit/s".

        Args:
            objective: In the problem's unit.
        """
        return with_prefix(objective, self.unit)


@dataclass(frozen=True)
class Origin:
    """Where a problem comes from, and so what holds of it."""

    family: tuple[str, ...]
    """Its own name, and those of the problems that it was derived from."""
    built_in: bool = False
    """Whether all of it is this package's code."""
    restated: bool = False
    """Whether its objective is another than its episodes and algorithms were written for."""
    proves: bool = True
    """Whether its completion is the best for its objective, so that enumeration is a proof."""
    variant: Any = None
    """The user's objective and cost, if it is a variant."""
    action: str = ""
    """The action that it is scored for, if that changes the objective."""

    @property
    def shaped(self) -> bool:
        """Whether the episodes' running estimate and scale are those of its objective."""
        return self.variant is None

    @property
    def has_cost(self) -> bool:
        """Whether it is a variant with a cost."""
        return self.variant is not None and self.variant.definition.cost is not None


class OneShotModel(Model[Data]):
    """A problem that is decided in one go: a choice is made, completed and scored."""

    sequential = False
    choices: Choices | None = None
    """The shape of a choice. Without it, the frame finds choices by playing episodes."""

    @abstractmethod
    def complete(self, data: Data, rows: Array, choice: Array, /) -> Decision:
        """The best decision for each choice: arrays of shape (k, ...) by name, with NaN if there is
        none.

        Args:
            data: The batch of instances, as the named tuple `instance_type`.
            rows: Of shape (k,): the instance that each of the k entries is for.
            choice: Whole numbers of shape (k, length).
        """

    def why_infeasible(self, data: Data, choice: Array) -> str:
        """The reason that a choice fails on a batch of one.

        Args:
            data: A batch, as a named tuple of arrays in SI units.
            choice: Whole numbers of shape (length,).
        """
        return "the choice cannot meet the constraints"

    def shortcut(self) -> Callable[[Data, Array, Array], Array] | None:
        """A quicker way from choices to their objectives alone, the same to the last bit."""
        return None

    def refine(self, data: Data, effort: Effort, proposal: Proposal) -> Proposal:
        """Improve on the completion of a search's choices, where it is not the best one."""
        return proposal


def overrides(model: Model[Data], hook: str) -> bool:
    """Whether a problem has written an optional hook, or has the default."""
    own = getattr(model.model, hook)
    return getattr(own, "__func__", own) is not getattr(Model, hook)
