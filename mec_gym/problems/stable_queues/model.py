"""Devices that compute their queued bits, or send them in a shared frame (Bi et al., 2021)."""

from typing import Annotated, NamedTuple

import numpy as np

from mec_gym import Draws, Field
from mec_gym.kernels.arrays import Array

_USERS = ("users",)
MBIT = 1e6


class Instance(NamedTuple):
    horizon: Annotated[Array, Field(low=1, high=10**7, whole=True)]
    frame_s: Annotated[Array, Field("s")]
    carrier_hz: Annotated[Array, Field("Hz")]
    line_of_sight: Annotated[Array, Field(low=0, high=0.999999)]
    bandwidth_hz: Annotated[Array, Field("Hz")]
    overhead: Annotated[Array, Field(low=1)]
    noise_density: Annotated[Array, Field("W/Hz")]
    max_send_w: Annotated[Array, Field("W")]
    max_hz: Annotated[Array, Field("Hz")]
    cycles_per_bit: Annotated[Array, Field("cycles/bit")]
    kappa: Annotated[Array, Field()]
    mean_power_w: Annotated[Array, Field("W")]
    lyapunov_v: Annotated[Array, Field(low=0)]
    debt_price: Annotated[Array, Field(low=0)]
    arrival_bits: Annotated[Array, Field("bit", _USERS)]
    distance_m: Annotated[Array, Field("m", _USERS)]
    weight: Annotated[Array, Field("", _USERS)]


class State(NamedTuple):
    queue_bits: Annotated[Array, Field("bit", _USERS, low=0)]
    debt_j: Annotated[Array, Field("J", _USERS, low=0)]  # the virtual queue of the power limit


class Noise(NamedTuple):
    gain: Annotated[Array, Field("gain", _USERS)]
    arrived_bits: Annotated[Array, Field("bit", _USERS, low=0)]


def noise(data: Instance, previous: Noise | None, draws: Draws) -> Noise:
    """Each frame's is independent of the last."""
    users, direct = data.distance_m.shape[1], data.line_of_sight[:, None]
    ratio = 3e8 / (4 * np.pi * data.carrier_hz[:, None] * data.distance_m)
    gain = 3 * ratio * ratio * ratio * draws.rician("fading", users, k_factor=direct / (1 - direct))
    return Noise(gain, data.arrival_bits * draws.exponential("arrivals", users))


def snr_per_w(data: Instance, gain: Array) -> Array:
    """Over the whole band."""
    return gain / (data.noise_density * data.bandwidth_hz)[:, None]


def bits_per_nat(data: Instance) -> Array:
    """A whole frame carries this, times ln(1 + SNR)."""
    return data.frame_s * data.bandwidth_hz / (data.overhead * np.log(2))


def full_speed(data: Instance) -> tuple[Array, Array]:
    """The bits and the energy of a frame at the largest speed. The energy goes with its cube."""
    cycles = data.max_hz * data.frame_s
    return cycles / data.cycles_per_bit, data.kappa * cycles * data.max_hz**2


def drift_plus_penalty(data: Instance, state: State) -> tuple[Array, Array]:
    """What a bit is worth to the authors' rule, and the price of a joule. Its queues count in
    Mbit."""
    worth = (state.queue_bits / MBIT + data.lyapunov_v[:, None] * data.weight) / MBIT
    return worth, data.debt_price[:, None] * state.debt_j


def step(
    data: Instance, state: State, noise: Noise, action: dict[str, Array]
) -> tuple[State, dict[str, Array]]:
    """`effort` is a share of the largest speed, or for a sender of the largest power. The senders'
    shares of the `time` are scaled down if they pass the frame. The objective is divided so that
    its sum is the mean over the frames and the devices."""
    sends, effort, frame_s = action["sends"] > 0, action["effort"], data.frame_s[:, None]
    asked = action["time"] * sends
    time = asked / np.maximum(1, asked.sum(axis=1, keepdims=True))
    send_w, (most_bits, most_j) = effort * data.max_send_w[:, None], full_speed(data)
    sent = time * bits_per_nat(data)[:, None] * np.log1p(send_w * snr_per_w(data, noise.gain))
    served_bits = np.minimum(state.queue_bits, np.where(sends, sent, effort * most_bits[:, None]))
    energy_j = np.where(sends, send_w * time * frame_s, effort * effort * effort * most_j[:, None])
    queue_bits = state.queue_bits - served_bits + noise.arrived_bits
    debt_j = np.maximum(0, state.debt_j + energy_j - data.mean_power_w[:, None] * frame_s)
    worth, price = drift_plus_penalty(data, state)
    return State(queue_bits, debt_j), {
        "objective": queue_bits / (data.horizon * sends.shape[1])[:, None],
        "merit": (worth * served_bits - price * energy_j).sum(axis=1),
        "power_w": energy_j / frame_s,
        "asked_s": asked * frame_s,
        "served_bits": served_bits,
        "sent_bits": served_bits * sends,
        "weighted_rate_bps": (data.weight * served_bits).sum(axis=1) / data.frame_s,
    }
