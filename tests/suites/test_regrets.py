"""Solvers as teachers and oracles in every state, against a search of the whole tree."""

import contextlib
import runpy

import gymnasium as gym
import numpy as np
import pytest
from support import ROOT, SMALL, STATIC, all_choices, small_batches, variant, worst_latency

import mec_agents
import mec_gym
from mec_gym import InputError
from mec_gym.core.solver import PROOF_TOLERANCE
from mec_gym.envs.shaping import floor_of
from mec_gym.registry.registering import unregister

CLOSE = {"rtol": 10 * PROOF_TOLERANCE, "atol": 10 * PROOF_TOLERANCE}
TINY = {"multicell": {"users": 4, "servers": 2}, "cooperative": {"tasks": 4, "helpers": 2}}
TINY |= {"task-graph": {"tasks": 4}}


def loss_of(problem, objective):
    return np.where(np.isnan(objective), np.inf, -objective if problem.maximise else objective)


def tree(env, problem, known):
    """By action, the least loss of any way to play on. It uses only `step` and copies."""
    state, mask = env.clone_state(), env.action_masks()
    losses = np.full(len(mask), np.inf)
    for action in np.flatnonzero(mask):
        _, _, done, _, info = env.step(action)
        if done:
            losses[action] = loss_of(problem, np.array(info["objective"]))
        else:
            key = env._batch.episodes.board.choice.tobytes(), env._batch.episodes.board.step[0]
            if key not in known:
                known[key] = tree(env, problem, known).min()
            losses[action] = known[key]
        env.restore_state(state)
    return losses


def check_against_the_tree(env_id, seeds, **options):
    env = gym.make(env_id, reward="regret", oracle="exact", expert="exact", **options).unwrapped
    plain, random = gym.make(env_id, **options).unwrapped, np.random.default_rng(0)
    largest = 0
    for seed in range(seeds):
        env.reset(seed=seed), plain.reset(seed=seed)
        problem, known, earned, done = mec_gym.get_problem(env.instance.problem), {}, 0.0, False
        if np.isinf(best := tree(plain, problem, known).min()):
            assert np.isinf(env.regrets()).all()
            continue
        unit = abs(best - loss_of(problem, problem.offset(env.instance.data)[0])) or 1
        while not done:
            losses, regrets = tree(plain, problem, known), env.regrets()
            if np.isfinite(losses).any():
                np.testing.assert_allclose(regrets, (losses - losses.min()) / unit, **CLOSE)
                assert losses[env.expert_action()] - losses.min() <= 10 * PROOF_TOLERANCE * unit
                largest = max(largest, regrets[np.isfinite(regrets)].max())
            else:
                assert np.isinf(regrets).all()
            assert env.regrets(proven=True)[1].all() or not problem.origin.proves
            action = random.choice(np.flatnonzero(env.action_masks()))
            _, reward, done, _, info = env.step(action)
            plain.step(action)
            earned += reward
        gap = (loss_of(problem, np.array(info["objective"])) - best) / unit
        expected = floor_of(problem).bound(np.array([-gap if info["feasible"] else np.nan]))
        np.testing.assert_allclose(earned, expected[0], **CLOSE)
    assert largest > 1e-4


@pytest.mark.parametrize("name", STATIC)
def test_regrets_are_those_of_the_whole_tree_and_add_up_to_the_gap(name):
    sizes = TINY.get(name, {"users": 5 if name in ("makespan", "flowshop-energy") else 7})
    check_against_the_tree(mec_gym.list_problems()[name][0], 6, **SMALL[name][1] | sizes)


@pytest.mark.parametrize("base", ["makespan", "vm-rate", "multicell"])
def test_so_are_those_of_a_variant(base):
    with variant(
        base, worst_latency if base != "vm-rate" else lambda o: -o["offload_bits"].std(-1)
    ) as (_, env_id):
        check_against_the_tree(env_id, 3, scenario="hard", **TINY.get(base, {"users": 4}))


@contextlib.contextmanager
def example(path, name):
    runpy.run_path(ROOT / "examples" / path)
    try:
        yield mec_gym.list_problems()[name][0]
    finally:
        unregister(name)


PLUG_INS = [("one_server.py", "one-server"), ("edge_cache/edge_cache.py", "edge-cache")]


@pytest.mark.parametrize(("path", "name"), PLUG_INS)
def test_so_are_those_of_a_plug_in_with_or_without_choices(path, name):
    with example(path, name) as env_id:
        check_against_the_tree(env_id, 3, users=5)
        problem = mec_gym.get_problem(name)
        instances = problem.generate(4, users=5)
        found = [
            problem.solve(instances, s, fixed=[0, 1, None, None, 0]) for s in ("exact", "best")
        ]
        choices = np.array([[0, 1, a, b, 0] for a in (0, 1) for b in (0, 1)])
        losses = loss_of(
            problem, problem.evaluate(instances, np.tile(choices, (4, 1, 1))).objective
        )
        for solution in found:
            np.testing.assert_allclose(loss_of(problem, solution.objective), losses.min(axis=1))


@pytest.mark.parametrize("name", STATIC)
def test_solvers_keep_what_is_fixed_and_exact_finds_the_best_of_the_rest(name):
    problem, random = mec_gym.get_problem(name), np.random.default_rng(1)
    is_order = name in ("makespan", "flowshop-energy")
    for instances in small_batches(name, 12):
        choices = all_choices(instances)
        losses = loss_of(
            problem, problem.evaluate(instances, np.tile(choices, (12, 1, 1))).objective
        )
        length, shares = choices.shape[1], np.linspace(0, 1, 12)[:, None]
        kept = (np.arange(length) / length if is_order else random.random((12, length))) < shares
        fixed = np.where(kept, choices[random.integers(len(choices), size=12)], np.nan)
        fitting = ((choices == fixed[:, None]) | ~kept[:, None]).all(axis=2)
        least = np.where(fitting, losses, np.inf).min(axis=1)
        unit = np.abs(np.where(np.isinf(least), 1, least))
        able = [s for s in problem.solvers if problem.solver(s).takes_fixed]
        for solver in dict.fromkeys([*able, "anneal"]):
            budget = 1 if solver in ("exact", "best") else 0.05
            solution = problem.solve(instances, solver, fixed=fixed, budget=budget)
            assert (solution.choice == fixed)[kept].all(), solver
            found = loss_of(problem, solution.objective)
            assert (found >= least - 1e-6 * unit).all(), solver
            sure = solution.optimal | (solver in ("exact", "best"))
            np.testing.assert_allclose(
                found[sure], least[sure], rtol=1e-6, atol=1e-9, err_msg=solver
            )


def test_the_teacher_plans_again_after_a_detour():
    options = {"scenario": "hard", "users": 6, "servers": 3, "expert": "exact"}
    env = gym.make("mec_gym/MultiCell-v0", **options).unwrapped
    env.reset(seed=44)
    for action in (2, 6, 5, 1):
        env.step(action)
    best = tree(env, mec_gym.get_problem("multicell"), {}).min()
    solved = mec_gym.get_problem("multicell").solve(
        env.instance, "best", fixed=env.partial_choice()
    )
    env.step(env.expert_action())
    assert env.step(env.expert_action())[4]["objective"] == pytest.approx(-best)
    assert solved.objective[0] == pytest.approx(-best)
    assert -best == pytest.approx(3.50, abs=0.005)


@pytest.mark.parametrize("name", ["makespan", "multicell", "wireless-powered", "task-graph"])
def test_a_papers_algorithm_goes_on_with_what_is_left(name):
    problem, random = mec_gym.get_problem(name), np.random.default_rng(0)
    env = gym.make(mec_gym.list_problems()[name][0], **SMALL[name][1]).unwrapped
    for seed in range(8):
        env.reset(seed=seed)
        others = np.setdiff1d(np.flatnonzero(env.action_masks())[1:], env.expert_action())
        env.step(random.choice(others))
        fixed, whole = env.partial_choice(), problem.solve(env.instance).choice[0]
        plan = whole if (whole == fixed)[~np.isnan(fixed)].all() else None
        expected = problem.solve(env.instance, fixed=fixed if plan is None else None).objective[0]
        while not (step := env.step(env.expert_action()))[2]:
            pass
        assert step[4]["objective"] == pytest.approx(expected, rel=1e-5)


def test_single_vector_and_sb3_environments_agree_and_pay_the_regret():
    instances = mec_gym.get_problem("makespan").generate(3, "hard", users=5)
    options = {"instances": instances, "in_order": True, "reward": "regret"}
    single = gym.make("mec_gym/Makespan-v0", **options).unwrapped
    vector = gym.make_vec("mec_gym/Makespan-v0", 3, **options)
    native = mec_agents.NativeVecEnv("mec_gym/Makespan-v0", 3, **options)
    single.reset(seed=0), vector.reset(seed=0), native.reset()
    for action in (4, 4, 2):  # the second is masked, and the first legal one is played
        regrets, played = vector.regrets(), action if single.action_masks()[action] else 0
        np.testing.assert_array_equal(native.env_method("regrets"), regrets)
        np.testing.assert_array_equal(single.regrets(), regrets[0])
        actions = np.full(3, action)
        np.testing.assert_allclose(vector.step(actions)[1], -regrets[:, played], atol=1e-9)
        np.testing.assert_allclose(native.step(actions)[1], -regrets[:, played], atol=1e-6)
        state = single.clone_state()
        assert single.step(action)[1] == pytest.approx(-regrets[0, played], abs=1e-9)
        single.restore_state(state)
        assert single.step(action)[1] == pytest.approx(-regrets[0, played], abs=1e-9)


def test_a_small_budget_gives_no_negative_regret_and_claims_no_false_proof():
    options = {"scenario": "hard", "users": 7, "servers": 3}
    rough, exact = (
        gym.make_vec("mec_gym/MultiCell-v0", 8, oracle=oracle, **options)
        for oracle in ("best@0.0001", "exact")
    )
    rough.reset(seed=0), exact.reset(seed=0)
    unproven = 0
    for _ in range(7):
        (found, proven), true = rough.regrets(proven=True), exact.regrets()
        assert (found >= 0).all()
        np.testing.assert_allclose(found[proven], true[proven], **CLOSE)
        unproven += (~proven).sum()
        actions = (np.random.default_rng(0).random(found.shape) * rough.action_masks()).argmax(1)
        rough.step(actions), exact.step(actions)
    assert unproven


def test_over_time_regrets_are_those_of_an_induction_by_hand():
    with example("migration.py", "migration") as env_id:
        env = gym.make(env_id, horizon=12, reward="regret").unwrapped
    states, chances = np.arange(11), {-1: 0.3, 0: 0.4, 1: 0.3}
    values, tables = np.zeros(11), []
    for _ in range(12):
        later = sum(p * values[np.minimum(abs(states + k), 10)] for k, p in chances.items())
        moved = states[:, None] - states
        costs = np.where(moved < 0, np.inf, 0.2 * states**2 + 5 * (moved > 0) + moved + later)
        values = costs.min(axis=1)
        tables.insert(0, costs - values[:, None])
    seen = env.reset(seed=1)[0]
    for table in tables:
        distance = round(env.layout.to_si(seen)["distance"].item())
        np.testing.assert_allclose(env.regrets(), table[distance] / values[0], atol=2e-3)
        seen, reward, *_ = env.step(0)
        assert reward == pytest.approx(-table[distance, 0] / values[0], abs=2e-3)


def test_a_mixed_action_has_a_regret_for_each_option():
    env = gym.make("mec_gym/Harvesting-v1", horizon=30, expert="dp", reward="regret").unwrapped
    env.reset(seed=0)
    for _ in range(10):
        regrets, advice = env.regrets(), env.expert_action()
        assert regrets.shape == (3,)
        assert regrets[advice["mode"]] == pytest.approx(0, abs=1e-4)
        assert env.step(advice)[1] == pytest.approx(0, abs=1e-4)


@pytest.mark.parametrize(
    ("name", "solver", "fixed", "cause"),
    [
        ("makespan", "best", [2, 2], "has the item 2 more than once"),
        ("makespan", "best", [None, 1, None, None], "must come first"),
        ("makespan", "best", [4], "out of range"),
        ("makespan", "best", [0.5], "not a whole number"),
        ("makespan", "all-local", [1], "cannot go on from a partial choice; choose from: johnson"),
        ("multicell", "exact", [3, 3, None, None], "has the option 3 more than once"),
        ("vm-rate", "exact", [1, None], r"its shape is \(2, 2\)"),
        ("vm-rate", "exact", [[1], [1, 0]], "rows of one length"),
        ("online", "expert", [0], "no choice"),
    ],
)
def test_a_bad_partial_choice_is_refused(name, solver, fixed, cause):
    problem = mec_gym.get_problem(name)
    with pytest.raises(InputError, match=cause):
        problem.solve(problem.generate(2, users=4), solver, fixed=fixed)


def test_exact_takes_a_large_instance_of_which_little_is_left():
    problem = mec_gym.get_problem("makespan")
    instance = problem.generate(1, "hard", users=20)
    assert problem.solve(instance, "exact", fixed=range(15)).optimal.all()
    with pytest.raises(InputError, match="'best' works at any size"):
        problem.solve(instance, "exact", fixed=[3])


@pytest.mark.parametrize(
    ("env_id", "options", "cause"),
    [
        ("MultiCell-v1", {"users": 30, "oracle": "exact"}, "at most 14 users.*'best' works"),
        ("MakespanSplit-v1", {}, "use reward='gap'"),
        ("Online-v0", {}, "no solver that could give regrets"),
        ("Makespan-v0", {"oracle": "bset"}, "did you mean 'best'"),
    ],
)
def test_an_oracle_that_cannot_serve_refuses_at_once(env_id, options, cause):
    with pytest.raises(InputError, match=cause):
        gym.make(f"mec_gym/{env_id}", reward="regret", **options)


def test_too_many_searches_are_refused_for_a_cheaper_oracle():
    env = gym.make("mec_gym/MultiCell-v1", users=1500, servers=150).unwrapped
    env.reset(seed=0)
    with pytest.raises(InputError, match=r"'best@0\.1' only scores them"):
        env.regrets()


def test_an_oracle_without_effect_draws_a_warning():
    with pytest.warns(mec_gym.InputWarning, match="oracle has no effect"):
        gym.make("mec_gym/MakespanSplit-v1", oracle="exact")
