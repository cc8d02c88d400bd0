import cvxpy as cp
import numpy as np
from scipy.optimize import minimize_scalar
from suites.completions import check_completion, solved
from support import all_choices, small_batches

import mec_gym


def multicell(one, slot):
    """A bounded scalar search for each power, and CVXPY for each server's CPU."""
    users = np.flatnonzero(slot >= 0)
    server, band = np.divmod(slot, one["subbands"])
    local_s, local_j = (
        one["cycles"] / one["local_hz"],
        one["kappa"] * one["local_hz"] ** 2 * one["cycles"],
    )
    for_time, total = one["time_preference"], one["weight"][users].sum()
    for u in users:
        others = [k for k in users if k != u and band[k] == band[u]]
        noise = one["noise_w"] + sum(
            one["max_power_w"][k] * one["gain"][k, server[u], band[u]] for k in others
        )

        def overhead(log_power, u=u, noise=noise):
            power = one["max_power_w"][u] * np.exp(log_power)
            rate = (
                one["bandwidth_hz"]
                / one["subbands"]
                * np.log1p(power * one["gain"][u, server[u], band[u]] / noise)
                / np.log(2)
            )
            return (
                one["input_bits"][u]
                / rate
                * (for_time[u] / local_s[u] + (1 - for_time[u]) * power / local_j[u])
            )

        total -= one["weight"][u] * min(
            overhead(0), minimize_scalar(overhead, bounds=(-25, 0), method="bounded").fun
        )
    for s in set(server[users]):
        here = users[(server[users] == s) & (for_time[users] > 0)]
        if len(here):
            share = cp.Variable(len(here))
            cost = (one["weight"] * for_time * one["local_hz"])[here] / one["server_hz"][s]
            total -= solved(cost @ cp.inv_pos(share), [cp.sum(share) <= 1])
    return total


def test_the_completion_agrees_with_a_general_solver():
    check_completion(multicell)


def test_the_shortcut_of_evaluate_gives_the_score_of_the_decision_that_it_leaves_out():
    problem = mec_gym.get_problem("multicell")
    assert problem.shortcut() is not None
    for instances in small_batches("multicell", 10):
        choices = np.tile(all_choices(instances), (10, 1, 1))
        result = problem.evaluate(instances, choices)
        choices[:] = -1  # what is worked out later must not depend on the caller's array
        again = problem.evaluate(instances, decision=result.decision)
        np.testing.assert_array_equal(result.objective, again.objective)
