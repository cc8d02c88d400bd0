"""Calling an author's functions, and naming what is wrong with their results."""

import functools
import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from mec_gym.declared.actions import Codec
from mec_gym.declared.model import (
    KEY,
    TRACE,
    DeclaredModel,
    declares,
    each,
    own_part,
    read_only,
    sizes_in,
)
from mec_gym.declared.specs import ANY, Spec, spec_of
from mec_gym.errors import InputError, ModelError, brief, unknown
from mec_gym.kernels.arrays import Array, NamedArrays, Reals
from mec_gym.kernels.jit import small_kernel
from mec_gym.kernels.rng import Draws, named_key, sized, subkeys
from mec_gym.schema.fields import fields_of
from mec_gym.schema.limits import LOG_VALUES, at_most

LOGGED = ("slots", "action", "state", "noise")
"""What a log holds beside the outcomes. A dot and a name may follow."""
_INFO = ("action_mask", "cost", "episode", "feasible", "invalid_action", "objective", "scale")
_TABLES = (dict, Mapping)  # a plain dict is much quicker to recognise


@small_kernel
def _has_an_option(masks: Array, first: Array, options: Array) -> bool:
    """Whether each discrete column of each row has a legal option."""
    for i in range(len(masks)):
        for k in range(len(first)):
            legal = options[k] == 0
            for option in range(options[k]):
                legal |= masks[i, first[k] + option]
            if not legal:
                return False
    return True


@functools.lru_cache(maxsize=256)
def _unknown(shape: tuple[int, ...]) -> Array:
    return np.broadcast_to(np.nan, shape)


def call(name: str, function: Callable[..., Any], *arguments: object, **named: object) -> Any:
    """An author's function, whose arguments cannot be written to."""
    try:
        return function(*arguments, **named)
    except ValueError as error:
        if "read-only" in str(error):
            raise ModelError(
                f"{name} changes its arguments. Work on a copy, or write x = x + y for x += y"
            ) from error
        raise


def slot_keys(keys: Array, slots: Reals) -> Array:
    """The keys of the noise of these slots."""
    return subkeys(keys, np.broadcast_to(slots, keys.shape) + 1)


class Dynamics:
    """A declared model at one size. It plays a slot of one instance, to learn every shape."""

    def __init__(self, model: DeclaredModel, data: NamedArrays) -> None:
        self.model, self.sizes = model, sizes_in(model, data)
        self.codec = Codec(model.action_space(dict(self.sizes)))
        self.has_mask, base = declares(model, "mask"), model
        while base.origin.variant is not None:  # whose planners pursue the objective of `step`
            base = base.origin.variant.base
        self._maximises = base.maximise
        self.hidden = [name for name in model.noise_type._fields if name in model.hidden]
        own = read_only(own_part(model, data, slice(1)))
        draws = Draws(getattr(data, KEY)[:1], self.sizes)
        state, noise = (
            call("initial", model.initial, own, draws),
            call("noise", model.noise, own, None, draws),
        )
        self.state = self._specs("initial", model.state_type, state)
        self.noise = self._specs("noise", model.noise_type, noise)
        state, noise = (
            read_only(self.checked(*pair, 1)) for pair in ((self.state, state), (self.noise, noise))
        )
        self.next_state = [spec._replace(function="step") for spec in self.state]
        if model.agents is not None and model.agents not in self.sizes:
            raise ModelError(
                f"agents: '{model.agents}' is no axis; they are {', '.join(self.sizes)}"
            )
        self.agents = 1 if model.agents is None else self.sizes[model.agents]
        self.columns = np.arange(self.codec.width)[None]
        if model.agents is not None:
            self.agent_space, self.columns = self.codec.by_agent(self.agents)
        outcomes = self.step(own, state, noise, self.codec.plain(self.masks(own, state, noise, 1)))[
            1
        ]
        self.outcomes = {
            name: spec_of(f"the outcome '{name}'", "step", ANY, values, {})._replace(
                dtype=np.float64
            )
            for name, values in outcomes.items()
        }
        self._check_outcomes(own)

    def _specs(self, function: str, kind: type[NamedArrays], result: NamedArrays) -> list[Spec]:
        self.expect(function, kind, result)
        pairs = zip(fields_of(kind).items(), result, strict=True)
        return [
            spec_of(name, function, field, values, self.sizes) for (name, field), values in pairs
        ]

    def expect(self, function: str, kind: type[NamedArrays], result: object) -> None:
        """Refuse a result that is not of the declared type."""
        if getattr(result, "_fields", None) != kind._fields:
            raise ModelError(f"{function} must give a {kind.__name__}, not {brief(result)}")

    def _check_outcomes(self, own: NamedArrays) -> None:
        model, by_agent = self.model, (self.agents,)
        if model.agents is not None and self.outcomes["objective"].shape not in ((), by_agent):
            raise ModelError(
                "step: the outcome 'objective' has the shape "
                f"{(1, *self.outcomes['objective'].shape)} for one episode, but (1,) or "
                f"{(1, *by_agent)} is needed"
            )
        if "done" in self.outcomes and self.outcomes["done"].shape:
            raise ModelError("step: the outcome 'done' must have the shape (batch,)")
        for name in (n for n in self.outcomes if n.partition(".")[0] in LOGGED):
            raise ModelError(f"step: the log has its own '{name}'; rename the outcome")
        for name in (name for name in model.reported if name not in self.outcomes):
            raise ModelError(f"reported: {unknown('outcome', name, self.outcomes)}")
        for name in (name for name in model.reported if name in _INFO):
            raise ModelError(f"reported: the info has its own '{name}'; rename the outcome")
        for outcome, field in model.limits.items():
            if outcome not in self.outcomes or field not in own._fields:
                raise ModelError(
                    f"limits: '{outcome}' must be an outcome ({', '.join(self.outcomes)}), and "
                    f"'{field}' a field of the instance"
                )
            if getattr(own, field).shape[1:] not in ((), self.outcomes[outcome].shape):
                raise ModelError(f"limits: '{outcome}' and '{field}' differ in shape")

    def checked(self, specs: list[Spec], result: NamedArrays, count: int) -> NamedArrays:
        """A checked copy of a state or a noise."""
        arrays = [np.empty((count, *spec.shape), spec.dtype) for spec in specs]
        for spec, values, out in zip(specs, result, arrays, strict=True):
            spec.store(values, out)
        return result._make(arrays)

    def initial(self, own: NamedArrays, keys: Array) -> NamedArrays:
        """The first state of the episodes with these keys."""
        draws = Draws(keys ^ named_key("initial"), self.sizes)
        return self.checked(self.state, call("initial", self.model.initial, own, draws), len(keys))

    def draw(self, own: NamedArrays, previous: NamedArrays | None, draws: Draws) -> NamedArrays:
        """A slot's noise as the model draws it, unchecked."""
        return call("noise", self.model.noise, own, previous, sized(draws, self.sizes))

    def traced(
        self, noise: NamedArrays, data: NamedArrays, rows: Array, slots: Array
    ) -> NamedArrays:
        """The noise with the given values of these slots in place of the drawn ones."""
        for spec in self.noise:
            if (trace := getattr(data, TRACE + spec.name)).shape[1]:
                values = trace[rows, np.minimum(slots, trace.shape[1] - 1)]
                if spec.dtype == np.complex128 and values.shape[1] > 1:
                    values = values.view(np.complex128)
                if values.shape[1] not in (1, math.prod(spec.shape)):
                    raise InputError(
                        f"{TRACE}{spec.name}: a slot needs 1 or {math.prod(spec.shape)} values, "
                        f"and the trace has {values.shape[1]}; give a column for each user"
                    )
                flat = np.broadcast_to(values, (len(rows), math.prod(spec.shape)))
                noise = noise._replace(**{spec.name: flat.reshape(len(rows), *spec.shape)})
        return noise

    def true_noise(self, data: NamedArrays, rows: Array, slots: int) -> Iterator[NamedArrays]:
        """The noise that these episodes meet, slot by slot."""
        own, noise = read_only(own_part(self.model, data, rows)), None
        keys = getattr(data, KEY)[rows].astype(np.uint64)
        for slot in range(slots):
            drawn = self.draw(own, noise, Draws(slot_keys(keys, slot)))
            traced = self.traced(drawn, data, rows, np.full(len(rows), slot))
            yield (noise := read_only(self.checked(self.noise, traced, len(rows))))

    def all_noise(self, data: NamedArrays, rows: Array, slots: int) -> NamedArrays:
        """All the noise that these episodes meet, as arrays of shape (rows, slots, ...)."""
        at_most("the size of all noise", len(rows) * slots * slot_values(self), LOG_VALUES)
        return each(lambda *arrays: np.stack(arrays, axis=1), *self.true_noise(data, rows, slots))

    def conceal(self, noise: NamedArrays) -> NamedArrays:
        """The noise with NaN in its hidden fields."""
        if not self.hidden:
            return noise
        named = zip(noise._fields, noise, strict=True)
        return noise._make([_unknown(a.shape) if name in self.hidden else a for name, a in named])

    def masks(self, own: NamedArrays, state: NamedArrays, noise: NamedArrays, count: int) -> Array:
        """The legal options, of shape (count, mask_width)."""
        codec = self.codec
        if not self.has_mask:
            return np.ones((count, codec.mask_width), np.bool_)
        masks = codec.read_mask(
            call("mask", self.model.mask, own, state, self.conceal(noise)), count
        )
        if not _has_an_option(masks, codec.first, codec.options):
            raise ModelError("mask: it leaves no action legal")
        return masks

    def step(
        self, own: NamedArrays, state: NamedArrays, noise: NamedArrays, actions: Array
    ) -> tuple[NamedArrays, Mapping[str, Array]]:
        """The next state and the outcomes, of the right types but otherwise unchecked."""
        result = call("step", self.model.step, own, state, noise, self.codec.unpack(actions))
        pair = type(result) is tuple and len(result) == 2
        if not (pair and isinstance(result[1], _TABLES) and "objective" in result[1]):
            raise ModelError(
                "step must give the next state, and a dict of outcomes with an 'objective'; not "
                f"{brief(result)}"
            )
        if type(result[0]) is not self.model.state_type:
            self.expect("step", self.model.state_type, result[0])
        return result

    def objective_of(self, loss: float) -> float:
        """Turn a loss back into an objective, which may be maximised."""
        return -loss if self._maximises else loss

    def losses(self, outcomes: Mapping[str, Array], apart: bool) -> Array:
        """A slot's objective, turned so that less is better: by episode, and by agent if
        `apart`."""
        objective = np.asarray(outcomes["objective"], np.float64)
        parts = objective.reshape(len(objective), -1)
        parts = parts if apart or parts.shape[1] == 1 else parts.sum(axis=1, keepdims=True)
        return -parts if self._maximises else parts


def slot_values(dynamics: Dynamics) -> int:
    """The number of values that one slot of one episode has."""
    specs: list[Spec] = [*dynamics.state, *dynamics.noise, *dynamics.outcomes.values()]
    return dynamics.codec.width + sum(math.prod(spec.shape) for spec in specs)
