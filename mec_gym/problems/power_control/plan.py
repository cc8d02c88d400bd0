"""Backward induction for one user, on its backlog and on levels of its last SINR."""

import functools
from typing import NamedTuple

import numpy as np

from mec_gym import Draws
from mec_gym.declared.device_kinds import by_kind
from mec_gym.kernels.arrays import Array, Reals
from mec_gym.problems.power_control import model

LEVELS, STRENGTHS = 20, 8
_POINTS, _SAMPLES = 320, 2**21
_SHARES = np.linspace(0, 1, 15)
_SLOTS_LEFT = np.unique(np.rint(np.geomspace(1, 201, 28)).astype(int) - 1)
"""Values are kept for these, and the nearest serves. The longest serves for all beyond."""


class Chain(NamedTuple):
    """The levels of the zero-forcing gain, without the path loss, and the chances of the next one:
    by the last level, and by that and the class of the channel's present strength."""

    levels: Array
    moves: Array
    strength_edges: Array
    informed_moves: Array


def weights_of(levels: Array, gains: Array) -> Array:
    """Each gain as a mixture of its two neighbouring levels, along a new last axis."""
    place = np.interp(gains, levels, np.arange(len(levels)))
    return np.maximum(0, 1 - np.abs(place[..., None] - np.arange(len(levels))))


@functools.lru_cache(maxsize=1024)
def chain_of(users: int, antennas: int, correlation: float) -> Chain:
    """From samples of two slots."""
    draws = Draws(np.arange(max(256, _SAMPLES // (4 * users * antennas))))
    first = draws.complex_normal("first", users, antennas)
    second = model.faded(first, correlation, draws.complex_normal("second", users, antennas))
    before, after = (model.zero_forcing(channel).ravel() for channel in (first, second))
    levels = np.quantile(before, (1 - np.cos(np.pi * (np.arange(LEVELS) + 0.5) / LEVELS)) / 2)
    strength = model.power_of(second).ravel()
    edges = np.quantile(strength, np.arange(1, STRENGTHS) / STRENGTHS)
    last, now, kind = (
        weights_of(levels, before),
        weights_of(levels, after),
        np.searchsorted(edges, strength),
    )
    counts = np.stack([last[kind == k].T @ now[kind == k] for k in range(STRENGTHS)])
    moves = counts.sum(axis=0) / counts.sum(axis=(0, 2))[:, None]
    informed = (counts + 10 * moves) / (counts.sum(axis=2, keepdims=True) + 10)  # for rare pairs
    return Chain(levels, moves, edges, informed)


def read(values: Array, places: Array) -> Array:
    """Tables between their points, along the last axis; `places` has as many axes. They go on in a
    straight line beyond the last, since holding them still would forgive an overflow."""
    below = np.minimum(places.astype(np.int64), values.shape[-1] - 2)
    rows = np.arange(0, values.size, values.shape[-1]).reshape(*values.shape[:-1], 1)
    low = values.ravel()[rows + below]
    return low + (places - below) * (values.ravel()[1:][rows + below] - low)


class Plan(NamedTuple):
    """The costs to come, by slots left, level of the last SINR and backlog: at the start of a slot,
    and after the service of the slot before. The points are `step_bits` apart."""

    chain: Chain
    step_bits: float
    at_start: Array
    after_service: Array


def stage_of(slots_left: Reals) -> Array:
    """The index into a plan's tables."""
    return np.searchsorted((_SLOTS_LEFT[1:] + _SLOTS_LEFT[:-1]) / 2, slots_left)


@functools.lru_cache(maxsize=1024)
def _plan(
    users: float,
    antennas: float,
    correlation: float,
    slots: float,
    per_w: float,
    symbols: float,
    max_send_w: float,
    max_compute_w: float,
    most_local_bits: float,
    arrival_bits: float,
    packet_bits: float,
    weight: float,
) -> Plan:
    from scipy import stats

    chain, points = chain_of(int(users), int(antennas), correlation), np.arange(_POINTS)
    step_bits, mean = max(arrival_bits, packet_bits) / 8, arrival_bits / packet_bits
    packets = np.arange(max(0, int(mean - 8 * mean**0.5)), int(mean + 8 * mean**0.5) + 14)
    arriving = np.zeros((_POINTS, _POINTS))
    for count, chance in zip(packets, stats.poisson.pmf(packets, mean), strict=True):
        arriving += chance * read(np.eye(_POINTS), points[None] + count * packet_bits / step_bits)
    holding = model.PER_BIT * (1 - weight) * (points * step_bits + arrival_bits)
    send_w, per_watt = max_send_w * _SHARES**2, model.PER_WATT * weight
    sent_bits = symbols * np.log2(1 + send_w[:, None] * per_w * chain.levels)
    after_sending = np.maximum(0, points - sent_bits[..., None] / step_bits)
    after_computing = np.maximum(0, points - _SHARES[:, None, None] * most_local_bits / step_bits)
    compute_costs = per_watt * max_compute_w * _SHARES[:, None, None] ** 3
    values, kept = np.zeros((LEVELS, _POINTS)), []
    for left in range(_SLOTS_LEFT[stage_of(slots)] + 1):
        served = holding + values @ arriving
        if left in _SLOTS_LEFT:
            kept.append((values, served))
        sending = (
            chain.moves @ read(served, after_sending) + per_watt * send_w[:, None, None]
        ).min(axis=0)
        values = (read(sending, after_computing) + compute_costs).min(axis=0)
    return Plan(chain, step_bits, *np.array(kept, np.float32).swapaxes(0, 1).copy())


def plans_of(data: model.Instance) -> tuple[list[Plan], Array]:
    """The plans of a batch, and by episode and user the index of its own."""
    own = model.Instance(*(array.reshape(len(array), -1) for array in data))
    return by_kind(
        _plan,
        *(data.distance_m.shape[1], own.antennas, own.correlation, own.horizon),
        *(model.mean_gain(data) / own.noise_w, model.symbols(data), own.max_send_w),
        *(own.max_compute_w, model.most_local_bits(data), own.arrival_bits, own.packet_bits),
        own.weight,
    )
