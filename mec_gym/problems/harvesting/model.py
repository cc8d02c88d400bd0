"""A device that lives on harvested energy (Mao, Zhang and Letaief, 2016)."""

from typing import Annotated, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mec_gym import Draws, Field

Array = NDArray[Any]
DROP, LOCAL, OFFLOAD = range(3)
_ROUNDING = 1 + 1e-9
_OF_A_LINK = ("task_bits", "bandwidth_hz", "noise_w", "max_power_w")


class Instance(NamedTuple):
    task_chance: Annotated[Array, Field(low=0, high=1)]
    task_bits: Annotated[Array, Field("bit")]
    cycles: Annotated[Array, Field("cycles")]
    deadline_s: Annotated[Array, Field("s")]
    drop_cost_s: Annotated[Array, Field("s", low=0)]
    kappa: Annotated[Array, Field()]
    max_hz: Annotated[Array, Field("Hz")]
    mean_gain: Annotated[Array, Field("gain")]
    bandwidth_hz: Annotated[Array, Field("Hz")]
    noise_w: Annotated[Array, Field("W")]
    max_power_w: Annotated[Array, Field("W")]
    max_energy_j: Annotated[Array, Field("J")]
    max_harvest_j: Annotated[Array, Field("J", low=0)]
    battery_j: Annotated[Array, Field("J")]


class State(NamedTuple):
    charge: Annotated[Array, Field(low=0, high=1)]  # as a share of the battery


class Noise(NamedTuple):
    task: Annotated[Array, Field(low=0, high=1)]
    gain: Annotated[Array, Field("gain", low=0)]
    harvest_j: Annotated[Array, Field("J", low=0)]


def noise(data: Instance, previous: Noise | None, draws: Draws) -> Noise:
    """Each slot's is independent of the last."""
    return Noise(
        draws.uniform("task") < data.task_chance,
        draws.exponential("gain") * data.mean_gain,
        draws.uniform("harvest") * data.max_harvest_j,
    )


def available_j(data: Instance, state: State) -> Array:
    """The most that a slot can spend."""
    return np.minimum(state.charge * data.battery_j, data.max_energy_j)


def local(data: Instance, energy_j: Array) -> tuple[Array, Array]:
    """The least delay with at most this energy, and what it takes: kappa x cycles x f^2."""
    per_hz2 = data.kappa * data.cycles
    speed_hz = np.minimum(np.sqrt(energy_j / per_hz2), data.max_hz)
    return data.cycles / np.maximum(speed_hz, 1e-30), per_hz2 * speed_hz**2


def offloaded(data: Instance, gain: Array, energy_j: Array) -> tuple[Array, Array]:
    """The same for an upload. At u nats a symbol, it takes the time t / u and the energy
    (t / quality) (e^u - 1) / u. Newton's method finds u, from the logarithm of that."""
    nat_s, quality = data.task_bits * np.log(2) / data.bandwidth_hz, gain / data.noise_w
    spare = np.log(np.maximum(energy_j * quality / nat_s, 1 + 1e-6))
    nats = spare + np.log1p(spare)
    for _ in range(3):
        grown = np.expm1(nats)
        nats = nats - (np.log(grown / nats) - spare) / (1 + 1 / grown - 1 / nats)
    nats = np.minimum(nats, np.log1p(quality * data.max_power_w))
    delay_s = np.where(
        energy_j * quality > nat_s * (1 + 1e-6), nat_s / np.maximum(nats, 1e-30), np.inf
    )
    return delay_s, np.minimum(
        energy_j, np.expm1(nats) / np.maximum(quality * nats, 1e-300) * nat_s
    )


def in_time(data: Instance, delay_s: Array) -> Array:
    """Whether a task meets its deadline."""
    return delay_s <= data.deadline_s * _ROUNDING


def step(
    data: Instance, state: State, noise: Noise, action: dict[str, Array]
) -> tuple[State, dict[str, Array]]:
    """A task that would be late is dropped, and takes no energy."""
    mode, offered_j = action["mode"], action["spend"][:, 0] ** 2 * available_j(data, state)
    delay_s, energy_j = local(data, offered_j)
    sends = np.flatnonzero((mode == OFFLOAD) & noise.task)
    links = data._replace(**{name: getattr(data, name)[sends] for name in _OF_A_LINK})
    delay_s[sends], energy_j[sends] = offloaded(links, noise.gain[sends], offered_j[sends])
    served = noise.task & (mode != DROP) & in_time(data, delay_s)
    dropped, energy_j = noise.task & ~served, energy_j * served
    charge = (state.charge + (noise.harvest_j - energy_j) / data.battery_j).clip(0, 1)
    return State(charge), {
        "objective": np.where(served, delay_s, dropped * data.drop_cost_s),
        "energy_j": energy_j,
        "tasks": noise.task,
        "dropped": dropped,
        "sent": served & (mode == OFFLOAD),
    }
