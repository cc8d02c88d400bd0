"""A bound: each device knows all of its noise in advance, and buys its time and its energy.

Each frame of each episode has its own price of time, since no frame may be overfilled. The limit on
power holds only over all episodes, so its prices must not depend on any one of them. They are found
once for an instance, on other noise. Costs are in steps of backlog, for one frame.
"""

import functools

import numpy as np

from mec_gym import Draws, bounds
from mec_gym.declared.model import each, rows_of
from mec_gym.kernels.arrays import Array
from mec_gym.problems.stable_queues import model
from mec_gym.problems.stable_queues.model import Instance, Noise
from mec_gym.schema.limits import LOG_VALUES, at_most

_PER_ARRIVAL, _POINTS = 20, 240
_ROUNDS, _FITTING_ROUNDS = 14, 30
_FITTING_FRAMES, _FITTING_EPISODES = 2000, 32


def _cheapest_bit(snr: Array, time_price: Array, full_price: Array) -> tuple[Array, Array]:
    """The rate, in nats, at which (time's price + power's) / rate is least, and that least value.
    Dinkelbach's iteration finds it from above; the result is then lowered to a sure bound."""
    most = np.log1p(snr)

    def rate_at(cost: Array) -> Array:
        return np.log(np.maximum(cost * snr / full_price, 1 + 1e-9)).clip(None, most)

    nats = most
    for _ in range(8):
        nats = rate_at(cost := (time_price + full_price * np.expm1(nats) / snr) / nats)
    # The least of price - cost x rate is concave in the cost, and is time's price at a cost of 0.
    short = np.maximum(0, cost * nats - time_price - full_price * np.expm1(nats) / snr)
    return nats, np.maximum(cost * time_price / (time_price + short + 1e-300), full_price / snr)


def _relaxed(
    data: Instance, noise: Noise, time_prices: Array, energy_prices: Array
) -> tuple[float, Array, Array]:
    """The least cost of some episodes of one instance, the time that they take by frame, and the
    energy by device, in frames at the limit. Arrays are by episode, device and frame."""
    step_bits, limit_j = data.arrival_bits.mean() / _PER_ARRIVAL, data.mean_power_w * data.frame_s
    per_j = np.maximum(energy_prices, 1e-9)[:, None] / limit_j
    (most_bits, most_j), full_j = model.full_speed(data), data.max_send_w * data.frame_s
    snr = data.max_send_w * model.snr_per_w(data, noise.gain.swapaxes(1, 2))
    nats, per_nat = _cheapest_bit(snr, time_prices.reshape(len(snr), 1, -1), per_j * full_j)
    need, frames = step_bits / model.bits_per_nat(data), snr.shape[2]

    def local_j(steps: Array) -> Array:
        return most_j * (steps * step_bits / most_bits) ** 3

    local = bounds.under_convex(
        lambda steps: per_j * local_j(steps), np.minimum(most_bits / step_bits, _POINTS)
    )
    local = np.tile(local, (len(snr), 1))
    unit_costs, arrivals = (
        a.reshape(-1, frames)
        for a in (per_nat * need, noise.arrived_bits.swapaxes(1, 2) / step_bits)
    )
    by_frame = local[:, None].repeat(frames, axis=1)
    least, served = bounds.revealed_queue(by_frame, arrivals, 1.0, _POINTS, unit_costs=unit_costs)
    locally = np.take_along_axis(
        np.pad(local, ((0, 0), (0, _POINTS)), constant_values=np.inf), served, 1
    )
    sends, served = (unit_costs * served < locally).reshape(snr.shape), served.reshape(snr.shape)
    time = sends * served * need / nats
    energy_j = np.where(sends, time * full_j * np.expm1(nats) / snr, local_j(served))
    return least.sum(), time.sum(axis=1).ravel(), energy_j.sum(axis=(0, 2)) / limit_j


@functools.lru_cache(maxsize=256)
def _fitted(*fields: object) -> tuple[Array, float]:
    """An instance's prices of energy, and a typical one of time."""
    data = Instance(*(np.array([values]) for values in fields))
    users, horizon = data.distance_m.shape[1], int(min(data.horizon[0], _FITTING_FRAMES))
    frames = horizon * min(_FITTING_FRAMES // horizon, _FITTING_EPISODES)
    drawn = model.noise(rows_of(data, np.zeros(frames, int)), None, Draws(np.arange(frames)))
    noise = each(lambda array: array.reshape(-1, horizon, users), drawn)

    def solve(prices: Array) -> tuple[float, Array]:
        cost, time, energy = _relaxed(data, noise, prices[users:], prices[:users])
        return cost, np.concatenate([energy, time])

    sizes = [users, frames]
    start = np.repeat([0.5, 3.0 * users], sizes) * _PER_ARRIVAL / 2
    prices = bounds.priced(solve, np.repeat([frames, 1], sizes), start, start / 2, _FITTING_ROUNDS)[
        1
    ]
    return prices[:users], float(prices[users:].mean())


def _episode(data: Instance, noise: Noise) -> float:
    _, frames, users = noise.gain.shape
    energy_prices, typical = _fitted(
        *(tuple(array[0]) if array.ndim > 1 else array[0] for array in data)
    )

    def solve(time_prices: Array) -> tuple[float, Array]:
        return _relaxed(data, noise, time_prices, energy_prices)[:2]

    value = bounds.priced(solve, 1.0, np.full(frames, typical), typical / 3 + 1, _ROUNDS)[0]
    steps = (value - frames * energy_prices.sum()) / (frames * users)
    return steps * data.arrival_bits.mean() / _PER_ARRIVAL


def bound(data: Instance, noise: Noise, draws: Draws) -> Array:
    """For each episode."""
    at_most("the bound: horizon x users", noise.gain[0].size, LOG_VALUES // _POINTS)
    return np.array([_episode(*rows_of((data, noise), [row])) for row in range(len(draws))])
