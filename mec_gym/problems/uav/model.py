"""A drone that carries a server over walking users (Wang, Fang, Ding and Xiong, 2021)."""

from typing import Annotated, NamedTuple

import numpy as np

from mec_gym import Draws, Field, parts
from mec_gym.kernels.arrays import Array

_USERS = ("users",)
VANISH, WAIT = range(2)


class Instance(NamedTuple):
    horizon: Annotated[Array, Field(low=1, high=10**7, whole=True)]
    side_m: Annotated[Array, Field("m")]
    height_m: Annotated[Array, Field("m")]
    walk_m: Annotated[Array, Field("m", low=0)]
    task_chance: Annotated[Array, Field(low=0, high=1)]
    least_bits: Annotated[Array, Field("bit")]
    most_bits: Annotated[Array, Field("bit")]
    work_bits: Annotated[Array, Field("bit")]
    unserved: Annotated[Array, Field(choices=("vanish", "wait"))]
    wait_s: Annotated[Array, Field("s", low=0)]
    cycles_per_bit: Annotated[Array, Field("cycles/bit")]
    cpu_hz: Annotated[Array, Field("Hz", _USERS)]
    server_hz: Annotated[Array, Field("Hz")]
    bandwidth_hz: Annotated[Array, Field("Hz")]
    power_w: Annotated[Array, Field("W")]
    reference_gain: Annotated[Array, Field("gain")]
    noise_w: Annotated[Array, Field("W")]
    blocked_noise_w: Annotated[Array, Field("W")]
    block_chance: Annotated[Array, Field(low=0, high=1)]
    flight_s: Annotated[Array, Field("s")]
    flight_m: Annotated[Array, Field("m", low=0)]
    mass_kg: Annotated[Array, Field(low=0)]
    hover_w: Annotated[Array, Field("W", low=0)]
    battery_j: Annotated[Array, Field("J")]


class State(NamedTuple):
    slot: Annotated[Array, Field(low=0, whole=True)]
    drone: Annotated[Array, Field("", ("xy",), low=0, high=1)]  # in sides of the square
    charge: Annotated[Array, Field(low=0, high=1)]  # as a share of the battery
    work_left: Annotated[Array, Field(low=0, high=1)]  # as a share of `work_bits`
    waiting: Annotated[Array, Field("", _USERS, low=0, whole=True)]
    waiting_bits: Annotated[Array, Field("bit", _USERS, low=0)]


class Noise(NamedTuple):
    places: Annotated[Array, Field("", ("users", "xy"), low=0, high=1)]
    task_bits: Annotated[Array, Field("bit", _USERS, low=0)]  # 0 for none
    blocked: Annotated[Array, Field("", _USERS, low=0, high=1)]


def initial(data: Instance, draws: Draws) -> State:
    """In the middle, with a full battery."""
    count, nothing = len(draws), np.zeros(data.cpu_hz.shape)
    full = np.ones(count)
    return State(
        np.zeros(count, int), np.full((count, 2), 0.5), full, full, nothing.astype(int), nothing
    )


def moved(places: Array, turn: Array, length: Array) -> Array:
    """Places after a straight move, which stops at the edge of the square along each axis."""
    angle = 2 * np.pi * turn
    return (places + np.stack([length * np.cos(angle), length * np.sin(angle)], axis=-1)).clip(0, 1)


def noise(data: Instance, previous: Noise | None, draws: Draws) -> Noise:
    """Users start anywhere, and then walk at random."""
    users = data.cpu_hz.shape[1]
    if previous is None:
        places = draws.uniform("start", users, 2)
    else:
        walk = draws.uniform("walk", users) * (data.walk_m / data.side_m)[:, None]
        places = moved(previous.places, draws.uniform("turn", users), walk)
    bits = draws.uniform("bits", users, low=data.least_bits[:, None], high=data.most_bits[:, None])
    arrives = draws.uniform("task", users) < data.task_chance[:, None]
    return Noise(places, bits * arrives, draws.uniform("block", users) < data.block_chance[:, None])


def flight_j(data: Instance, distance_m: Array) -> Array:
    """The kinetic energy of a point mass, and the power of a rotary-wing drone: Zeng, Xu and Zhang
    (2019), with their constants, scaled so that hovering takes `hover_w`."""
    speed = distance_m / data.flight_s
    rotors_w = parts.rotary_wing_w(speed) * data.hover_w / (79.86 + 88.63)
    return data.mass_kg * (speed * speed) / 2 + rotors_w * data.flight_s


def seconds_per_bit(data: Instance, offset: Array, blocked: Array) -> tuple[Array, Array]:
    """Each user's time for a bit: locally, and when offloaded. `offset` is from the drone."""
    square_m2 = (offset[..., 0] ** 2 + offset[..., 1] ** 2).T * data.side_m**2 + data.height_m**2
    noise_w = np.where(blocked.T, data.blocked_noise_w, data.noise_w)
    snr = data.power_w * data.reference_gain / (square_m2 * noise_w)
    remote = np.log(2) / (data.bandwidth_hz * np.log1p(snr)) + data.cycles_per_bit / data.server_hz
    return data.cycles_per_bit[:, None] / data.cpu_hz, remote.T


def step(
    data: Instance, state: State, noise: Noise, action: dict[str, Array]
) -> tuple[State, dict[str, Array]]:
    """The drone flies, and then serves all that one user holds. If its battery cannot pay for the
    slot, it lands for good. What is left at the horizon is computed by the users."""
    rows, user, (turn, pace) = np.arange(len(state.slot)), action["user"], action["flight"].T
    charge = state.charge - flight_j(data, pace * data.flight_m) / data.battery_j
    flying = charge >= 0
    drone = moved(state.drone, turn, flying * pace * data.flight_m / data.side_m)
    local, remote = seconds_per_bit(data, noise.places - drone[:, None], noise.blocked)

    held_bits, held = state.waiting_bits + noise.task_bits, state.waiting + (noise.task_bits > 0)
    work_bits, share = state.work_left * data.work_bits, flying * action["share"][:, 0]
    bits = np.minimum(held_bits[rows, user], work_bits)
    delay_s = bits * np.maximum((1 - share) * local[rows, user], share * remote[rows, user])
    work_bits, done = work_bits - bits, bits == work_bits
    stays = (data.unserved == WAIT)[:, None] & (np.arange(held.shape[1]) != user[:, None])
    held_bits, held = held_bits * stays, held * stays

    left_bits = np.where(
        data.unserved == WAIT, np.minimum(held_bits.sum(axis=1), work_bits), work_bits
    )
    leftover_s = (state.slot + 1 == data.horizon) * left_bits * local.max(axis=1)
    charge = np.maximum(charge, 0)
    return State(state.slot + 1, drone, charge, work_bits / data.work_bits, held, held_bits), {
        "objective": delay_s + data.wait_s * held.sum(axis=1) + leftover_s,
        "energy_j": (state.charge - charge) * data.battery_j,
        "served_bits": bits,
        "sent_bits": share * bits,
        "x_m": drone[:, 0] * data.side_m,
        "y_m": drone[:, 1] * data.side_m,
        "done": done,
    }


def bound(data: Instance, noise: Noise, draws: Draws) -> Array:
    """Every bit is served from straight overhead, on the better of the two links, and with the
    share that ends both parts together. No task waits."""
    best = data._replace(noise_w=np.minimum(data.noise_w, data.blocked_noise_w))
    overhead = np.zeros((*data.cpu_hz.shape, 2))
    local, remote = seconds_per_bit(best, overhead, overhead[..., 0] > 0)
    arrived_bits = np.where(data.unserved == WAIT, noise.task_bits.sum(axis=(1, 2)), np.inf)
    return np.minimum(data.work_bits, arrived_bits) * (local * remote / (local + remote)).min(
        axis=1
    )
