"""A variant is a problem."""

import gymnasium as gym
import numpy as np
import pytest
from support import (
    PROBLEMS,
    SMALL,
    STATIC,
    all_choices,
    clearly_positive,
    finish,
    latency_of,
    small_batches,
    variant,
    worst_latency,
)

import mec_gym
from mec_gym import Draws, InputError
from mec_gym.core.encoding import Encoding
from mec_gym.core.scoring import as_losses

RESTATED = {
    "makespan": worst_latency,
    "flowshop-energy": lambda o: o["weighted_energy_j"].sum(axis=-1),
    "vm-rate": lambda o: (o["weight"] * o["rate_bps"]).sum(axis=-1),
    "vm-energy": lambda o: (o["weight"] * o["energy_j"]).sum(axis=-1),
    "multicell": lambda o: o["utility"].sum(axis=-1),
    "cooperative": worst_latency,
    "wireless-powered": lambda o: (o["weight"] * o["rate_bps"]).sum(axis=-1),
    "task-graph": worst_latency,
    "online": lambda o: o["cost"].sum(axis=-1),
}


def uneven(outcomes):
    """An objective that no algorithm of ours pursues."""
    latency_s = latency_of(outcomes)
    return (latency_s * np.arange(1, latency_s.shape[1] + 1)).mean(axis=-1) - 1e-3 * outcomes[
        "offloaded"
    ][:, 0]


def sized(name):
    return {"horizon_s": 2} if name == "online" else SMALL[name][1]


@pytest.mark.parametrize("name", PROBLEMS)
def test_the_base_objective_can_be_restated_from_the_outcomes(name):
    base = mec_gym.get_problem(name)
    batches = [base.generate(3, horizon_s=3)] if name == "online" else small_batches(name, 10)
    with variant(name, RESTATED[name], maximise=base.maximise) as (problem, _):
        for instances in batches:
            for solver in ("expert", "random", "myopic"):
                ours, theirs = problem.solve(instances, solver), base.solve(instances, solver)
                np.testing.assert_allclose(ours.objective, theirs.objective, rtol=1e-9)


@pytest.mark.parametrize("name", STATIC)
def test_exact_equals_an_enumeration_and_nothing_claims_a_proof(name):
    base = mec_gym.get_problem(name)
    with variant(name, uneven) as (problem, _):
        for instances in small_batches(name, 3):
            choices = np.repeat(all_choices(instances)[None], 3, axis=0)
            every = base.evaluate(instances, choices)
            flat = {
                key: values.reshape(-1, values.shape[-1]) for key, values in every.outcomes.items()
            }
            optimum = np.fmin.reduce(uneven(flat).reshape(3, -1), axis=1)
            exact = problem.solve(instances, "exact")
            np.testing.assert_allclose(exact.objective, optimum, rtol=1e-12)
        for solver in problem.solvers.keys() - {"tuned-rule"}:
            solution = problem.solve(instances, solver, budget=0.1)
            assert not solution.optimal.any()
            assert np.isnan(solution.bound).all()
        with pytest.raises(InputError, match="takes at most 5,000,000 choices"):
            problem.solve(
                problem.generate(1, "hard", **base.enlarge(base.scenario("hard"), 2)), "exact"
            )


@pytest.mark.parametrize("name", PROBLEMS)
def test_a_variant_with_a_cost_keeps_the_contract(name):
    def offloaders(outcomes):
        return outcomes["offloaded"].sum(axis=-1)

    with variant(name, worst_latency, cost=offloaders) as (_, env_id):
        mec_gym.check_problem("mine", **sized(name))
        env = gym.make(env_id, **sized(name)).unwrapped
        for seed in range(10):  # until an instance is feasible
            assert env.reset(seed=seed)[1]["cost"] == 0
            total, info = finish(env, env.expert_action)
            if info["feasible"]:
                break
            assert np.isnan(info["cost"])
        assert info["cost"] == info["outcomes"]["offloaded"].sum()
        assert info["objective"] == worst_latency(info["outcomes"]) == pytest.approx(-total)


def random_seats(encoding, rows, keys):
    """The random play of `multicell`, without the features that its episodes work out."""
    episodes, envs = encoding.started(np.arange(rows.max() + 1)), np.arange(len(rows))
    order, free = episodes.state.order[rows], episodes.board.mask[rows]
    choices = np.empty(order.shape, np.int64)
    for turn, users in enumerate(order.T):
        legal = free.cumsum(axis=1, dtype=np.int8)
        seats = (legal > (Draws(keys).uniform(f"step {turn}") * legal[:, -1])[:, None]).argmax(1)
        choices[envs, users], free[envs, seats] = seats - 1, seats == 0
    np.testing.assert_array_equal(choices[::999], encoding.random(rows[::999], keys[::999]))
    return choices


def blind_tries(problem, data, tries):
    """By instance, the least loss of so many random plays."""
    encoding, rows = Encoding(problem, data), np.arange(len(data[0])).repeat(tries)
    draw = random_seats if problem.name == "multicell" else Encoding.random
    codes = draw(encoding, rows, np.arange(len(rows), dtype=np.uint64))
    return encoding.losses(rows, codes).reshape(-1, tries).min(axis=1)


@pytest.mark.parametrize("name", STATIC)
@pytest.mark.parametrize("solver", ["anneal", "genetic", "swarm"])
def test_a_search_beats_as_many_blind_tries_and_records_its_way(name, solver):
    problem = mec_gym.get_problem(name)
    larger = problem.enlarge(problem.scenario("hard"), 2)
    instances = problem.generate(12, "hard", **larger)
    found = problem.solve(instances, solver, budget=0.1)
    evaluations, progress = found.history
    np.testing.assert_array_equal(progress[:, -1], found.objective)
    assert (np.diff(evaluations) > 0).all()
    losses = as_losses(problem, progress)
    assert (losses[:, 1:] <= losses[:, :-1]).all()
    assert (
        problem.solve(instances, solver, budget=0.02).history.evaluations[-1] < evaluations[-1] / 4
    )
    other = problem.solve(instances, solver, budget=0.1, seed=1)
    assert (other.history.objective != progress).any() or (other.choice != found.choice).any()

    blind = blind_tries(problem, instances.data, evaluations[-1])
    if np.median(
        blind - as_losses(problem, problem.solve(instances, "best", budget=0.1).objective)
    ) > 1e-9 * abs(np.median(blind)):
        assert clearly_positive(np.sign(blind - losses[:, -1]))
    else:  # blind tries leave no room, as on `flowshop-energy`
        assert not clearly_positive(np.sign(losses[:, -1] - blind))
