"""The tools for bounds, against enumeration and linear programs."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

from mec_gym import InputError, bounds

seeds = given(seed=st.integers(0, 10**6))


@settings(max_examples=25)
@seeds
def test_revealed_equals_enumeration(seed):
    random = np.random.default_rng(seed)
    costs, successors = random.normal(size=(2, 4, 3, 3)), random.integers(3, size=(2, 4, 3, 3))
    costs[..., 0][random.random((2, 4, 3)) < 0.3] = np.inf

    def total(agent, options):
        state, paid = 0, 0
        for slot, k in enumerate(options):
            paid, state = paid + costs[agent, slot, state, k], successors[agent, slot, state, k]
        return paid

    least, _, options = bounds.revealed(costs, successors)
    for agent in range(2):
        best = min(total(agent, plan) for plan in itertools.product(range(3), repeat=4))
        assert [least[agent], total(agent, options[agent])] == pytest.approx([best, best])


def enumerated_queue(scales, most, unit_costs, arrivals, holding, slopes):
    """The least cost over a fine ladder of amounts, with just the whole backlog among them."""
    backlog, paid = np.zeros(1), np.zeros(1)
    for scale, unit_cost, arrived, slope in zip(scales, unit_costs, arrivals, slopes, strict=True):
        amounts = backlog[:, None] * np.linspace(0, 1, 101)
        costs = np.minimum(
            np.where(amounts <= most, scale * amounts**3, np.inf), unit_cost * amounts
        )
        left = backlog[:, None] - amounts
        backlog = (left + arrived).ravel()
        paid = (paid[:, None] + costs + slope * left).ravel() + holding * backlog
        if not left.any():
            backlog, paid = backlog[:1], paid[:1]
    return paid.min()


@settings(max_examples=15)
@seeds
def test_a_queue_on_any_grid_stays_under_the_enumerated_optimum_and_closes_in(seed):
    random = np.random.default_rng(seed)
    scales, arrivals, most = (
        random.uniform(0.05, 1, 4),
        random.uniform(0.2, 3, 4),
        random.uniform(1, 4),
    )
    unit_costs, slopes = random.uniform(1, 5, 4), random.uniform(0, 0.5, 4)
    optimum = enumerated_queue(scales, most, unit_costs, arrivals, 1.0, slopes)

    def bound(step, points):
        table = bounds.under_convex(lambda k: scales[:, None] * (k * step) ** 3, most / step)
        charges = slopes[:, None] * step * np.arange(points)
        given = (
            table[None],
            arrivals[None] / step,
            step,
            points,
            charges[None],
            unit_costs[None] * step,
        )
        return bounds.revealed_queue(*given)[0][0]

    assert all(bound(*grid) <= optimum for grid in ((2, 8), (0.7, 20), (0.3, 5), (0.01, 1300)))
    assert bound(0.01, 1300) == pytest.approx(
        optimum, abs=4 * 0.01 * 5
    )  # a step a slot, at the dearest


@settings(max_examples=25)
@seeds
def test_a_table_stays_under_its_convex_cost(seed):
    corner, power = np.random.default_rng(seed).uniform(1, 4, 2)

    def cost(x):
        return np.abs(x - corner) ** power

    table, between = bounds.under_convex(cost, 4.5), np.linspace(0, 5, 501)
    assert (np.interp(between, np.arange(6), table) <= cost(between) + 1e-12).all()


@settings(max_examples=10)
@seeds
def test_priced_stays_under_the_linear_program_and_closes_in(seed):
    random = np.random.default_rng(seed)
    costs, uses = random.uniform(-1, 0, (40, 1)), random.uniform(0, 1, (40, 3))
    optimum = linprog(costs.ravel(), uses.T, np.full(3, 6.0), bounds=(0, 1)).fun

    def solve(prices):
        paid = costs.ravel() + uses @ prices
        return paid.clip(None, 0).sum(), (paid < 0) @ uses

    few, many = (bounds.priced(solve, 6.0, np.zeros(3), 0.1, rounds)[0] for rounds in (2, 300))
    assert few < many <= optimum + 1e-9
    assert many == pytest.approx(optimum, rel=0.01)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: bounds.revealed(np.ones((1, 2, 2, 2)), np.full((1, 2, 2, 2), 2)), "no state"),
        (lambda: bounds.revealed(np.ones((1, 2, 2, 2)), np.zeros((1, 2, 2, 1), int)), "shape"),
        (lambda: bounds.revealed(np.full((1, 1, 1, 1), np.nan), [[[[0]]]]), "NaN"),
        (lambda: bounds.revealed_queue(np.ones((1, 2, 3)), np.ones((1, 3)), 1, 5), "shape"),
        (lambda: bounds.revealed_queue(np.ones((1, 1, 3)), [[-1]], 1, 5), "not negative"),
        (
            lambda: bounds.revealed_queue(np.ones((1, 1, 3)), [[1]], 1, 5, np.ones((1, 1, 4))),
            "5 points",
        ),
        (lambda: bounds.under_convex(np.sqrt, 3), "not convex"),
        (lambda: bounds.priced(lambda p: (0, p), 1, [-1], 1), "not negative"),
        (lambda: bounds.priced(lambda p: (np.nan, p), 1, [1], 1), "finite cost"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(InputError, match=message):
        call()
