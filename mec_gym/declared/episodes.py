"""The episodes of a declared model."""

from typing import TYPE_CHECKING, Any

import numpy as np
from gymnasium import spaces

from mec_gym.core.agents import Agents
from mec_gym.core.layout import Layout
from mec_gym.core.sequential import SequentialEpisodes
from mec_gym.declared.actions import Codec, FlatCodec
from mec_gym.declared.agents import DeclaredAgents
from mec_gym.declared.completion import Completing, choice_codec
from mec_gym.declared.dynamics import Dynamics, slot_keys
from mec_gym.declared.model import KEY, TRACE, each, own_part, read_only, rows_of
from mec_gym.declared.observer import Observer
from mec_gym.declared.specs import Writer
from mec_gym.declared.state import (
    Memory,
    State,
    lengthen_log,
    log_inputs,
    new_state,
    with_room_for_actions,
)
from mec_gym.errors import InputError, ModelError
from mec_gym.kernels.arrays import Array, Decision, NamedArrays, Outcomes, packed
from mec_gym.kernels.jit import small_kernel, start_quickly
from mec_gym.kernels.rng import Draws, named_key, subkey, subkeys

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@small_kernel
def _end_slot(
    objective: Array,
    key: Array,
    stop: Array,
    stopped: Array,
    horizon: Array,
    step: Array,
    done: Array,
    value: Array,
    gained: Array,
    next_key: Array,
    left: Array,
) -> int:
    """Count a slot of each running episode. Returns how many have ended."""
    ended = 0
    for e in range(len(done)):
        gained[e] = 0.0
        if not done[e]:
            for k in range(objective.shape[1]):
                gained[e] += objective[e, k]
            value[e] += gained[e]
            step[e] += 1
            next_key[e], left[e, 0] = subkey(key[e], step[e] + 1), 1 - step[e] / horizon[e]
            stopped[e] = stop[e] > 0
            done[e] = stopped[e] or step[e] == horizon[e]
            ended += done[e]
    return ended


class DeclaredEpisodes(SequentialEpisodes[Any]):
    """Each step is a slot. Its action is a row of `dynamics.codec`."""

    scratch = ()
    observation_kinds = ("raw",)
    pays_by_slot = True
    state: State
    _keeps_actions = False

    def __init__(self, problem: Any, data: NamedArrays, slots: int, trace: bool) -> None:
        self.dynamics = Dynamics(problem.model, data)
        self.memories: dict[str, Memory] = {}
        self.plans: dict[str, Any] = {}
        """What planners have worked out, by their names."""
        super().__init__(problem, data, slots, trace or problem.origin.restated)
        self.varies = self.trace and "done" in self.dynamics.outcomes
        self.gained, self._next_key = np.zeros(slots), np.zeros(slots, np.uint64)
        self.ended: Array | None = None
        """The episodes that the last step ended."""
        self._views()

    def _views(self) -> None:
        """Let the arrays that a slot writes share their memory, so that one call serves them
        all."""
        state, dynamics, outcomes = self.state, self.dynamics, list(self.state.slot)
        specs = [*dynamics.outcomes.values(), *dynamics.next_state]
        self._step_writer = writer = Writer(specs, [*state.slot.values(), *state.now])
        self._noise_writer = Writer(dynamics.noise, list(state.noise))
        self._totals, totals = packed(list(state.totals.values()))
        self._slot = writer.reals[: len(self._totals)]
        self.state = state = state._replace(
            now=state.now._make(writer.arrays[len(outcomes) :]),
            noise=state.noise._make(self._noise_writer.arrays),
            slot=dict(zip(outcomes, writer.arrays, strict=False)),
            totals=dict(zip(outcomes, totals, strict=True)),
        )
        self.own, self.now, self.noise = read_only((state.own, state.now, state.noise))
        self._objective = state.slot["objective"].reshape(len(state.key), -1)
        self._stop = state.slot.get("done", np.zeros(len(state.key)))
        self._traced = any(getattr(self.data, TRACE + s.name).shape[1] for s in dynamics.noise)

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        self.dynamics.model, self.plans = self.problem, {}
        self._views()  # copied views would share nothing

    @property
    def action_space(self) -> spaces.Space[Any]:
        return self.dynamics.codec.space

    def describe(self) -> tuple[Layout, int]:
        return Layout(max(1, self.dynamics.codec.mask_width), ()), 0

    def allocate(self, envs: int) -> State:
        return new_state(self.dynamics, self.data, envs)

    def state_arrays(self) -> list[Array]:
        arrays = list(self.board[1:])
        each(arrays.append, self.state)
        return arrays

    def keep(self, name: str, memory: Memory) -> None:
        """Keep a rule's memory up to date. In episodes that have begun, it starts now."""
        self.memories[name] = memory
        if name not in self.state.memories and self.state.key.any():
            envs = np.arange(len(self.board.row))
            self._remember(name, envs, memory.start(self, envs))

    def expect_pictures(self) -> None:
        """Keep the actions, from which a picture can play an episode again. A log costs more."""
        self._keeps_actions = not self.trace

    def reserve(self, rows: Array) -> None:
        slots = int(self.data.horizon[rows].max())
        if self._keeps_actions:
            self.state = with_room_for_actions(self.state, self.dynamics, slots)
        if self.trace:
            lengthen_log(self.state, self.dynamics, slots)

    def begin(self, envs: Array) -> None:
        board, state, dynamics, rows = self.board, self.state, self.dynamics, self.board.row[envs]
        for name in self.problem.carried_sizes:
            if (getattr(self.data, name)[rows] != dynamics.sizes[name]).any():
                raise InputError(f"{name}: these episodes are for {dynamics.sizes[name]} only")
        own = read_only(own_part(self.problem, self.data, rows))
        state.key[envs] = keys = getattr(self.data, KEY)[rows].astype(np.uint64)
        state.horizon[envs], state.left[envs], state.stopped[envs] = (
            self.data.horizon[rows],
            1,
            False,
        )
        board.step[envs], board.value[envs], board.done[envs], board.invalid[envs] = (
            0,
            0,
            False,
            False,
        )
        for array, values in zip(
            (*state.own, *state.now), (*own, *dynamics.initial(own, keys)), strict=True
        ):
            array[envs] = values
        for name, slot in state.slot.items():
            slot[envs] = state.totals[name][envs] = 0
        for array in state.log.values():
            array[envs] = np.nan
        self._next_noise(envs, own, None, slot_keys(keys, 0))
        for name, memory in self.memories.items():
            self._remember(name, envs, memory.start(self, envs))

    def _remember(self, name: str, envs: Array, kept: object) -> None:
        memories, kept = self.state.memories, each(np.asarray, kept)
        if name not in memories:
            count = len(self.board.row)
            memories[name] = each(lambda a: np.zeros((count, *a.shape[1:]), a.dtype), kept)

        def write(array: Array, values: Array) -> None:
            if values.shape != (len(envs), *array.shape[1:]) or not np.can_cast(
                values.dtype, array.dtype, "same_kind"
            ):
                raise ModelError(
                    f"{name}: its memory must keep its shape and kind, with a row for each episode"
                )
            array[envs] = values

        each(write, memories[name], kept)

    def _next_noise(
        self, envs: Array | None, own: NamedArrays, previous: NamedArrays | None, keys: Array
    ) -> None:
        dynamics, board, index = self.dynamics, self.board, slice(None) if envs is None else envs
        noise = dynamics.draw(own, previous, Draws(keys))
        if self._traced:
            noise = dynamics.traced(noise, self.data, board.row[index], board.step[index])
        self._noise_writer.write(tuple(noise), envs)
        if dynamics.has_mask:
            seen = (self.now, self.noise) if envs is None else self.seen(envs)[1:]
            board.mask[index] = dynamics.masks(own, *seen, len(keys))

    def seen(self, envs: Array) -> tuple[NamedArrays, NamedArrays, NamedArrays]:
        """The instances, the state and all of the noise of some environments."""
        if len(envs) == len(self.board.row):
            return self.own, self.now, self.noise
        return read_only(rows_of((self.own, self.now, self.noise), envs))

    def step(self, actions: Array) -> None:
        board, state, dynamics = self.board, self.state, self.dynamics
        live, self.ended = None, None
        own, now, noise = self.own, self.now, self.noise
        if actions.ndim == 1:
            actions = actions[:, None].astype(np.float64)
        if 1 in board.done.tobytes():  # quicker than any call of NumPy
            for array in (self.gained, *state.slot.values()):
                array[board.done] = 0
            if not len(live := np.flatnonzero(~board.done)):
                return
            (own, now, noise), actions = self.seen(live), actions[live]
        if dynamics.has_mask:
            index = slice(None) if live is None else live
            actions, board.invalid[index] = dynamics.codec.made_legal(actions, board.mask[index])
        after, outcomes = dynamics.step(own, now, noise, actions)
        if outcomes.keys() != state.slot.keys():
            raise ModelError(
                f"step: its outcomes were {list(state.slot)}, and now are {list(outcomes)}"
            )
        results = [*map(outcomes.get, state.slot), *after]
        if self.trace:
            envs = np.arange(len(actions)) if live is None else live
            log_inputs(state, envs, board.step[envs], dynamics.codec.unpack(actions), now, noise)
        elif state.played is not None:
            envs = np.arange(len(actions)) if live is None else live
            state.played[envs, board.step[envs]] = actions
        self._step_writer.write(results, live)
        self._totals += self._slot
        if self.trace or self.memories:
            running = np.arange(len(board.row)) if live is None else live
            for name in state.slot if self.trace else ():
                state.log[name][running, board.step[running]] = state.slot[name][running]
        ended = _end_slot(
            self._objective,
            state.key,
            self._stop,
            state.stopped,
            state.horizon,
            board.step,
            board.done,
            board.value,
            self.gained,
            self._next_key,
            state.left,
        )
        if ended:
            self.ended = np.flatnonzero(board.done) if live is None else live[board.done[live]]
        self._next_noise(live, own, noise, self._next_key if live is None else self._next_key[live])
        for name, memory in self.memories.items():
            kept = read_only(rows_of(state.memories[name], running))
            self._remember(name, running, memory.update(self, running, kept))

    def log(self, envs: Array) -> Decision:
        slots = self.board.step[envs]
        return {"slots": slots} | {
            n: a[envs, : max(1, slots.max())] for n, a in self.state.log.items()
        }

    def outcome(self, envs: Array) -> tuple[Array, Decision]:
        log = self.log(envs)
        if self.problem.origin.restated:
            return self.problem.score(self.data, self.board.row[envs], log), log
        return self.board.value[envs], log

    def outcomes(self, envs: Array, decision: Decision) -> Outcomes:
        """By slot if there is a log, and else as sums over the slots."""
        return super().outcomes(envs, decision) if self.trace else rows_of(self.state.totals, envs)

    def truncated(self, envs: Array) -> Array:
        return ~self.state.stopped[envs]

    def excess(self) -> dict[str, Array]:
        """By limited outcome, how far the last slot's was above its limit; 0 before the first."""
        state, steps, excess = self.state, self.board.step, {}
        for name, field in self.problem.limits.items():
            excess[name] = (state.slot[name].T - getattr(state.own, field).T).T
            if np.count_nonzero(steps) < len(steps):
                excess[name][steps == 0] = 0
        return excess

    def shown_outcomes(self) -> dict[str, Array]:
        return {name: self.state.slot[name] for name in self.problem.reported}

    def cost_of_step(self) -> Array | None:
        if not self.problem.limits:
            return None
        first, *others = parts = list(self.excess().values())
        return np.hstack([part.reshape(len(first), -1) for part in parts]) if others else first

    def draws(self, label: str, seed: int, envs: Array) -> Draws:
        """A solver's own random numbers in this slot. They depend on no noise."""
        keys = self.state.key[envs] ^ named_key("solver", label, seed)
        return Draws(subkeys(keys, self.board.step[envs]))

    def random_actions(self, keys: Array) -> Array:
        return self.dynamics.codec.random(Draws(subkeys(keys, self.board.step)), self.board.mask)

    @classmethod
    def before_opening(cls) -> None:
        start_quickly()

    @classmethod
    def has_flat_form(cls) -> bool:
        return True

    def own_actions(self, flat: bool) -> Codec | FlatCodec | Completing:
        return FlatCodec(self.dynamics.codec, self.board.mask) if flat else self.dynamics.codec

    def own_observer(self, observation: str | None) -> Observer:
        if observation not in (None, "raw"):
            raise InputError(
                f"observation: {self.problem.name} has only 'raw', which gym.make also gives as "
                "'flat'; write `observe` for your own"
            )
        return Observer(self)

    def raw_state(self) -> dict[str, Array]:
        seen = Observer(self).observe()
        return seen if isinstance(seen, dict) else {"observation": seen}

    def open_agents(self, observation: str | None, action: str | None = None) -> Agents:
        if action not in (None, whole := list(self.problem.actions)[-1]):
            raise InputError(
                f"action: each agent of {self.problem.name} plays its part of the action "
                f"'{whole}', and cannot play '{action}'; gym.make takes that"
            )
        return DeclaredAgents(self, self.own_observer(observation))

    def picture(self, axes: "Axes", env: int) -> None:
        envs, first = np.array([env]), np.zeros(1, np.int64)
        data, log = rows_of(self.data, self.board.row[envs]), self.log(envs)
        if (played := self.state.played) is not None:
            again = type(self)(self.problem, data, 1, True)
            again.start(first, first)
            for action in played[env, : self.board.step[env]]:
                again.step(action[None])
            log = again.log(first)
        self.problem.picture(axes, data, log)
        axes.set_title(self.text(env).partition("\n")[0], size=10)

    def in_words(self, env: int, action: Array) -> str:
        parts = self.dynamics.codec.write_one(action[None])
        named = parts.items() if isinstance(parts, dict) else [("action", parts)]
        with np.printoptions(precision=3, threshold=12, linewidth=10**6):
            return ", ".join(f"{name} {values}" for name, values in named)

    def text(self, env: int) -> str:
        problem, now = (
            self.problem,
            self.now._asdict() | self.dynamics.conceal(self.noise)._asdict(),
        )
        base = problem if problem.origin.variant is None else problem.origin.variant.base
        so_far = f"{base.title} {base.show(self.board.value[env])}"
        lines = [
            f"{name}: {np.array2string(v[env], precision=4)}"
            for name, v in now.items()
            if name not in problem.hidden
        ]
        return "\n".join(
            [f"{problem.name}, after {self.board.step[env]} slots: {so_far}", *lines, ""]
        )


class ContinuousEpisodes(DeclaredEpisodes):
    """Episodes whose action is a `Box`."""

    continuous = True
    scratch = ()


class MixedEpisodes(DeclaredEpisodes):
    """Episodes whose action is a `Dict`."""

    mixed = True
    scratch = ()


class ChoiceEpisodes(DeclaredEpisodes):
    """Episodes whose caller gives the discrete part of a `Dict`, which the model completes."""

    scratch = ()

    def own_actions(self, flat: bool) -> Completing:
        codec = choice_codec(self.dynamics)
        return Completing(self, FlatCodec(codec, self.board.mask) if flat else codec)
