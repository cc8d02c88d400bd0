"""A bound: each user knows all of its noise in advance, and is charged for what that is worth.

Both charges have the mean zero under any causal policy, whatever the error of the plan behind them.
They are paid back along the path of `planned`, which leaves the mean as it is, and makes the bound
follow the luck of each episode.
"""

import numpy as np

from mec_gym import Draws, bounds
from mec_gym.declared.model import each, rows_of
from mec_gym.kernels.arrays import Array
from mec_gym.problems.power_control import model
from mec_gym.problems.power_control.model import Instance, Noise, State
from mec_gym.problems.power_control.plan import Plan, plans_of, read, stage_of, weights_of
from mec_gym.problems.power_control.rules import planned
from mec_gym.schema.limits import LOG_VALUES, at_most

_REDRAWS, _KNOTS, _POINTS = 24, 64, 2560


def _redrawn(data: Instance, channel: Array, draws: Draws) -> tuple[Array, Array]:
    """Gains that each slot of an episode might have had, by slot, redraw and user: given the slot
    before; and given that and each channel's strength, which a policy sees."""
    before, now = channel[:-1, None], channel[1:, None]
    fresh = draws.complex_normal("redrawn", len(before), _REDRAWS, *channel.shape[1:])[0]
    blind = model.zero_forcing(model.faded(before, data.correlation[0], fresh))

    # Given its length and its part along the last channel, the rest points anywhere.
    def along(vectors: Array) -> Array:
        return (
            before
            * ((vectors * before.conj()).real.sum(axis=-1) / model.power_of(before))[..., None]
        )

    rest, turned = now - along(now), fresh - along(fresh)
    turned *= np.sqrt(model.power_of(rest) / model.power_of(turned))[..., None]
    return blind, model.zero_forcing(along(now) + turned)


def _sending(data: Instance, sinr_per_w: Array, others: Array) -> tuple[Array, Array]:
    """The bits and the costs at some powers, by slot, with straight lines between.

    This charges for knowing the SINR now: a step in power costs its price, times the bits that it
    adds over the mean of those that it would add at the real and the `others` SINRs. Those are
    exchangeable, so the ratio has the mean 1. The first slot has none, and is not charged."""
    pool = np.column_stack([sinr_per_w, np.vstack([np.full(_REDRAWS, sinr_per_w[0]), others])])
    step_w, per_watt = data.max_send_w[0] / _KNOTS, model.PER_WATT * data.weight[0]
    bits = model.symbols(data) * np.log2(1 + pool[..., None] * step_w * np.arange(_KNOTS + 1))
    steps = np.diff(bits)
    costs = np.pad(np.cumsum(steps[:, 0] / steps.mean(axis=1), axis=1), ((0, 0), (1, 0)))
    # Between two powers, a straight line in the bits overcharges by less than this.
    slack = np.minimum(1, pool.max(axis=1, keepdims=True) * step_w / 4)
    return bits[:, 0], per_watt * step_w * (costs - slack)


def _foresight(
    data: Instance, plan: Plan, gains: Array, blind: Array, arrived_bits: Array
) -> Array:
    """By slot and point of the plan: the cost that it expects after that slot's service, less the
    one that it finds when the arrivals and the next SINR are known."""
    stages, points = stage_of(np.arange(len(gains))[::-1]), np.arange(plan.at_start.shape[2])
    mixtures = np.zeros((2, len(gains), 1, len(plan.chain.levels)))
    mixtures[0, :-1, 0] = weights_of(plan.chain.levels, blind).mean(axis=1)
    mixtures[1, :-1, 0] = weights_of(plan.chain.levels, gains[1:])
    mixtures[:, -1, 0, 0] = 1  # nothing follows the last slot
    expected, values = mixtures[0] @ plan.after_service[stages], mixtures[1] @ plan.at_start[stages]
    places = points + arrived_bits[:, None] / plan.step_bits
    holding = model.PER_BIT * (1 - data.weight[0]) * plan.step_bits * places
    return expected[:, 0] - holding - read(values[:, 0], places)


def _user(
    data: Instance, plan: Plan, user: int, noise: Noise, redrawn: tuple[Array, Array], path: Array
) -> float:
    """`path` has the sending power of `planned` in each slot, and the bits that it left."""
    per_w = model.mean_gain(data)[0, user] / data.noise_w[0]
    sinr_per_w, arrived_bits = noise.sinr_per_w[0, :, user], noise.arrived_bits[0, :, user]
    per_watt, slots = model.PER_WATT * data.weight[0], len(sinr_per_w)
    knots, costs = _sending(data, sinr_per_w, per_w * redrawn[1][..., user])
    most_local = model.most_local_bits(data).item()
    step_bits = max(
        data.packet_bits[0] / 16, data.arrival_bits[0, user] / 48, (most_local + knots.max()) / 256
    )
    slopes = np.diff(costs) / np.diff(knots)

    def sending(steps: Array) -> Array:
        beyond = steps * step_bits - knots[:, -1:]
        inside = np.array(
            [np.interp(steps * step_bits, *own) for own in zip(knots, costs, strict=True)]
        )
        return inside + slopes[:, -1:] * np.maximum(0, beyond)

    sent = bounds.under_convex(sending, knots[:, -1] / step_bits)
    full_cost = per_watt * data.max_compute_w[0]
    local = bounds.under_convex(
        lambda steps: full_cost * (steps * step_bits / most_local) ** 3, most_local / step_bits
    )
    both = np.full((slots, sent.shape[1] + len(local) - 1), np.inf)
    for steps, cost in enumerate(local):
        part = both[:, steps : steps + sent.shape[1]]
        np.minimum(part, cost + sent, out=part)
    coarse = _foresight(data, plan, sinr_per_w / per_w, redrawn[0][..., user], arrived_bits)
    charges = read(coarse, np.arange(_POINTS)[None] * step_bits / plan.step_bits)
    holding = model.PER_BIT * (1 - data.weight[0]) * step_bits
    least = bounds.revealed_queue(
        both[None], arrived_bits[None] / step_bits, holding, _POINTS, charges[None]
    )[0]

    send_w, left_bits = path
    knot = np.rint(send_w / data.max_send_w[0] * _KNOTS).astype(int)
    paid = (
        costs[np.arange(slots), knot] - costs[:, 0] - per_watt * data.max_send_w[0] * knot / _KNOTS
    )
    return least.item() - paid.sum() - read(coarse, left_bits[:, None] / plan.step_bits).sum()


def bound(data: Instance, noise: Noise, draws: Draws) -> Array:
    """For each episode."""
    count, slots, users = noise.sinr_per_w.shape
    at_most(
        "the bound: horizon x users x antennas", noise.channel[0].size, LOG_VALUES // _POINTS * 8
    )
    state, paths = State(np.zeros((count, users))), np.empty((count, users, 2, slots))
    for slot in range(slots):
        now = each(lambda array, slot=slot: array[:, slot], noise)
        action = planned(data, state, now, np.full(count, slot))
        state = model.step(data, state, now, action)[0]
        paths[:, :, 0, slot] = action[..., 0] * data.max_send_w[:, None]
        paths[:, :, 1, slot] = np.maximum(0, state.backlog_bits - now.arrived_bits)
    (plans, kind), totals = plans_of(data), np.zeros(count)
    for row in range(count):
        own, met = rows_of((data, noise), [row])
        redrawn = _redrawn(own, met.channel[0], Draws(draws.keys[[row]]))
        totals[row] = sum(
            _user(own, plans[kind[row, k]], k, met, redrawn, paths[row, k]) for k in range(users)
        )
    return totals / slots
