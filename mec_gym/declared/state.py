"""What the episodes of a declared model keep from one slot to the next, and their log."""

import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from mec_gym.declared.dynamics import Dynamics, slot_values
from mec_gym.declared.model import own_part
from mec_gym.declared.specs import Spec
from mec_gym.kernels.arrays import Array, NamedArrays
from mec_gym.schema.limits import BATCH_VALUES, LOG_VALUES, at_most


class Memory(NamedTuple):
    """What a rule keeps between slots. `start(episodes, envs)` gives its arrays for new episodes,
    and `update(episodes, envs, kept)` those after a slot."""

    start: Callable[..., object]
    update: Callable[..., object]


class State(NamedTuple):
    """Each environment's state. `slot` holds the last slot's outcomes, and `totals` their sums."""

    own: NamedArrays
    now: NamedArrays
    noise: NamedArrays
    key: Array
    horizon: Array
    left: Array  # the share of the horizon
    stopped: Array  # by the outcome "done"
    slot: dict[str, Array]
    totals: dict[str, Array]
    log: dict[str, Array]
    memories: dict[str, Any]
    played: Array | None = None  # each slot's action, if a picture may be asked for without a log


def new_state(dynamics: Dynamics, data: NamedArrays, envs: int) -> State:
    """Room for so many environments, as yet without a log."""
    model = dynamics.model
    at_most("environments x values of a slot", envs * slot_values(dynamics), BATCH_VALUES // 4)

    def room(specs: Iterable[Spec]) -> list[Array]:
        return [np.zeros((envs, *spec.shape), spec.dtype) for spec in specs]

    outcomes = dynamics.outcomes
    return State(
        own=own_part(model, data, np.zeros(envs, np.int64)),
        now=model.state_type(*room(dynamics.state)),
        noise=model.noise_type(*room(dynamics.noise)),
        key=np.zeros(envs, np.uint64),
        horizon=np.ones(envs, np.int64),
        left=np.ones((envs, 1), np.float32),
        stopped=np.zeros(envs, np.bool_),
        slot=dict(zip(outcomes, room(outcomes.values()), strict=True)),
        totals=dict(zip(outcomes, room(outcomes.values()), strict=True)),
        log={},
        memories={},
    )


def with_room_for_actions(state: State, dynamics: Dynamics, slots: int) -> State:
    """The state, with `played` at least this long."""
    played = state.played
    if played is not None and slots <= played.shape[1]:
        return state
    room = len(state.key), slots, dynamics.codec.width
    at_most("with a render_mode, the size of all actions", math.prod(room), LOG_VALUES)
    longer = np.zeros(room)
    if played is not None:
        longer[:, : played.shape[1]] = played
    return state._replace(played=longer)


def lengthen_log(state: State, dynamics: Dynamics, slots: int) -> None:
    """Make the log at least this long."""
    log, envs = state.log, len(state.key)
    if log and slots <= log["objective"].shape[1]:
        return
    size = envs * slots * slot_values(dynamics)
    at_most("the size of the log (episodes x horizon x values of a slot)", size, LOG_VALUES)
    shapes = {f"action.{p.name}".rstrip("."): p.space.shape for p in dynamics.codec.parts}
    shapes |= {name: spec.shape for name, spec in dynamics.outcomes.items()}
    for kind, specs in (("state", dynamics.state), ("noise", dynamics.noise)):
        shapes |= {f"{kind}.{s.name}": s.shape for s in specs if s.dtype != np.complex128}
    for name, shape in shapes.items():
        longer = np.full((envs, slots, *shape), np.nan)
        if name in log:
            longer[:, : log[name].shape[1]] = log[name]
        log[name] = longer


def log_inputs(
    state: State,
    envs: Array,
    slots: Array,
    action: Array | Mapping[str, Array],
    now: NamedArrays,
    noise: NamedArrays,
) -> None:
    """Write into the log what `step` was given in a slot of these environments."""
    named = {"action": action} if isinstance(action, np.ndarray) else {}
    parts = {} if isinstance(action, np.ndarray) else action
    for kind, arrays in (("action", parts), ("state", now._asdict()), ("noise", noise._asdict())):
        named |= {f"{kind}.{name}": values for name, values in arrays.items()}
    for name in named.keys() & state.log.keys():
        state.log[name][envs, slots] = named[name]
