import itertools

import numpy as np
import pytest
from scipy import stats
from suites.models import GriddedSensors, Queues, declared
from support import clearly_positive, registered

import mec_gym
from mec_gym import InputError
from mec_gym.declared.dynamics import Dynamics
from mec_gym.kernels.arrays import stacked
from mec_gym.planning import dp


def migration_optimum(horizon, chance, distance_cost, migration_cost):
    """Backward induction, written out."""
    value = [0.0] * 11
    for _ in range(horizon):
        onward = [
            distance_cost * a * a
            + (1 - chance) * value[a]
            + chance / 2 * (value[abs(a - 1)] + value[min(a + 1, 10)])
            for a in range(11)
        ]
        value = [
            min(onward[a] + (migration_cost + d - a if a < d else 0) for a in range(d + 1))
            for d in range(11)
        ]
    return value[0]


@pytest.mark.parametrize("values", [(100, 0.6, 0.2, 5), (30, 0.9, 0.05, 1), (7, 0.3, 2, 3)])
def test_dp_equals_backward_induction_within_the_error_of_sampling(values):
    names = ("horizon", "move_chance", "distance_cost", "migration_cost")
    with declared("migration") as (problem, _):
        instances = problem.generate(3000, **dict(zip(names, values, strict=True)))
        played = problem.solve(instances, "dp").objective
    low, high = stats.ttest_1samp(played, 0).confidence_interval(0.999)
    assert low < migration_optimum(*values) < high


def test_dp_holds_actions_on_a_long_horizon_at_no_loss_once_the_policy_has_settled(monkeypatch):
    with declared("migration") as (problem, _):
        data = problem.generate(1, horizon=600).data
        dynamics = Dynamics(problem.model, data)
        exact = dp.solve_instance(dynamics, data, 0).losses
        monkeypatch.setattr(dp, "_EXACT_WORK", 0)
        held = dp.solve_instance(dynamics, data, 0).losses
    np.testing.assert_array_equal(held[-13:], exact[-13:])  # none of the last 12 slots is held
    assert (held >= exact - 1e-9).all()
    np.testing.assert_allclose(np.diff(held[:100], axis=0), np.diff(exact[:100], axis=0))


def test_hindsight_on_a_grid_equals_brute_force():
    with declared("migration") as (problem, _):
        instances = problem.generate(
            20, horizon=5, move_chance=1, distance_cost=1, migration_cost=1
        )
        plans = itertools.product(*(range(slot + 1) for slot in range(5)))
        values = [problem.evaluate(instances, np.tile(plan, (20, 1))).objective for plan in plans]
        best = np.nanmin(values, axis=0)
        np.testing.assert_allclose(problem.solve(instances, "hindsight").objective, best)


def test_hindsight_loses_no_episode_to_a_rule_within_the_limits(model):
    problem = model[0]
    instances = problem.generate(6, horizon=25 if problem.name == "queues" else 6)
    best = problem.solve(instances, "hindsight")
    for name in (*problem.algorithms, "myopic"):
        played, within = problem.solve(instances, name), np.ones(len(instances), bool)
        for outcome, field in problem.limits.items():
            used = np.nanmean(played.decision[outcome], axis=1)
            within &= (used.T <= getattr(instances.data, field).T).T.reshape(len(used), -1).all(1)
        assert (problem.gap(instances, played.objective, best.objective)[within] >= 0).all()
    np.testing.assert_array_equal(
        problem.evaluate(instances, decision=best.decision).objective, best.objective
    )


def test_logs_of_episodes_that_end_early_are_joined():
    with declared("queues") as (problem, _):
        instances = problem.generate(4, load="uniform(1, 8)")
        logs = [
            problem.solve(instances[k : k + 1], "never").decision["objective"] for k in range(4)
        ]
        assert len({log.shape for log in logs}) > 1
        np.testing.assert_array_equal(
            stacked(logs), problem.solve(instances, "never").decision["objective"]
        )


def test_myopic_takes_the_best_of_one_slot_and_random_stays_legal(model):
    problem = model[0]
    instances = problem.generate(30, horizon=10)
    assert problem.solve(instances, "random").feasible.all()
    if problem.name == "sensors":  # where that is to spend all
        np.testing.assert_allclose(problem.solve(instances, "myopic").decision["action"], 1)


def test_each_reference_beats_the_one_that_knows_less():
    with declared("gridded") as (problem, _):
        instances = problem.generate(60, horizon=20)
        order = ("spend-all", "rollout", "dp", "hindsight", "bound")
        values = [problem.solve(instances, name).objective for name in order]
    assert all(clearly_positive(after - before) for before, after in itertools.pairwise(values))


class Shared(GriddedSensors):
    def step(self, data, state, noise, action):
        crowd = 1 + action.sum(axis=1, keepdims=True)
        return super().step(data, state, noise._replace(gain=noise.gain / crowd), action)


class Sticky(GriddedSensors):
    def noise(self, data, previous, draws):
        fresh = super().noise(data, previous, draws)
        return fresh if previous is None else fresh._replace(gain=(fresh.gain + previous.gain) / 2)


class Telling(GriddedSensors):
    def noise(self, data, previous, draws):
        fresh = super().noise(data, previous, draws)
        return fresh._replace(harvest_j=0.1 * fresh.gain)


class Fine(GriddedSensors):
    def grid(self, sizes):
        return {"battery_j": np.linspace(0, 1, 5 * 10**6)}


@pytest.mark.parametrize(
    ("kind", "reason"),
    [(Shared, "interact"), (Sticky, "previous"), (Telling, "independent"), (Fine, "grid")],
)
def test_dp_refuses_what_breaks_its_terms(kind, reason):
    with registered(kind()), pytest.raises(InputError, match=reason):
        (problem := mec_gym.get_problem(kind.name)).solve(problem.generate(1), "dp")


def test_without_a_grid_there_is_no_dp_and_no_bound():
    assert set(Queues().solvers) == {
        *Queues.algorithms,
        "myopic",
        "random",
        "rollout",
        "hindsight",
        "best",
    }


def test_a_program_keeps_its_own_solver_of_a_new_name():
    own = mec_gym.Controller(lambda data, state, noise: np.zeros_like(state.battery_j))
    with declared("gridded") as (problem, _):
        mec_gym.register_solver("gridded", "dp", own)
        assert problem.solve(problem.generate(1, horizon=3), "dp").objective == 0
