"""What a policy is shown of a declared model."""

import dataclasses
import functools
import operator
from typing import TYPE_CHECKING, Any

import numpy as np
from gymnasium import spaces

from mec_gym.core.generation import draw_batch, sample_ranges
from mec_gym.core.scenario import Scenario
from mec_gym.declared.dynamics import Dynamics, call, slot_keys
from mec_gym.declared.model import KEY, Declared, declares, each, own_part, read_only
from mec_gym.errors import InputError, ModelError, brief
from mec_gym.kernels.arrays import Array, NamedArrays, Parts, Rows, packed
from mec_gym.kernels.rng import Draws, named_key, subkeys
from mec_gym.schema.fields import fields_of
from mec_gym.schema.limits import LARGEST
from mec_gym.schema.scaling import LIMIT, JointScaling, RawLayout, Scaling, typical_of

if TYPE_CHECKING:
    from mec_gym.declared.episodes import DeclaredEpisodes

TIME_LEFT = "time_left"
_EPISODES, _SLOTS = 4, 12


@dataclasses.dataclass(frozen=True)
class Observed:
    """An array of `observe` that says whether it is dealt out among the agents.

    Attributes:
        values: With a row for each episode.
        by_agent: Whether its second axis has an entry for each agent, who sees only its own.
            Otherwise each agent sees all of it.
    """

    values: Array
    by_agent: bool


@functools.lru_cache(maxsize=64)
def _layout(model: Declared) -> RawLayout:
    """Each field is scaled around its size in the first slots of random play on the default
    scenario, whichever is played."""
    keys = subkeys(named_key("validation", "scaling"), np.arange(_EPISODES))
    data = _first_instances(model, model.scenario(), keys)
    dynamics, rows = Dynamics(model, data), np.arange(_EPISODES)
    own, seen = read_only(own_part(model, data)), []
    state = read_only(dynamics.initial(own, keys))
    for slot, noise in enumerate(dynamics.true_noise(data, rows, min(_SLOTS, data.horizon.min()))):
        seen.append((*own, *state, *noise))
        masks = dynamics.masks(own, state, noise, _EPISODES)
        actions = dynamics.codec.random(Draws(slot_keys(keys, slot)), masks)
        state, outcomes = dynamics.step(own, state, noise, actions)
        state = read_only(dynamics.checked(dynamics.next_state, state, _EPISODES))
        if np.any(outcomes.get("done", False)):
            break
    fields = (
        fields_of(model.instance_type) | fields_of(model.state_type) | fields_of(model.noise_type)
    )
    layout = RawLayout()
    for (name, field), values in zip(
        fields.items(), map(np.stack, zip(*seen, strict=True)), strict=True
    ):
        if name not in model.hidden and name in (model.observed or fields):
            real = values.dtype.kind != "c"
            positive = real and field.low > 0 and not (field.optional or field.choices)
            kind: Any = "flag" if values.dtype == np.bool_ else "log" if positive else "asinh"
            axes = field.axes if real else (*field.axes, "real and imaginary")
            layout[name] = Scaling(axes, kind, field.unit, typical_of(np.abs(values).astype(float)))
    layout[TIME_LEFT] = Scaling(())
    return layout


@functools.lru_cache(maxsize=64)
def _dealt_out(model: Declared) -> frozenset[str] | None:
    """The arrays of an author's observation whose length follows the number of agents, as two other
    numbers show. None if the model cannot be drawn with those."""
    keys, found = subkeys(named_key("validation", "agents"), np.arange(1)), []
    usual = _first_instances(model, model.scenario(), keys)
    for more in (1, 2):
        try:
            agents = Dynamics(model, usual).agents + more
            data = _first_instances(model, model.scenario(**{str(model.agents): agents}), keys)
        except InputError:
            return None
        dynamics, own = Dynamics(model, data), read_only(own_part(model, data))
        noise = dynamics.conceal(next(dynamics.true_noise(data, np.arange(1), 1)))
        seen = call("observe", model.observe, own, read_only(dynamics.initial(own, keys)), noise)
        named = seen.items() if isinstance(seen, dict) else [("", seen)]
        found.append({name for name, values in named if np.shape(values)[1:2] == (agents,)})
    return frozenset(found[0] & found[1])


def _first_instances(model: Declared, scenario: Scenario, keys: Array) -> NamedArrays:
    return draw_batch(model, sample_ranges(model, scenario, keys[:1]), keys)


def _real(array: Array) -> Array:
    """A view with at least two axes, in which a complex number is a pair."""
    if array.dtype.kind == "c":
        return array.view(np.float64).reshape(*array.shape, 2)
    return array if array.ndim > 1 else array[:, None]


class _Single:
    """The observation of a batch of one episode, which is how most learners step. Its arrays are
    cut from one flat array, since a call of NumPy for each would cost more than the model's
    step."""

    def __init__(self, fixed: dict[str, Array], changing: list[tuple[str, Scaling, Array]]) -> None:
        names, scalings, arrays = zip(*changing, strict=True)
        self._scaling = JointScaling(scalings, arrays)
        self._flat, views = packed([*arrays, *fixed.values()], np.float32)
        fixed.update(zip(list(fixed), views[len(names) :], strict=True))  # `start` writes there
        ends = np.cumsum([view.size for view in views]).tolist()
        cuts = [slice(end - view.size, end) for end, view in zip(ends, views, strict=True)]
        self._names = [*fixed, *names]
        # The empty slice is there since a getter of one item would give no tuple.
        self._cut = operator.itemgetter(*[*cuts[len(names) :], *cuts[: len(names)], slice(0)])
        named = zip([*names, *fixed], views, strict=True)
        self._shapes = [(name, view.shape[1:]) for name, view in named if view.ndim > 2]

    def observe(self) -> dict[str, Array]:
        flat = self._scaling.scaled(self._flat)
        seen = dict(zip(self._names, self._cut(flat), strict=False))
        for name, shape in self._shapes:
            seen[name] = seen[name].reshape(shape)
        return seen


class Observer:
    """The fields that are `observed` and not hidden, and the share of the horizon left; or
    what the author's `observe` gives. It has the methods of `envs.observations.Features`."""

    def __init__(self, episodes: "DeclaredEpisodes") -> None:
        self._by_agent: dict[str, bool] = {}
        self._episodes, self._own = episodes, declares(episodes.problem, "observe")
        self.layout = RawLayout() if self._own else _layout(episodes.problem)
        self._fixed: dict[str, Array] = {}
        self._changing: list[tuple[str, Scaling, Array]] = []
        self._find_arrays()
        self.start(np.arange(len(episodes.board.row)))
        sample = self._sample() if self._own else self.observe()
        boxes: dict[str, spaces.Space[object]] = {}
        for name, values in sample.items() if isinstance(sample, dict) else [("", sample)]:
            flag = not self._own and self.layout[name].kind == "flag"
            high = LARGEST if self._own else 1.0 if flag else LIMIT
            boxes[name] = spaces.Box(0.0 if flag else -high, high, values.shape[1:], np.float32)
        self.space: spaces.Space[Any] = boxes[""] if "" in boxes else spaces.Dict(boxes)

    def axes_of(self, name: str, shape: tuple[int, ...]) -> tuple[str, ...]:
        """The axes of one array, as far as they are known, given its shape in one episode."""
        model = self._episodes.problem
        if name in self.layout:
            return self.layout[name].axes
        if model.agents is None or shape[0] != self._episodes.dynamics.agents:
            return ()
        if name in self._by_agent:
            return (model.agents,) * self._by_agent[name]
        dealt = _dealt_out(model)
        return (model.agents,) if dealt is None or name in dealt else ()

    def _find_arrays(self) -> None:
        state = self._episodes.state
        arrays = state.now._asdict() | state.noise._asdict()
        self._changing = [
            (n, self.layout[n], _real(a)) for n, a in arrays.items() if n in self.layout
        ]
        self._single: _Single | None = None

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update({"_by_agent": {}} | state)
        self._find_arrays()  # copied views would share nothing

    def _sample(self) -> Parts:
        """The author's observation of a first slot, since no episode may have begun yet."""
        episodes, first = self._episodes, np.zeros(1, np.int64)
        own, dynamics = (
            read_only(own_part(episodes.problem, episodes.data, first)),
            episodes.dynamics,
        )
        state = dynamics.initial(own, getattr(episodes.data, KEY)[first].astype(np.uint64))
        return self._authors(
            own, read_only(state), next(dynamics.true_noise(episodes.data, first, 1)), 1
        )

    def _authors(
        self, own: NamedArrays, state: NamedArrays, noise: NamedArrays, count: int
    ) -> Parts:
        episodes = self._episodes
        seen = call(
            "observe", episodes.problem.observe, own, state, episodes.dynamics.conceal(noise)
        )

        def checked(name: str, values: object) -> Array:
            if isinstance(values, Observed):
                self._by_agent[name], values = values.by_agent, values.values
                agents = episodes.problem.agents and episodes.dynamics.agents
                if self._by_agent[name] and np.shape(values)[1:2] != (agents,):
                    raise ModelError(
                        f"observe: {name or 'its array'} is by agent, so the model needs `agents`, "
                        f"and an entry for each on the array's second axis; not {np.shape(values)}"
                    )
            array = np.array(values, np.float32)
            if array.shape[:1] != (count,):
                raise ModelError(
                    f"observe: it gave {brief(values)}, with no row for each of {count} episodes"
                )
            if not (np.abs(array) <= LARGEST).all():
                raise ModelError("observe: it gave NaN or infinity. Hidden noise is NaN there")
            return _real(array)

        if isinstance(seen, dict):
            return {name: checked(name, values) for name, values in seen.items()}
        return checked("", seen)

    def start(self, envs: Array) -> None:
        """Take note that these environments have begun new episodes."""
        for name, values in self._episodes.state.own._asdict().items():
            if name in self.layout:
                scaled = self.layout[name].scaled(_real(values[envs]))
                if name not in self._fixed:
                    self._fixed[name] = np.zeros((len(values), *scaled.shape[1:]), np.float32)
                self._fixed[name][envs] = np.where(np.isnan(scaled), 0, scaled)

    def observe(self, index: Rows | int = slice(None)) -> Any:
        """A copy of what these environments show."""
        episodes = self._episodes
        if self._own:
            envs = np.arange(len(episodes.board.row))[index]
            own, state, noise = episodes.seen(np.atleast_1d(envs))
            seen = self._authors(own, state, noise, envs.size)
            return seen if envs.ndim else each(lambda values: values[0], seen)
        if type(index) is int and len(left := episodes.state.left) == 1:
            if self._single is None:
                changing = [*self._changing, (TIME_LEFT, self.layout[TIME_LEFT], left)]
                self._single = _Single(self._fixed, changing)
            return self._single.observe()
        seen = {name: values[index].copy() for name, values in self._fixed.items()}
        for name, scaling, values in self._changing:
            seen[name] = scaling.scaled(values[index])
        seen[TIME_LEFT] = episodes.state.left[index].copy()
        return seen

    observe_features = observe
