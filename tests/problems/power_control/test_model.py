"""The channel and a slot by hand, and the bound against an enumerated optimum."""

import numpy as np
import pytest
from scipy import stats
from support import clearly_positive

import mec_gym
from mec_gym import Draws, InputError
from mec_gym.declared.model import own_part
from mec_gym.problems.power_control import bound, model
from mec_gym.problems.power_control.plan import plans_of

PROBLEM = mec_gym.get_problem("power-control")


def test_the_sinr_is_that_of_the_pseudo_inverse_and_has_its_distribution():
    data = own_part(PROBLEM, PROBLEM.generate(4000).data)
    first = PROBLEM.noise(data, None, Draws(np.arange(4000)))
    noise = PROBLEM.noise(data, first, Draws(4000 + np.arange(4000)))
    inverse = np.linalg.pinv(np.sqrt(1e-9) * noise.channel.swapaxes(1, 2))
    np.testing.assert_allclose(
        noise.sinr_per_w, 1 / (1e-9 * (np.abs(inverse) ** 2).sum(axis=2)), 1e-8
    )
    np.testing.assert_equal(noise.last_sinr_per_w, first.sinr_per_w)
    assert stats.kstest(noise.sinr_per_w[:, 0], "gamma", [4 - 3 + 1]).pvalue > 0.001
    assert (
        stats.ttest_1samp((noise.channel * first.channel.conj()).real.ravel(), 0.95).pvalue > 0.001
    )
    assert stats.ttest_1samp(noise.arrived_bits, [[1e3, 2e3, 3e3]]).pvalue.min() > 0.001
    with pytest.raises(InputError, match="zero forcing needs"):
        PROBLEM.generate(1, users=5)


def test_a_slot_by_hand():
    instance = PROBLEM.generate(1, users=1, horizon=2)
    noise = {"sinr_per_w": [[[3], [3]]], "arrived_bits": [[[5000], [1000]]]}
    outcomes = PROBLEM.evaluate(instance, [[[[0, 0]], [[0.5, 0.5]]]], noise).outcomes
    # A watt sends log2(1 + 3) kbit, and another computes at 1 GHz: 2 kbit.
    np.testing.assert_allclose(2 * outcomes["objective"].ravel(), [2.5, 5 * 2 + 0.5 * (5 - 4 + 1)])


@pytest.mark.parametrize("weight", [0.05, 0.2])
def test_the_bound_is_under_the_enumerated_optimum(weight):
    """Of two slots, only the second has anything to serve. With no correlation and as many antennas
    as users, one user's SINR is its strength, which it sees: so each episode has its own
    optimum."""
    sizes = {"users": 1, "antennas": 1, "horizon": 2, "correlation": 0, "arrival_bits": 3000}
    instances = PROBLEM.generate(60, weight=weight, **sizes)
    log, watts = PROBLEM.solve(instances).decision, 2 * np.linspace(0, 1, 101) ** 2
    (first, second), sinr = (
        log["noise.arrived_bits"][..., 0].T / 1000,
        log["noise.sinr_per_w"][:, 1],
    )
    served = np.log2(1 + watts * sinr)[:, :, None] + 2 * np.cbrt(watts)
    costs = 10 * weight * (watts[:, None] + watts) + (1 - weight) * np.maximum(
        0, first[:, None, None] - served
    )
    optimum = (costs.min(axis=(1, 2)) + (1 - weight) * (first + second)) / 2
    values = PROBLEM.solve(instances, "bound").objective
    assert not clearly_positive(values - optimum)
    assert clearly_positive(values - (1 - weight) * (first + second) / 2)  # what no action changes


def test_the_charges_for_foresight_have_the_mean_zero():
    data, slots = own_part(PROBLEM, PROBLEM.generate(1).data), 4000
    noises = [PROBLEM.noise(data, None, Draws([0]))]
    for slot in range(1, slots):
        noises.append(PROBLEM.noise(data, noises[-1], Draws([slot])))
    noise = model.Noise(*map(np.concatenate, zip(*noises, strict=True)))
    blind, informed = bound._redrawn(data, noise.channel, Draws([slots]))
    plans, kind = plans_of(data)
    sinr, strong = noise.sinr_per_w[:, 0], noise.strength[:, 0] > 4e-9
    charges = bound._foresight(
        data, plans[kind[0, 0]], sinr, blind[..., 0], noise.arrived_bits[:, 0]
    )
    costs = bound._sending(data, sinr, informed[..., 0])[1]
    # Also for a policy that acts on what it sees.
    for seen in (np.ones(slots), 2.0 * strong - 1, np.sign(noise.last_sinr_per_w[:, 0] - 2)):
        for charge in (charges[:, 40] - charges[:, 0], costs[:, -1] - costs[:, 0] - 5 * 2):
            assert stats.ttest_1samp(seen * charge, 0).pvalue > 0.001
