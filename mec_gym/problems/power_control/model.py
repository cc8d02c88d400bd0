"""Users with queues, at a station that separates them by zero forcing (Chen and Wang, 2020)."""

from typing import Annotated, NamedTuple

import numpy as np

from mec_gym import Draws, Field
from mec_gym.kernels.arrays import Array, Reals
from mec_gym.kernels.jit import kernel
from mec_gym.schema.conforming import Shapes

_USERS = ("users",)
PER_WATT, PER_BIT = 10.0, 1e-3  # the costs before their weights


class Instance(NamedTuple):
    horizon: Annotated[Array, Field(low=1, high=10**7, whole=True)]
    antennas: Annotated[Array, Field(low=1, high=256, whole=True)]
    weight: Annotated[Array, Field(low=0, high=1)]
    slot_s: Annotated[Array, Field("s")]
    packet_bits: Annotated[Array, Field("bit")]
    reference_gain: Annotated[Array, Field("gain")]
    correlation: Annotated[Array, Field(low=0, high=0.9999)]
    bandwidth_hz: Annotated[Array, Field("Hz")]
    noise_w: Annotated[Array, Field("W")]
    max_send_w: Annotated[Array, Field("W")]
    max_compute_w: Annotated[Array, Field("W")]
    kappa: Annotated[Array, Field()]
    cycles_per_bit: Annotated[Array, Field("cycles/bit")]
    arrival_bits: Annotated[Array, Field("bit", _USERS, low=0)]
    distance_m: Annotated[Array, Field("m", _USERS)]


class State(NamedTuple):
    backlog_bits: Annotated[Array, Field("bit", _USERS, low=0)]


class Noise(NamedTuple):
    channel: Annotated[Array, Field("", ("users", "antennas"))]  # g, whose entries have the power 1
    strength: Annotated[Array, Field("gain", _USERS, low=0)]  # the squared length of h
    sinr_per_w: Annotated[Array, Field("", _USERS, low=0)]
    last_sinr_per_w: Annotated[Array, Field("", _USERS, low=0)]
    arrived_bits: Annotated[Array, Field("bit", _USERS, low=0)]


def mean_gain(data: Instance) -> Array:
    """The mean power gain of each antenna."""
    return data.reference_gain[:, None] / (data.distance_m * data.distance_m * data.distance_m)


@kernel
def _zero_forcing(channel: Array, inverse: Array, out: Array) -> None:
    """Inverts the Gram matrix in place, by Gauss and Jordan. It is positive definite."""
    batch, users, antennas = channel.shape
    for e in range(batch):
        for i in range(users):
            for j in range(users):
                total = 0j
                for a in range(antennas):
                    total += channel[e, i, a] * channel[e, j, a].conjugate()
                inverse[i, j] = total
        for k in range(users):
            pivot, inverse[k, k] = 1 / inverse[k, k].real, 1
            for j in range(users):
                inverse[k, j] *= pivot
            for i in range(users):
                if i != k:
                    factor, inverse[i, k] = inverse[i, k], 0
                    for j in range(users):
                        inverse[i, j] -= factor * inverse[k, j]
        for k in range(users):
            out[e, k] = 1 / inverse[k, k].real


def zero_forcing(channel: Array) -> Array:
    """By user, 1 over the squared length of its row of the pseudo-inverse: the part of its
    channel's power that lies outside the span of the others'."""
    rows = channel.reshape(-1, *channel.shape[-2:])
    rows = Shapes().array("channel", rows, "users", "antennas", dtype=np.complex128)
    out = np.empty(rows.shape[:2])
    _zero_forcing(rows, np.empty((rows.shape[1],) * 2, np.complex128), out)
    return out.reshape(channel.shape[:-1])


def power_of(channel: Array) -> Array:
    """The squared length of each user's vector."""
    parts = np.ascontiguousarray(channel).view(np.float64)
    return np.einsum("...a,...a->...", parts, parts)


def faded(channel: Array, correlation: Reals, fresh: Array) -> Array:
    """The next slot's channel."""
    return correlation * channel + np.sqrt(1 - correlation**2) * fresh


def noise(data: Instance, previous: Noise | None, draws: Draws) -> Noise:
    """The channel has its steady distribution from before the first slot."""
    shape, gain = (data.distance_m.shape[1], int(data.antennas[0])), mean_gain(data)
    per_w = gain / data.noise_w[:, None]
    before = draws.complex_normal("start", *shape) if previous is None else previous.channel
    last = per_w * zero_forcing(before) if previous is None else previous.sinr_per_w
    channel = faded(before, data.correlation[:, None, None], draws.complex_normal("fading", *shape))
    packet_bits = data.packet_bits[:, None]
    packets = draws.poisson("arrivals", shape[0], mean=data.arrival_bits / packet_bits)
    return Noise(
        channel,
        gain * power_of(channel),
        per_w * zero_forcing(channel),
        last,
        packets * packet_bits,
    )


def symbols(data: Instance) -> Array:
    """The symbols in a slot. A user sends log2(1 + power x SINR per watt) bits in each."""
    return (data.bandwidth_hz * data.slot_s)[:, None]


def most_local_bits(data: Instance) -> Array:
    """At full power. The bits go with the cube root of the power."""
    return (np.cbrt(data.max_compute_w / data.kappa) * data.slot_s / data.cycles_per_bit)[:, None]


def step(
    data: Instance, state: State, noise: Noise, action: Array
) -> tuple[State, dict[str, Array]]:
    """The action is each user's two powers, as shares of their limits. The objective is divided by
    the horizon, so that its sum is the mean over the slots."""
    send_w, weight = action[..., 0] * data.max_send_w[:, None], data.weight[:, None]
    power_w = send_w + action[..., 1] * data.max_compute_w[:, None]
    local_bits = np.minimum(state.backlog_bits, np.cbrt(action[..., 1]) * most_local_bits(data))
    left_bits = state.backlog_bits - local_bits
    sent_bits = np.minimum(left_bits, symbols(data) * np.log2(1 + send_w * noise.sinr_per_w))
    backlog_bits = left_bits - sent_bits + noise.arrived_bits
    cost = PER_WATT * weight * power_w + PER_BIT * (1 - weight) * backlog_bits
    return State(backlog_bits), {
        "objective": cost / data.horizon[:, None],
        "power_w": power_w,
        "local_bits": local_bits,
        "sent_bits": sent_bits,
    }
