"""Tasks that queue at a device's CPU, at its uplink and at a server (Tang and Wong, 2020).

Time is counted in slots. A task's delay is its last slot, minus its first, plus 1.
"""

from typing import Annotated, NamedTuple

import numpy as np

from mec_gym import Draws, Field, InputError
from mec_gym.kernels.arrays import Array, Arrays, Reals
from mec_gym.kernels.jit import inline, kernel
from mec_gym.schema.conforming import Shapes

_USERS, _SERVERS, _TASKS = ("users",), ("servers",), ("users", "ages")
ROUNDING = 1 - 1e-12  # so that work which just fits a slot does not spill into the next


class Instance(NamedTuple):
    horizon: Annotated[Array, Field(low=1, high=10**7, whole=True)]
    slot_s: Annotated[Array, Field("s")]
    deadline: Annotated[Array, Field(low=1, high=50, whole=True)]
    drop_cost: Annotated[Array, Field()]
    least_bits: Annotated[Array, Field("bit")]
    most_bits: Annotated[Array, Field("bit")]
    cycles_per_bit: Annotated[Array, Field("cycles/bit")]
    cycles_spread: Annotated[Array, Field("cycles/bit", low=0)]
    kappa: Annotated[Array, Field()]
    power_w: Annotated[Array, Field("W")]
    task_chance: Annotated[Array, Field("", _USERS, low=0, high=1)]
    cpu_hz: Annotated[Array, Field("Hz", _USERS)]
    uplink_bps: Annotated[Array, Field("bit/s", _USERS)]
    server_hz: Annotated[Array, Field("Hz", _SERVERS)]


class State(NamedTuple):
    """A device gets at most one task in a slot, so its tasks are listed by their age: entry k is
    the one that it placed k slots before the last."""

    active: Annotated[Array, Field("", _SERVERS, low=0, whole=True)]  # m: its queues in use
    cpu_wait: Annotated[Array, Field("", _USERS, low=0, whole=True)]
    uplink_wait: Annotated[Array, Field("", _USERS, low=0, whole=True)]
    backlog_cycles: Annotated[Array, Field("cycles", ("users", "servers"), low=0)]
    place: Annotated[Array, Field("", _TASKS, low=0, whole=True)]  # the action that placed it
    due: Annotated[Array, Field("", _TASKS, low=0, whole=True)]  # its delay off the device, or 0
    cycles_left: Annotated[Array, Field("cycles", _TASKS, low=0)]


class Noise(NamedTuple):
    slot: Annotated[Array, Field(low=0, whole=True)]
    task_bits: Annotated[Array, Field("bit", _USERS, low=0)]  # 0 for none
    density: Annotated[Array, Field("cycles/bit", _USERS)]


def empty_queues(data: Instance) -> State:
    """The first state."""
    by_user, servers = data.cpu_hz.shape, data.server_hz.shape[1]
    tasks = np.zeros((*by_user, data.deadline[0]), int)
    waits = np.zeros((2, *by_user), int)
    active, backlog = np.zeros(data.server_hz.shape, int), np.zeros((*by_user, servers))
    return State(active, waits[0], waits[1], backlog, tasks, tasks, tasks.astype(float))


def noise(data: Instance, previous: Noise | None, draws: Draws) -> Noise:
    """The last `deadline` slots have no arrivals, so that every task ends within the episode."""
    slot, users = (
        np.zeros(len(draws), int) if previous is None else previous.slot + 1,
        data.cpu_hz.shape[1],
    )
    arrives = draws.uniform("task", users) < data.task_chance
    arrives &= (slot < data.horizon - data.deadline)[:, None]
    bits = draws.uniform("bits", users, low=data.least_bits[:, None], high=data.most_bits[:, None])
    spread = (draws.integers("density", 3, users) - 1) * data.cycles_spread[:, None]
    return Noise(slot, bits * arrives, data.cycles_per_bit[:, None] + spread)


@inline
def slots_for(seconds: Reals, slot_s: Reals) -> Array:
    """What is left of a slot is lost. No task takes a million."""
    return np.ceil(np.minimum(seconds / slot_s * ROUNDING, 1e6))


class _Outcomes(NamedTuple):
    objective: Array
    dropped: Array
    energy_j: Array
    cost_by_age: Array


@inline
def _enqueue(
    data: Instance, e: int, u: int, local: bool, bits: float, cycles: float, wait: int
) -> tuple[int, float]:
    """The delay at which the CPU or the uplink would be done with a task, and the energy that it
    spends on it before the deadline."""
    hz = data.cpu_hz[e, u]
    seconds = cycles / hz if local else bits / data.uplink_bps[e, u]
    power_w = data.kappa[e] * hz * hz * hz if local else data.power_w[e]
    busy_s = min(seconds, (data.deadline[e] - wait) * data.slot_s[e])
    return wait + int(slots_for(seconds, data.slot_s[e])), power_w * busy_s


@kernel
def _advance(
    data: Instance,
    now: State,
    noise: Noise,
    action: Array,
    after: State,
    out: _Outcomes,
    scratch: Array,
) -> bool:
    batch, users, deadline = now.due.shape
    servers = now.active.shape[1]
    # By server, the last user whose queue was served, and the last whose queue was counted in m.
    served, counted = scratch[0], scratch[1]
    for e in range(batch):
        served[:], counted[:] = -1, -1
        last_slot = noise.slot[e] == data.horizon[e] - 1
        for u in range(users):
            cpu, uplink, bits = now.cpu_wait[e, u], now.uplink_wait[e, u], noise.task_bits[e, u]
            new_due, new_cycles = 0, bits * noise.density[e, u]
            if bits > 0:
                local = action[e, u] == 0
                new_due, out.energy_j[e, u] = _enqueue(
                    data, e, u, local, bits, new_cycles, cpu if local else uplink
                )
                cpu, uplink = (new_due, uplink) if local else (cpu, new_due)
            after.cpu_wait[e, u] = max(0, min(cpu, deadline) - 1)
            after.uplink_wait[e, u] = max(0, min(uplink, deadline) - 1)
            for age in range(deadline - 1, -1, -1):  # first come, first served
                due, delay = now.due[e, u, age - 1] if age else new_due, age + 1
                if due == 0:
                    continue
                place = now.place[e, u, age - 1] if age else action[e, u]
                cycles = now.cycles_left[e, u, age - 1] if age else new_cycles
                if not 0 <= place <= servers:
                    return False
                s, done = place - 1, place == 0 and due == delay
                if place and due < delay and served[s] != u:
                    served[s] = u
                    share = data.server_hz[e, s] * data.slot_s[e] / now.active[e, s]
                    done, cycles = cycles * ROUNDING <= share, cycles - share
                dropped = not done and (delay == deadline or last_slot)
                if done or dropped:
                    out.cost_by_age[e, u, age] = cost = data.drop_cost[e] if dropped else delay
                    out.objective[e, u] += cost
                    out.dropped[e, u] += dropped
                else:
                    after.place[e, u, age], after.due[e, u, age] = place, due
                    after.cycles_left[e, u, age] = cycles
                stays = place and due <= delay and not (done or dropped)
                if stays:
                    after.backlog_cycles[e, u, s] += cycles
                # A task that is dropped just as its upload ends still counts for one slot.
                if (stays or (place and due == delay)) and counted[s] != u:
                    counted[s] = u
                    after.active[e, s] += 1
    return True


def conformed(data: Arrays, state: Arrays, noise: Arrays) -> tuple[Instance, State, Noise, Shapes]:
    """The arguments of a kernel."""
    shapes = Shapes()
    return (
        shapes.fields(Instance, data),
        shapes.fields(State, state),
        shapes.fields(Noise, noise),
        shapes,
    )


def step(
    data: Instance, state: State, noise: Noise, action: Array
) -> tuple[State, dict[str, Array]]:
    """A task costs its delay in the slot in which it ends. One that is unfinished at its deadline,
    or at the end of the episode, is dropped."""
    data, state, noise, shapes = conformed(data, state, noise)
    action = shapes.array("action", action, "users", dtype=np.int64)
    after = State(*(np.zeros(array.shape, array.dtype) for array in state))
    outcomes = _Outcomes(*np.zeros((3, *action.shape)), np.zeros(state.due.shape))  # type: ignore[call-arg]
    if not _advance(
        data, state, noise, action, after, outcomes, np.empty((2, shapes["servers"]), np.int64)
    ):
        raise InputError(f"a task's place is a whole number from 0 to {shapes['servers']}")
    tasks = noise.task_bits > 0
    sent = tasks & (action > 0)
    counts = {"tasks": tasks, "sent": sent, "sent_bits": sent * noise.task_bits}
    return after, outcomes._asdict() | counts
