"""What an author states about a problem: its instances, and what a choice is worth on them.

Nothing here checks its arguments. `Problem` does that, before any of it is called.
"""

import dataclasses
import functools
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from mec_gym.core.choices import Choices
from mec_gym.core.scenario import Scenario
from mec_gym.errors import within
from mec_gym.kernels.arrays import Array, Data, Decision, Outcomes, take
from mec_gym.kernels.rng import Draws
from mec_gym.schema.fields import Field, Table, fields_of
from mec_gym.schema.units import with_prefix

Hook = TypeVar("Hook", bound=Callable[..., Any])


def unchecked(hook: Hook) -> Hook:
    """A method of a problem without the checks of its arguments, for callers in the frame."""
    return getattr(hook, "unchecked", hook)


def function_of(hook: Any) -> Any:
    """The plain function behind a method, by which two problems' methods can be compared."""
    hook = unchecked(hook)
    return getattr(hook, "__func__", hook)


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
        fields: For each field that the file gives, a value in SI units for each instance.
        used: The names of the file's parts that were read. The user is told them.
        ignored: The names of its other parts.
        verify: If the file also stores results: `verify(data, rows)` warns unless they follow from
            `data`, which holds these rows of the file with all their fields.
    """

    fields: Mapping[str, Any]
    used: tuple[str, ...] = ()
    ignored: tuple[str, ...] = ()
    verify: Callable[[Any, Array], None] | None = None


class Model(ABC, Generic[Data]):
    """The physics of a problem. `data` is a batch of instances, as a named tuple of arrays."""

    name: str
    title: str
    unit: str
    maximise: bool = False
    instance_type: type[Data]
    choices: Choices | None = None
    """The shape of a choice. Without it, the frame finds choices by playing episodes."""
    variables: Mapping[str, Variable] | None = None
    """The arrays of a decision. With them, no hook is ever given a malformed one."""
    presets: Mapping[str, Mapping[str, Any]]
    """The scenarios. The first is the default, and the others list what they change in it."""
    parameters: Mapping[str, Field | Table] = {}
    """The scenario parameters that are neither a size nor a field of the instance."""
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
    shaped: bool = True
    """Whether the episodes' running estimate and scale are those of this objective."""
    has_cost: bool = False
    """Whether `costs` gives any."""
    ragged: bool = False
    """Whether instances of one size differ in their number of outcomes, which NaN then pads."""
    gap_title: str | None = None
    """What gaps are taken on, if `offset` makes that something else than the objective."""
    notes: Mapping[str, str] = {}
    """What a reader of a comparison should know, by scenario or by solver."""

    def __init__(self) -> None:
        self.fields = fields_of(self.instance_type)

    def draw(self, scenario: Scenario, draws: Draws) -> Data:
        """One instance for each key of `draws`.

        Args:
            scenario: Its parameters read as `scenario["users"]`.
            draws: Gives the random numbers, with a row for each instance.
        """
        return scenario.draw_instances(draws, self.instance_type)

    def drawn(self, scenario: Scenario, keys: Array, rows: Array | None = None) -> Data:
        """`draw`, with the fields of the scenario's set of instances if it has one. Without `rows`,
        each key picks its member of the set."""
        if scenario.ranges:
            return self._drawn_apart(scenario, keys, rows)
        draws, members = Draws(keys), scenario.members
        if members is None:
            return self.draw(scenario, draws)
        rows = draws.integers("instance", scenario.set_size or 1) if rows is None else rows
        given = {name: values[rows] for name, values in members.items()}
        if given.keys() != self.fields.keys():
            data = self.draw(dataclasses.replace(scenario, given=given), draws)
            given = dict(zip(self.fields, data, strict=True)) | given
        return self.instance_type(*(given[name] for name in self.fields))

    def _drawn_apart(self, scenario: Scenario, keys: Array, rows: Array | None) -> Data:
        if len(keys) > 1:
            scenario.expect_one_size("a batch")
        parts = [
            self.drawn(self.settled(scenario, key), key, None if rows is None else rows[k : k + 1])
            for k, key in enumerate(keys[:, None])
        ]
        return self.instance_type(*map(np.concatenate, zip(*parts, strict=True)))

    def settled(self, scenario: Scenario, key: Array) -> Scenario:
        """The scenario with one value from each of its ranges, for an array of one key."""
        if not scenario.ranges:
            return scenario
        drawn = scenario.from_ranges(Draws(key))
        values = scenario.values | drawn
        sizes = self.settle_sizes({axis: values[axis] for axis in scenario.sizes if axis in values})
        return dataclasses.replace(
            scenario, overrides=scenario.overrides | drawn, values=values, sizes=sizes, ranges={}
        )

    def reads(self, source: Any) -> bool:
        """Whether `read` knows this path or object, judged by its suffix or type.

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
    def complete(self, data: Data, rows: Array, choice: Array, /) -> Decision:
        """The best decision for each choice: arrays of shape (k, ...) by name, with NaN if there is
        none.

        Args:
            data: The batch of instances, as the named tuple `instance_type`.
            rows: Of shape (k,): the instance that each of the k entries is for.
            choice: Whole numbers of shape (k, length).
        """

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

    def shortcut(self) -> Callable[[Data, Array, Array], Array] | None:
        """A function that is quicker than `scored`, as it gives only the objective, the same to
        the last bit. It must be offered only while `complete`, `score` and `audit` are those that
        it was written for."""
        return None

    def costs(self, data: Data, rows: Array, decision: Decision, /) -> Array | None:
        """The cost of each decision for constrained learning, if the problem has one."""
        return None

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

    def why_infeasible(self, data: Data, choice: Array) -> str:
        """The reason that a choice fails on a batch of one.

        Args:
            data: A batch, as a named tuple of arrays in SI units.
            choice: Whole numbers of shape (length,).
        """
        return "the choice cannot meet the constraints"

    def picture(self, axes: Any, data: Data, decision: Decision, /) -> None:
        """Draw one instance with its decision.

        Args:
            axes: Matplotlib's.
            data: The `data` of a batch of one.
            decision: The `decision` of a solution of that batch.
        """
        axes.axis("off")
        lines = (f"{name}: {np.round(values[0], 4)}" for name, values in decision.items())
        axes.text(0, 1, "\n".join(lines), va="top", family="monospace", wrap=True)

    def settle_sizes(self, sizes: dict[str, int]) -> dict[str, int]:
        """Add the lengths of axes that follow from others."""
        return sizes

    def settle_tables(
        self, given: dict[str, Any], loaded: set[str], preset: Mapping[str, Any]
    ) -> dict[str, Any]:
        """Add the parameters that follow from the tables just `loaded` from files."""
        return given

    def unused(self, scenario: Scenario) -> dict[str, str]:
        """The parameters that reach the instances, but that the model ignores in this scenario,
        each with the reason."""
        return {}

    def enlarge(self, scenario: Scenario, factor: int) -> dict[str, Any]:
        """The overrides that make a scenario `factor` times as large, and keep it feasible."""
        return {self.size_axis: factor * scenario[self.size_axis]}

    def footprint(self, data: Data) -> int:
        """About how many values one of these instances takes, with what solving it leaves."""
        return sum(array[:1].size for array in data)

    def check_together(self, data: Data, /) -> None:
        """Refuse instances whose fields contradict each other."""

    def validate(self, data: Data) -> None:
        """Refuse instances whose fields are out of range or do not fit together."""
        for (name, field), array in zip(self.fields.items(), data, strict=True):
            with within(name):
                field.check(array)
        self.check_together(data)

    # What follows from that.

    def show(self, objective: float) -> str:
        """An objective as text, such as "42.6 Mbit/s".

        Args:
            objective: In the problem's unit.
        """
        return with_prefix(objective, self.unit)

    def keeps_constraints(self, data: Data, decision: Decision) -> Array:
        """Whether each instance's decision passes the whole audit."""
        kept = np.ones(len(data[0]), np.bool_)
        with np.errstate(all="ignore"):
            for holds in unchecked(self.audit)(data, decision).values():
                kept &= np.asarray(holds, np.bool_)
        return kept

    @functools.cached_property
    def completes_validly(self) -> bool:
        """Whether a completed choice needs no audit, as holds for the built-in problems."""
        hooks = (self.complete, self.audit)
        return all(is_built_in(function_of(hook)) for hook in hooks)

    def scored(self, data: Data, rows: Array, choice: Array) -> tuple[Array, Decision]:
        """The objective (NaN if infeasible) and the decision of legal choices."""
        decision = unchecked(self.complete)(data, rows, choice)
        if self.completes_validly:
            return unchecked(self.score)(data, rows, decision), decision
        return self.audited_score(data, rows, decision), decision

    def audited_score(
        self, data: Data, rows: Array, decision: Decision, score: Any = None
    ) -> Array:
        """The objective of decisions that may break a constraint, with NaN for those that do."""
        kept = self.keeps_constraints(take(data, rows), decision)
        objective = np.full(len(rows), np.nan)
        if kept.any():
            valid = decision if kept.all() else {name: v[kept] for name, v in decision.items()}
            objective[kept] = (score or unchecked(self.score))(data, rows[kept], valid)
        return objective

    def losses(self, objective: Array) -> Array:
        """Objectives turned so that less is better, and an infeasible one is worst."""
        return np.where(np.isnan(objective), np.inf, -objective if self.maximise else objective)


def is_built_in(function: Any) -> bool:
    """Whether a function is part of this package, whose tests vouch for its results."""
    function = getattr(function, "func", function)  # of a partial
    return str(getattr(function, "__module__", "")).startswith("mec_gym.")
