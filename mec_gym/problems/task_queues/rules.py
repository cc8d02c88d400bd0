"""Rules for `task-queues`: two that each device follows alone, and a central one."""

import functools

import numpy as np

from mec_gym import Controller
from mec_gym.declared.device_kinds import by_kind
from mec_gym.kernels.arrays import Array
from mec_gym.problems.task_queues.device import Device, columns_of, values_of
from mec_gym.problems.task_queues.dispatch import dispatch
from mec_gym.problems.task_queues.model import Instance, Noise, State, slots_for

_LOOKAHEAD = 40  # slots, by which the values of the waits have settled


def _ends(data: Instance, state: State, noise: Noise) -> tuple[Array, Array]:
    """The delays at which the CPU and the uplink would be done with the new tasks."""
    slot_s, bits = data.slot_s[:, None], noise.task_bits
    return (
        state.cpu_wait + slots_for(bits * noise.density / data.cpu_hz, slot_s).astype(int),
        state.uplink_wait + slots_for(bits / data.uplink_bps, slot_s).astype(int),
    )


def priced(data: Instance, state: State, noise: Noise, bit_price: float) -> Array:
    """Local or the home server, whichever ends sooner if the server takes one slot. Each offloaded
    Mbit counts as `bit_price` slots more."""
    done, sent = _ends(data, state, noise)
    home = np.arange(done.shape[1]) % data.server_hz.shape[1] + 1
    return home * (sent + 1 + bit_price * noise.task_bits / 1e6 < done)


@functools.lru_cache(maxsize=2**16)
def _values(price: float, *fields: float) -> Array:
    return values_of(Device(*fields), price, _LOOKAHEAD)[-1]


def planned(
    data: Instance, state: State, noise: Noise, share_price: float, crowding: float
) -> Array:
    """Each device weighs its waits by backward induction, and a dispatcher picks the servers."""
    plans, kind = by_kind(_values, share_price, *columns_of(data))
    values, deadline = np.stack(plans), data.deadline[:, None]
    done, sent = _ends(data, state, noise)

    def later(cpu: Array, uplink: Array) -> Array:
        return values[kind, *((np.clip(wait, 1, deadline) - 1) for wait in (cpu, uplink))]

    locally = np.where(done <= deadline, done, data.drop_cost[:, None]) + later(
        done, state.uplink_wait
    )
    worth = locally - later(state.cpu_wait, sent)
    return dispatch(data, state, noise, sent, worth, share_price, crowding)


ALGORITHMS = {
    "earliest": Controller(functools.partial(priced, bit_price=0.0)),
    "priced": Controller(priced, parameters={"bit_price": [k / 25 for k in range(51)]}),
    "planned": Controller(
        planned,
        parameters={
            "share_price": [0, 0.25, 0.5, 0.75, 1, 1.5, 2, 2.5, 3, 4, 5, 6, 8, 11, 15, 20],
            "crowding": [0.25, 0.4, 0.55, 0.7, 0.85, 1, 1.25, 1.5, 2, 3, 4],
        },
    ),
    "all-local": Controller(lambda data, state, noise: np.zeros_like(state.cpu_wait)),
}
