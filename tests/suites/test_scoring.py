"""Malformed choices and decisions are refused, and invalid ones are infeasible."""

import inspect
import os

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import (
    PROBLEMS,
    SMALL,
    STATIC,
    all_choices,
    latency_of,
    run_python,
    small_batches,
)

import mec_gym
from mec_gym import InputError

FUZZ = """
import itertools, sys
import numpy as np
import mec_gym
from mec_gym import InputError, Proposal

problem, random = mec_gym.get_problem(sys.argv[1]), np.random.default_rng(0)
short = {problem.size_axis: 5} | ({"horizon_s": 1} if problem.sequential else {})
instances = problem.generate(3, **short)
good, data, rows = problem.solve(instances, "myopic"), instances.data, np.arange(3)


def misshapen(array):
    yield np.repeat(array, 5, 0)
    yield array[:-1]
    yield array[0]
    yield array[None, None]
    yield array.astype(str)
    if array.ndim > 1:
        yield array[:, :-1]
        yield np.concatenate([array, array], axis=1)


def out_of_range(array):
    for value in (-2, 0.5, np.inf, 2**62, 10**6, *random.integers(1000, 10**5, 5)):
        spoilt = array.astype(type(value))
        spoilt[random.integers(3), 0] = value
        yield spoilt


def refused(call, *arguments, **named):
    try:
        call(*arguments, **named)
    except InputError:
        return 1
    raise SystemExit(f"{call} took {arguments} {named}")


count = 0
with np.errstate(invalid="ignore"):
    malformed = itertools.chain(misshapen(good.choice), out_of_range(good.choice))
    for choice in () if problem.sequential else malformed:
        count += refused(problem.assess, instances, choice)
        count += refused(problem.assess, instances, Proposal(choice))
        count += refused(problem.evaluate, instances, choice)
        count += refused(problem.complete, data, rows, choice)
    for name, values in good.decision.items():
        indices = out_of_range(values) if problem.variables[name].into else ()
        for k, spoilt in enumerate([*misshapen(values), *indices]):
            decision = good.decision | {name: spoilt}
            count += refused(problem.assess, instances, Proposal(good.choice, decision))
            count += refused(problem.evaluate, instances, decision=decision)
            count += refused(problem.score, data, rows, decision)
            count += refused(problem.outcomes, data, rows, decision)
            count += refused(problem.metrics, data, decision)
            try:
                assert any(problem.check(instances, decision))
            except InputError:
                pass
        lacking = {k: v for k, v in good.decision.items() if k != name}
        count += refused(problem.check, instances, lacking)
        for value in (np.nan, -np.inf, -1.0, np.inf) if values.dtype.kind == "f" else ():
            spoilt = good.decision | {name: np.full_like(values, value)}
            if not problem.variables[name].into:
                assert not problem.evaluate(instances, decision=spoilt).feasible.any(), name
                assert np.isnan(problem.score(data, rows, spoilt)).all(), (name, value)
for bad_rows in ([0, 1, 3], [-1, 0, 1], [[0, 1, 2]], [0.5, 1, 2]):
    count += refused(problem.score, data, bad_rows, good.decision)
for name, array in zip(instances.fields, data):
    if array.size:
        for spoilt in (array[:-1], array[..., None], np.full(array.shape, -np.inf)):
            broken = mec_gym.Instances(problem.name, data._replace(**{name: spoilt}))
            count += refused(problem.solve, broken)
            count += refused(problem.evaluate, broken, decision=good.decision)
print(count)
"""


@pytest.mark.parametrize("name", PROBLEMS)
def test_no_malformed_input_reaches_a_kernel(name):
    checked = os.environ | {"NUMBA_DISABLE_JIT": "1"}  # as plain Python, they check each index
    assert int(run_python(FUZZ, name, env=checked)) > 100


@pytest.mark.parametrize("name", STATIC)
@settings(max_examples=10)
@given(seed=st.integers(0, 10**6), setting=st.integers(0, 3))
def test_a_population_scores_as_its_members_do_and_illegal_ones_spoil_nothing(name, seed, setting):
    problem, random = mec_gym.get_problem(name), np.random.default_rng(seed)
    instances = problem.generate(3, seed=seed, **SMALL[name][setting])
    legal = all_choices(instances)
    choices = random.integers(legal.min(), legal.max() + 1, (3, 12, legal.shape[1]))
    choices[:, :4] = legal[random.integers(len(legal), size=(3, 4))]
    result = problem.evaluate(instances, choices)
    is_legal = (choices[:, :, None] == legal).all(axis=3).any(axis=2)
    assert not result.feasible[~is_legal].any()
    for member in range(12):
        alone = problem.assess(instances, choices[:, member])
        np.testing.assert_array_equal(result.objective[:, member], alone.objective)
        valid = [not rules for rules in problem.check(instances, alone.decision)]
        assert alone.feasible.tolist() == valid or name == "flowshop-energy"  # it may overflow
    assert np.isnan(latency_of(result.outcomes)[~result.feasible]).all()
    assert (latency_of(result.outcomes)[result.feasible] >= 0).all()
    again = problem.evaluate(instances, decision=result.decision)
    np.testing.assert_array_equal(again.objective, result.objective)


@pytest.mark.parametrize("name", PROBLEMS)
def test_a_spoilt_allocation_is_infeasible_whatever_is_claimed_for_it(name):
    problem = mec_gym.get_problem(name)
    instances = problem.generate(2, **({"horizon_s": 2} if name == "online" else {}))
    good = problem.solve(instances)
    for variable in (k for k, v in problem.variables.items() if not v.into and k != "drops"):
        for factor in (1e3, 1e-3):
            decision = good.decision | {variable: good.decision[variable] * factor}
            broken = np.array([bool(rules) for rules in problem.check(instances, decision)])
            claims = mec_gym.Proposal(good.choice, decision, optimal=np.ones(2, bool))
            solution = problem.assess(instances, claims)
            assert not (solution.feasible | solution.optimal)[broken].any()
    better = good.objective * (2 if problem.maximise else 0.5)
    with pytest.raises(InputError, match="better than the decision"):
        problem.assess(instances, mec_gym.Proposal(good.choice, good.decision, better))


@pytest.mark.parametrize("name", STATIC)
@pytest.mark.parametrize("how", ["subclass", "patch"])
def test_no_proof_or_bound_survives_a_changed_objective(name, how, monkeypatch):
    base = mec_gym.get_problem(name)

    def score(data, rows, decision):  # the worst is now the best
        return -type(base).score(*[base] * bound, data, rows, decision)

    bound = "self" in inspect.signature(type(base).score).parameters
    if how == "subclass":
        problem = type("Turned", (type(base),), {"score": staticmethod(score)})()
    else:
        problem = type(base)()
        monkeypatch.setattr(problem, "score", score)
    instances = small_batches(name, 3)[1]
    choices = np.repeat(all_choices(instances)[None], 3, axis=0)
    values = -base.evaluate(instances, choices).objective
    optimum = np.nanmax(values, axis=1) if base.maximise else np.nanmin(values, axis=1)
    np.testing.assert_allclose(problem.solve(instances, "exact").objective, optimum, rtol=1e-12)
    for solver in problem.solvers.keys() - {"exact"}:
        solution = problem.solve(instances, solver, budget=0.05)
        assert not solution.optimal.any(), solver
        assert np.isnan(solution.bound).all(), solver
        assert (solution.objective[solution.feasible] <= 0).all() or name == "multicell", solver
