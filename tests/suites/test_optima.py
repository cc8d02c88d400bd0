import csv

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import CASES, SMALL, STATIC, brute_force, changed, relabelled, small_batches

import mec_gym

OPTIMA = list(csv.reader((CASES / "optima.csv").read_text().splitlines()))[1:]


CAN_BE_INFEASIBLE = ("flowshop-energy", "vm-energy", "cooperative")


@pytest.mark.parametrize(("case", "optimum"), OPTIMA)
def test_exact_gives_the_known_optimum(case, optimum):
    instance = mec_gym.load_instance(CASES / f"{case}.json")
    solution = mec_gym.get_problem(instance.problem).solve(instance, "exact")
    assert solution.objective[0] == pytest.approx(float(optimum), rel=1e-7)
    assert solution.optimal[0]


@pytest.mark.parametrize("name", STATIC)
def test_exact_agrees_with_enumeration_and_bounds_are_valid(name):
    problem, infeasible = mec_gym.get_problem(name), 0
    for instances in small_batches(name, 250 if name == "vm-rate" else 50):
        optimum, exact = brute_force(instances), problem.solve(instances, "exact")
        assert (exact.feasible == ~np.isnan(optimum)).all()
        assert np.abs(problem.gap(instances, exact.objective, optimum)[exact.feasible]).max() < 1e-6
        assert (exact.optimal == exact.feasible).all()
        infeasible += np.isnan(optimum).sum()

        starved = problem.solve(instances, "best", budget=1e-7)
        solvable = ~np.isnan(optimum)
        assert (problem.gap(instances, starved.bound, optimum)[solvable] <= 1e-6).all()
        assert (
            np.abs(problem.gap(instances, starved.objective, optimum)[starved.optimal]) < 1e-6
        ).all()
    assert (infeasible > 0) == (name in CAN_BE_INFEASIBLE)


@pytest.mark.parametrize("name", STATIC)
def test_the_tree_search_alone_finds_the_optimum(name):
    """Local search often hands over the optimum, which would hide a bound that prunes too much."""
    problem = mec_gym.get_problem(name)
    search = getattr(__import__(type(problem).__module__, fromlist=["search"]), "search", None)
    moves = [
        constant
        for constant in ("_MOVES", "_MOVES_PER_USER", "_MOVES_PER_TASK", "_COMPARISONS")
        if hasattr(search, constant)
    ]
    with pytest.MonkeyPatch.context() as patch:
        for constant in moves:
            patch.setattr(search, constant, 0)
        for instances in small_batches(name, 25, seed=1):
            gaps = problem.gap(
                instances, problem.solve(instances, "best").objective, brute_force(instances)
            )
            assert np.nanmax(np.abs(gaps)) < 1e-6


@pytest.mark.parametrize("name", STATIC)
@settings(max_examples=8)
@given(seed=st.integers(0, 10**6), variant=st.integers(0, 3))
def test_every_decision_is_valid_and_nothing_beats_the_optimum(name, seed, variant):
    problem = mec_gym.get_problem(name)
    instances = problem.generate(4, seed=seed, stream="validation", **SMALL[name][variant])
    solutions = {
        solver: problem.solve(instances, solver, budget=0.05) for solver in problem.solvers
    }
    exact, best, expert = solutions["exact"], solutions["best"], solutions[problem.expert]
    for solver, solution in solutions.items():
        broken = problem.check(instances, solution.decision)
        assert not any(rules for rules, ok in zip(broken, solution.feasible, strict=True) if ok), (
            solver
        )
        assert (
            problem.gap(instances, solution.objective, exact.objective)[solution.feasible] > -1e-6
        ).all(), solver
        assert not (problem.gap(instances, solution.bound, exact.objective) > 1e-6).any(), solver
    assert (problem.gap(instances, best.objective, expert.objective)[expert.feasible] <= 1e-8).all()
    again = problem.solve(relabelled(instances, seed), "exact")
    np.testing.assert_allclose(again.objective, exact.objective, rtol=1e-6)


@pytest.mark.parametrize(
    ("name", "field", "factor"),
    [
        ("makespan", "server_hz", 2),
        ("flowshop-energy", "deadline_s", 1.1),
        ("vm-rate", "degradation", 0.5),
        ("vm-energy", "service_bps", 2),
        ("multicell", "server_hz", 2),
        ("cooperative", "energy_budget_j", 2),
        ("wireless-powered", "charger_w", 2),
        ("task-graph", "backhaul_bps", 4),  # the other speeds change the order of the tasks
    ],
)
def test_more_resources_never_hurt(name, field, factor):
    problem, instances = mec_gym.get_problem(name), small_batches(name, 20)[1]
    richer = changed(instances, **{field: getattr(instances, field) * factor})
    gaps = problem.gap(
        instances,
        problem.solve(richer, "exact").objective,
        problem.solve(instances, "exact").objective,
    )
    assert np.nanmax(gaps) <= 1e-7
    assert np.nanmean(gaps) < 0


@pytest.mark.parametrize(
    ("name", "sizes"),
    [
        ("makespan", {"users": 10}),
        ("flowshop-energy", {"users": 8}),
        ("vm-rate", {"users": 1000}),
        ("vm-energy", {"users": 25}),
        ("multicell", {"users": 8, "servers": 4, "subbands": 2}),
        ("cooperative", {"tasks": 10, "helpers": 3}),
        ("wireless-powered", {"users": 30}),
        ("task-graph", {"tasks": 16}),
    ],
)
def test_exact_reaches_its_promised_size(name, sizes):
    problem = mec_gym.get_problem(name)
    instances = problem.generate(5, "hard", **sizes)
    solution = problem.solve(instances, "exact")
    assert solution.optimal.all()
    np.testing.assert_allclose(
        problem.solve(instances, "best", budget=20).objective, solution.objective, rtol=1e-6
    )


@pytest.mark.parametrize("name", [name for name in STATIC if name != "vm-rate"])
def test_exact_refuses_large_instances_and_best_takes_them(name):
    problem = mec_gym.get_problem(name)
    instances = problem.generate(2, "hard", **problem.enlarge(problem.scenario("hard"), 4))
    with pytest.raises(mec_gym.InputError, match="takes at most"):
        problem.solve(instances, "exact")
    best, expert = problem.solve(instances, "best", budget=0.02), problem.solve(instances)
    assert (problem.gap(instances, best.objective, expert.objective)[expert.feasible] <= 1e-8).all()
    assert (problem.gap(instances, best.bound, best.objective) <= 0).all()


@pytest.mark.parametrize("name", STATIC)
def test_results_depend_on_neither_threads_nor_batch(name):
    problem, instances = mec_gym.get_problem(name), small_batches(name, 12)[1]
    for solver in ("expert", "best", "random", "tuned-rule", "anneal", "genetic", "swarm"):
        whole = problem.solve(instances, solver, budget=0.01, threads=3)
        alone = [
            problem.solve(one, solver, budget=0.01, threads=1).objective[0] for one in instances
        ]
        np.testing.assert_array_equal(whole.objective, alone)


@pytest.mark.parametrize(
    ("name", "variable", "factor", "rule"),
    [
        ("makespan", "offload_bits", 100, "exceeds its task"),
        ("makespan", "order", 0, "every user once"),
        ("flowshop-energy", "upload_s", 1.001, "deadline"),
        ("flowshop-energy", "download_s", 0, "some time"),
        ("vm-rate", "compute_s", 0.999, "computing phase"),
        ("vm-rate", "compute_s", 1.001, "deadline"),
        ("vm-energy", "offload_bits", 0, "every device finishes"),
        ("vm-energy", "offload_bits", np.nan, "negative"),
        ("multicell", "power_w", 1.001, "cap"),
        ("multicell", "cpu_hz", 1.001, "more CPU"),
        ("multicell", "server", 0, "share"),
        ("cooperative", "offload_s", 0.999, "the user keeps"),
        ("cooperative", "download_s", 0.999, "every helper keeps"),
        ("cooperative", "node", 9, "on a node"),
        ("wireless-powered", "harvest_share", 1.001, "fit in the frame"),
        ("wireless-powered", "offload", 0, "only users who offload"),
        ("wireless-powered", "offload", 0.5, "local (0) or offloads (1)"),
        ("task-graph", "node", 9, "on a node"),
        ("task-graph", "upload_start_s", 0.999, "the uplink serves"),
        ("task-graph", "upload_start_s", 0, "parents are sent"),
        ("task-graph", "upload_start_s", 1.001, "follows its upload"),
        ("task-graph", "run_start_s", 0, "each node serves"),
        ("task-graph", "run_start_s", 0, "offloaded parents"),
        ("task-graph", "download_start_s", 0, "the downlink serves"),
        ("task-graph", "download_start_s", 2, "parents' results"),
    ],
)
def test_the_validity_check_catches_a_spoilt_decision(name, variable, factor, rule):
    problem = mec_gym.get_problem(name)
    instances = problem.generate(3, "paper" if name == "multicell" else "hard")
    decision = problem.solve(instances, "myopic").decision
    assert problem.check(instances, decision) == [[], [], []]
    for rules in problem.check(instances, decision | {variable: decision[variable] * factor}):
        assert any(rule in text for text in rules)


@pytest.mark.parametrize("name", STATIC)
def test_choices_matter_on_the_hard_scenarios(name):
    problem = mec_gym.get_problem(name)
    frozen = mec_gym.load_benchmark(problem.name, "hard")
    rules = {
        "makespan": ("johnson", "myopic"),
        "flowshop-energy": ("johnson", "myopic"),
        "vm-rate": ("greedy", "all-offload"),
        "vm-energy": ("greedy",),
        "multicell": ("gojra", "dora", "myopic"),
        "cooperative": ("fastest-helper", "best-channel", "myopic"),
        "wireless-powered": ("all-local", "all-offload"),  # its page says how close the rest come
        "task-graph": ("heft", "round-robin"),
    }[problem.name]
    gaps = {
        s: np.nanmean(
            problem.gap(frozen.instances, problem.solve(frozen.instances, s).objective, frozen.best)
        )
        for s in (*rules, "random")
    }
    assert gaps.pop("random") >= 0.1
    assert min(gaps.values()) >= (0.1 if name == "task-graph" else 0.02)


EXTREME = {
    "makespan": {"server_hz": "loguniform(1e7, 1e13)", "local_hz": "loguniform(1e6, 1e11)"},
    "flowshop-energy": {"bandwidth_hz": "loguniform(1e7, 1e10)"},
    "vm-rate": {"service_bps": "loguniform(1e3, 1e12)"},
    "vm-energy": {"service_bps": "loguniform(1e6, 1e11)", "tx_power_w": "loguniform(1e-3, 10)"},
    "multicell": {
        "max_power_w": "choice(10 dBm, 40 dBm)",
        "server_hz": "loguniform(1e8, 1e13)",
        "local_hz": "loguniform(1e7, 1e10)",
    },
    "cooperative": {
        "helper_hz": "loguniform(1e7, 1e10)",
        "energy_budget_j": "loguniform(1e-4, 10)",
    },
    "wireless-powered": {"charger_w": "choice(0.01, 10)", "kappa": "loguniform(1e-32, 1e-22)"},
    "task-graph": {"local_hz": "loguniform(1e4, 1e9)", "cycles_per_bit": "loguniform(1e-4, 1e3)"},
}


@pytest.mark.parametrize("name", STATIC)
def test_no_bound_is_beyond_the_enumerated_optimum_at_extreme_speeds_and_powers(name, monkeypatch):
    """The earlier stages of a search would prove these instances, so they are switched off."""
    problem, checked = mec_gym.get_problem(name), 0
    search = getattr(__import__(type(problem).__module__, fromlist=["search"]), "search", None)
    for constant in {
        "multicell": ("_MOVES_PER_USER", "_PRICINGS"),
        "cooperative": ("_MOVES_PER_TASK", "_NODES"),
    }.get(name, ()):
        monkeypatch.setattr(search, constant, 0)
    for options in SMALL[name]:
        instances = problem.generate(250, seed=2, stream="validation", **options | EXTREME[name])
        optimum = brute_force(instances)
        for budget in {"multicell": (1,), "cooperative": (3e-6,)}.get(name, (1e-7, 1e-5)):
            found = problem.solve(instances, "best", budget=budget)
            assert not (problem.gap(instances, found.bound, optimum) > 1e-6).any()
            assert (
                np.abs(problem.gap(instances, found.objective, optimum)[found.optimal]) < 1e-6
            ).all()
            assert not np.isnan(found.bound[found.feasible]).any()  # a wrong one would be withdrawn
        checked += (~np.isnan(optimum)).sum()
    assert checked >= 500
