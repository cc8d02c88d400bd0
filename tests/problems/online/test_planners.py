import gymnasium as gym
import numpy as np
from support import changed, clearly_positive, finish, listed

import mec_gym
from mec_gym.problems.online import planners

PROBLEM = mec_gym.get_problem("online")


def actions_until(day, solver, time_s):
    """Where the tasks before a time were placed."""
    trace = PROBLEM.solve(day, solver, budget=0.1).decision
    early = trace["arrival_s"][0] < time_s
    return np.column_stack([trace["server"][0, early], trace["subband"][0, early]]).tolist()


def test_rollout_ignores_the_real_future_and_hindsight_does_not():
    """After 1 s, the other day has other tasks, and its users walk elsewhere."""
    times, random, differs = np.arange(50) / 25, np.random.default_rng(0), False
    for seed in range(4):
        arrivals = listed(times, random.integers(28, size=50))
        day = PROBLEM.generate(1, seed=seed, horizon_s=2, speed_mps=100, arrivals=arrivals)
        route = day.route_xy_m.copy()
        route[:, :, 1] = route[:, :, 0] + [102, 0]
        day, later = changed(day, route_xy_m=route), times >= 1.04
        route[:, :, 2:] += 700
        other = changed(
            day,
            route_xy_m=route,
            arrival_bits=day.arrival_bits * (1 + 3 * later),
            arrival_user=(day.arrival_user + later) % 28,
        )
        assert actions_until(day, "rollout", 0.99) == actions_until(other, "rollout", 0.99)
        differs |= actions_until(day, "hindsight", 0.99) != actions_until(other, "hindsight", 0.99)
    assert differs


def test_hindsight_beats_priced_on_every_day_that_it_sees_whole():
    days = PROBLEM.generate(8, stream="validation", horizon_s=4)
    hindsight = PROBLEM.solve(days, "hindsight", budget=0.01)
    saved = PROBLEM.solve(days, "priced").objective - hindsight.objective
    assert saved.min() >= -1e-9
    assert clearly_positive(saved)
    assert np.isnan(hindsight.bound).all()
    assert PROBLEM.check(days, hindsight.decision) == [[]] * 8


def test_rollout_finds_the_externality_that_its_base_rule_is_blind_to(monkeypatch):
    """With no prices, `priced` is myopic, and planning must do clearly better."""
    monkeypatch.setattr(planners, "_PRIOR", 0.0)
    days = PROBLEM.generate(8, stream="validation", horizon_s=6, band_price=0, server_price=0)
    planned = PROBLEM.solve(days, "rollout", budget=0.05).objective
    assert clearly_positive(PROBLEM.solve(days, "priced").objective - planned)


def test_rollout_advises_step_by_step_as_it_plays():
    env = gym.make("mec_gym/Online-v0", expert="rollout", horizon_s=1).unwrapped
    env.reset(seed=0)
    assert (
        finish(env, env.expert_action)[1]["objective"]
        == PROBLEM.solve(env.instance, "rollout").objective[0]
    )
