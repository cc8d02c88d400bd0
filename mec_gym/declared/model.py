"""What the author of a problem over time declares, and the instances that the frame makes of it."""

import functools
import math
from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import Annotated, Any, Generic, NamedTuple, TypeVar, cast

import numpy as np
from gymnasium import spaces

from mec_gym.core.scenario import NOISE, Scenario
from mec_gym.core.sequential import SequentialModel
from mec_gym.errors import ModelError, brief, within
from mec_gym.kernels.arrays import Array, Arrays, NamedArrays, Rows
from mec_gym.kernels.rng import Draws
from mec_gym.schema.fields import Field, fields_of
from mec_gym.schema.instances import sizes_of
from mec_gym.schema.limits import LOG_VALUES, at_most

HORIZON = Field(low=1, high=10**7, whole=True)
KEY = "episode_key"
"""The field from which all of an episode's chance follows."""
TRACE = "trace_"
"""Before the name of a field of the noise, this names its given values: by slot, and flattened."""
_WINDOWS = np.array(["train", "test", "validation", "train"])


class Nothing(NamedTuple):
    """The state or the noise of a model that has none."""


InstanceT = TypeVar("InstanceT")
StateT = TypeVar("StateT")
NoiseT = TypeVar("NoiseT")
Tree = TypeVar("Tree")
"""Arrays, or tuples and dicts of them, nested to any depth."""


class DeclaredModel(SequentialModel[NamedArrays], Generic[InstanceT, StateT, NoiseT]):
    """In each function, `data`, `state` and `noise` are named tuples of arrays, with a row for each
    episode. No function may change them, mix their rows, or draw random numbers of its own."""

    instance_type: Any
    state_type: Any = Nothing
    noise_type: Any = Nothing
    agents: str | None = None
    shared: tuple[str, ...] | None = None
    limits: Mapping[str, str] = {}
    observed: tuple[str, ...] | None = None
    reported: tuple[str, ...] = ()
    loss_limit = math.inf
    controllers: Mapping[str, Any]
    carried_sizes: Sequence[str]
    scenario: Callable[..., Scenario]
    _outcome_axes = "slots and agents"

    @abstractmethod
    def action_space(self, sizes: Mapping[str, int]) -> spaces.Space[Any]:
        """One slot's action: a `Discrete`, `MultiDiscrete`, `MultiBinary` or `Box`, or a `Dict` of
        them.

        Args:
            sizes: The length of each axis, by its name.
        """

    def derive(self, data: InstanceT) -> Mapping[str, Array] | InstanceT:
        """Optional: the fields of the instance that follow from the others, such as a path loss
        from positions, as a dict or as the whole instance. They need no parameter in the presets,
        and are worked out once for each instance.

        Args:
            data: The instances, with None in each field that the scenario does not give.
        """
        return {}

    def draw(self, scenario: Scenario, draws: Draws) -> NamedArrays:
        if not declares(self, "derive"):
            return super().draw(scenario, draws)
        fields = fields_of(self.instance_type)
        missing = dict.fromkeys(name for name in fields if not scenario.gives(name))
        given = {name: scenario.draw(draws, name) for name in fields if name not in missing}
        found = self.derive(self.instance_type(**read_only(given), **missing))
        named = found._asdict() if hasattr(found, "_asdict") else found
        if not isinstance(named, Mapping) or not named.keys() <= fields.keys():
            raise ModelError(f"derive: give a dict of the instance's fields, not {brief(found)}")
        for name in given.keys() & named.keys():
            if name not in (scenario.given or ()) and not np.array_equal(named[name], given[name]):
                raise ModelError(f"derive: the scenario gives {name}; take it out of one of them")
        for name in missing:
            shape = (len(draws), *(scenario.sizes[axis] for axis in fields[name].axes))
            if named.get(name) is None or np.shape(named[name]) != shape:
                raise ModelError(
                    f"derive: no preset gives {name}, so give it, of the shape {shape}"
                )
            with within(f"derive: {name}"):
                fields[name].check(np.asarray(named[name]))
            given[name] = np.array(named[name], fields[name].dtype)
        return self.instance_type(**given)

    @abstractmethod
    def initial(self, data: InstanceT, draws: Draws) -> StateT:
        """The state before the first slot.

        Args:
            data: The instances.
            draws: Gives the random numbers, with a row for each episode.
        """

    def noise(self, data: InstanceT, previous: NoiseT | None, draws: Draws) -> NoiseT:
        """One slot's chance, which no action changes.

        Args:
            data: The instances.
            previous: The last slot's noise, or None in the first.
            draws: Gives this slot's random numbers.
        """
        return cast(NoiseT, Nothing())

    @abstractmethod
    def step(
        self, data: InstanceT, state: StateT, noise: NoiseT, action: Any
    ) -> tuple[StateT, Mapping[str, Array]]:
        """The next state, and the slot's outcomes by name: arrays of shape (batch,) or (batch,
        agents). "objective" is summed to the episode's, and an optional "done" ends it early.

        Args:
            data: The instances.
            state: At the start of the slot.
            noise: The slot's.
            action: An array of shape (batch, ...), or a dict of them.
        """

    def mask(self, data: InstanceT, state: StateT, noise: NoiseT) -> object:
        """Optional: which discrete actions are legal. It has the action's shape and one more axis,
        over the options. For a `Dict` it is a dict, of the parts that have a mask.

        Args:
            data: The instances.
            state: At the start of the slot.
            noise: The slot's, with NaN in its hidden fields.
        """

    def observe(self, data: InstanceT, state: StateT, noise: NoiseT) -> object:
        """Optional: an observation of your own, as an array or a dict of arrays. An array whose
        second axis follows the number of agents is dealt out among them. Wrap it in
        `mec_gym.Observed` to say yourself whether it is.

        Args:
            data: The instances.
            state: At the start of the slot.
            noise: The slot's, with NaN in its hidden fields.
        """

    def complete(self, data: InstanceT, state: StateT, noise: NoiseT, choice: Array) -> object:
        """Optional, for a `Dict` with one discrete part: the whole action that goes with a choice
        of that part. The environments then ask for the choice alone, unless `action="mixed"`.

        Args:
            data: The instances.
            state: At the start of the slot.
            noise: The slot's, with NaN in its hidden fields.
            choice: The discrete part, of shape (batch, ...).
        """

    def grid(self, sizes: Mapping[str, int]) -> Any:
        """Optional: for each field of the state, the rising values to which one agent's entry is
        discretised, as a dict or a state. It turns on the solver "dp", and with `shared` the row
        "bound".

        Args:
            sizes: The length of each axis, by its name.
        """

    def grid_scale(self, data: InstanceT) -> object:
        """Optional: a positive factor on the grid's values for each instance, as a dict by field of
        the state. With it, the grid can follow a size that differs between instances.

        Args:
            data: The instances.
        """

    def bound(self, data: InstanceT, noise: NoiseT, draws: Draws) -> object:
        """Optional: a number for each episode, whose mean no causal policy can beat. It turns on
        the row "bound". `mec_gym.bounds` has the tools for one.

        Args:
            data: The instances.
            noise: That of the whole episodes, as arrays of shape (batch, slots, ...).
            draws: Further random numbers, which are independent of that noise.
        """

    def _traceable_noise(self) -> type:
        return self.noise_type

    def _why_no_solver(self, name: str) -> str | None:
        if name not in ("dp", "best", "bound"):
            return None
        if self.origin.variant:
            return "a variant's objective has none"
        if name == "dp":
            return "a model gets it by declaring the method `grid`"
        lacks = ["`shared`"] * (self.shared is None) + ["a `grid`"] * (not declares(self, "grid"))
        return f"a model gets it by declaring {' and '.join(lacks)}, or the method `bound`"

    def _expect_room_for_logs(self, data: NamedArrays) -> None:
        at_most("the size of an episode's log", self.footprint(data), LOG_VALUES)

    def _extended(self, own: NamedArrays, scenario: Scenario, draws: Draws) -> NamedArrays:
        arrays = dict(zip(fields_of(self.instance_type), own, strict=True))
        arrays[KEY] = draws.integers(KEY, 2**52)
        for name in self.noise_type._fields:
            arrays[TRACE + name] = _windows(scenario, name, draws)
        return self.data_type(
            *(
                arrays[name] if name in arrays else scenario.draw(draws, name)
                for name in self.fields
            )
        )


Declared = DeclaredModel[NamedArrays, NamedArrays, NamedArrays]
"""A declared model as the frame sees it, without knowing the names of its fields."""


def declares(model: DeclaredModel, hook: str) -> bool:
    """Whether the author has written an optional function."""
    own = getattr(model, hook)
    return own is not None and getattr(own, "__func__", own) is not getattr(DeclaredModel, hook)


@functools.lru_cache(8)
def streams_of(windows: int) -> Array:
    """The stream that each window of a trace belongs to. Every four in a row are shared out, and
    every four such rounds begin with each stream once, in an order that has no period. So neither
    days nor weeks can fall to one stream."""
    random = np.random.RandomState(0)  # whose numbers never change
    turns = np.concatenate([np.arange(4), *(random.permutation(4) for _ in range(windows // 16))])
    return _WINDOWS[(np.arange(windows) + turns.repeat(4)[:windows]) % 4]


def windows_of(scenario: Scenario, stream: str) -> Array:
    """The first slots of the windows of a scenario's traces that a stream may use."""
    streams = streams_of(min(map(len, scenario[NOISE].values())) // scenario["horizon"])
    own = "test" if stream == "benchmark" else stream
    return np.flatnonzero(streams == own) * scenario["horizon"]


def _windows(scenario: Scenario, name: str, draws: Draws) -> Array:
    """All traces of an episode cover the same slots."""
    if name not in scenario.values.get(NOISE, ()):
        return np.zeros((len(draws), 0, 0))
    starts = windows_of(scenario, scenario.stream)
    first = starts[draws.integers("window", len(starts))]
    values = scenario[NOISE][name]
    return values.reshape(len(values), -1)[first[:, None] + np.arange(scenario["horizon"])]


@functools.cache
def extended_type(own: Any, added: tuple[tuple[str, Field], ...]) -> Any:
    """The author's instance, followed by what the frame adds."""
    hints = [(name, Annotated[Array, field]) for name, field in (*fields_of(own).items(), *added)]
    kind = cast(Any, NamedTuple)(own.__name__, hints)
    kind.__reduce__ = lambda data: (_extended_data, (own, added, tuple(data)))
    return kind


def _extended_data(own: Any, added: object, arrays: tuple[Array, ...]) -> Any:
    return extended_type(own, added)(*arrays)


def own_part(model: DeclaredModel, data: Arrays, rows: Rows | int = slice(None)) -> NamedArrays:
    """Some rows of the author's fields. They hold nothing of the future."""
    return model.instance_type(
        *(array[rows] for array in tuple(data)[: len(model.instance_type._fields)])
    )


def sizes_in(model: DeclaredModel, data: NamedArrays) -> dict[str, int]:
    """What `action_space` and `grid` are told: the axes, and the fields that are whole numbers."""
    whole = (name for name, field in model.fields.items() if field.whole and not field.axes)
    sizes = {name: int(getattr(data, name)[0]) for name in whole if name != KEY}
    return sizes | sizes_of(own_part(model, data))


def each(function: Callable[..., object], *trees: Any) -> Any:
    """A function applied to the arrays of some named tuples, dicts or plain arrays of one form."""
    first = trees[0]
    if isinstance(first, dict):
        return {name: each(function, *(tree[name] for tree in trees)) for name in first}
    if isinstance(first, tuple):
        parts = [each(function, *own) for own in zip(*trees, strict=True)]
        return first._make(parts) if hasattr(first, "_make") else tuple(parts)
    return None if first is None else function(*trees)


def rows_of(tree: Tree, rows: Rows | tuple[Array | int, Array | int | slice]) -> Tree:
    """Some rows of each array."""
    return each(lambda array: array[rows], tree)


def read_only(tree: Tree) -> Tree:
    """Views that cannot be written to."""

    def view(array: Array) -> Array:
        array = array.view()
        array.flags.writeable = False
        return array

    return each(view, tree)
