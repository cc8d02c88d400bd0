"""A row says what ran, and a name means the same everywhere."""

import csv
import json

import numpy as np
import pytest
from support import (
    QUICK,
    SETTINGS,
    STATIC,
    first_legal,
    lines_of,
    quick_run,
    run_cli,
    variant,
)

import mec_agents
import mec_gym
from mec_experiments import compare, load_results, run_sweep, write_report
from mec_gym import InputError, InputWarning
from mec_gym.api.tuning import tuning_of


@pytest.mark.parametrize("seed", range(12))
def test_compare_and_a_sweep_give_equal_rows_in_random_settings(tmp_path, seed):
    random = np.random.default_rng(seed)
    name = (*STATIC, "online", "multicell", "multicell", "online")[seed]
    problem = mec_gym.get_problem(name)
    scenario = str(random.choice(list(problem.presets)))
    overrides = {problem.size_axis: int(random.integers(4, 9))} if seed != 9 else {}
    overrides |= {"horizon_s": 1} if name == "online" else {}
    overrides |= {"users": 30, "spacing_m": 100} if seed == 10 else {}
    solvers = ["learned", "learned-raw", "tuned-rule", "random"]
    solvers += ["priced"] if name == "online" else ["genetic@0.02"]
    count = int(random.integers(2, 7))
    grid = {"problems": name, "scenarios": scenario, "algorithms": solvers, "count": count}
    (tmp_path / "grid.json").write_text(json.dumps(grid | {"parameters": overrides}))
    mine = {"mine": first_legal}
    failed = run_sweep(tmp_path / "grid.json", tmp_path / "out", serial=True, policies=mine)[1]
    assert failed.rows == []
    results = compare(
        name, mine, scenario=scenario, overrides=overrides, solvers=solvers, count=count, samples=1
    )
    cells = [load_results(cell).rows[0] for cell in (tmp_path / "out/cells").iterdir()]
    assert {row.name for row in cells} == {problem.expert, "mine", *solvers}
    for row in cells:
        np.testing.assert_array_equal(row.objective, results.row(row.name).objective)
        assert row.ran == results.row(row.name).ran
    general = overrides and name in ("multicell", "online")
    assert results.row("learned").ran["weights"] == f"{name}-{'general' if general else scenario}"
    assert ("note" in results.row("learned").ran) == bool(overrides and results.overrides)


def test_solve_plays_and_names_what_compare_does(tmp_path):
    run_cli("generate", "multicell", "--set", "users=5", "--out", tmp_path)
    results = compare(
        "multicell", overrides={"users": 5}, solvers=["learned", "tuned-rule"], count=1
    )
    file = next(tmp_path.iterdir())
    for name, more in (("learned", []), ("tuned-rule", ["--scenario", "paper"])):
        (line,) = lines_of(run_cli("solve", file, "--solver", name, "--json", *more))
        assert line["objective"] == results.row(name).objective[0, 0]
        assert results.row(name).ran.items() <= line.items()
    (line,) = lines_of(run_cli("solve", file, "--solver", "tuned-rule", "--json"))
    assert (line["tuned_for"], line["note"][:12]) == ("paper", "is not tuned")


def test_a_line_of_a_study_is_one_network_and_its_control_does_not_just_stay_local(tmp_path):
    study = compare("multicell", solvers=["learned"], vary={"users": [13, 14]}, count=5, samples=1)
    assert "learned is not one network at all values" in str(study)
    assert "At users=13: learned plays the general policy" in str(study)
    assert study[13].row("untrained").metrics["offloaded"] > 0
    write_report(study, tmp_path)
    points = csv.DictReader((tmp_path / "figures/objective.csv").read_text().splitlines())
    assert {(p["series"], p["x"]) for p in points if p["series"].startswith("Learned (")} == {
        ("Learned (multicell-general)", "13"),
        ("Learned (multicell-paper)", "14"),
    }
    loaded = load_results(tmp_path)
    assert (loaded.parameter, loaded.values) == ("users", [13, 14])
    np.testing.assert_equal(loaded.summary(), study.summary())
    (tmp_path / "results.json").unlink()  # as earlier releases left a study
    np.testing.assert_equal(load_results(tmp_path).summary(), study.summary())


@pytest.mark.full_effort
def test_the_rule_is_refitted_at_another_size_and_the_fit_is_kept(monkeypatch, tmp_path):
    monkeypatch.setattr("mec_gym.search.tuned_rule.cache_home", lambda: tmp_path)
    problem = mec_gym.get_problem("cooperative")
    rule = problem.solver("tuned-rule").run
    monkeypatch.setattr(rule, "_fitted", {})
    larger = problem.enlarge(problem.scenario(), 4)
    results = compare("cooperative", overrides=larger, expert="tuned-rule", solvers=[], count=100)
    row = results.row("tuned-rule")
    unfitted = mec_gym.Instances("cooperative", results.instances.data, problem.scenario())
    saved = problem.solve(unfitted, "tuned-rule").objective - row.objective[0]
    assert np.nanmean(saved) > 2 * np.nanstd(saved) / 10
    assert "tuned-rule is fitted for this setting" in str(results)

    rule._fitted.clear()
    monkeypatch.setattr("mec_gym.search.tuned_rule.fit_rule", lambda *_: pytest.fail("again"))
    again = problem.solve(problem.generate(100, **larger), "tuned-rule")
    np.testing.assert_array_equal(again.objective, row.objective[0])


@pytest.mark.parametrize(
    ("name", "overrides", "note"),
    [
        ("vm-rate", {}, None),
        ("vm-rate", {"users": 12}, None),  # which restates the preset
        ("vm-rate", {"users": "uniform(3, 6)"}, "is fitted for this setting"),
        ("vm-rate", {"instance_set": {"weight": [[1, 2]] * 3}}, "is not tuned"),
        ("multicell", {"users": 3000, "servers": 100, "subbands": 4}, "too large"),
    ],
)
def test_the_rule_says_what_it_was_tuned_for(name, overrides, note):
    problem = mec_gym.get_problem(name)
    tuning = tuning_of(problem, "tuned-rule", problem.scenario(**overrides))
    assert tuning.setting.startswith("paper")
    assert note in tuning.note if note else tuning.note == ""


def test_priced_is_the_baseline_to_beat_only_where_it_was_tuned():
    def table(**overrides):
        return str(compare("online", overrides=overrides, solvers=["priced"], count=1))

    assert "baseline to beat" in table(users=28)  # which restates the preset
    assert "priced is not tuned for this setting" in table(users=10)
    assert "baseline to beat" not in table(users=10)
    assert "plays the given band_price" in table(users=10, band_price=2)


def test_a_variant_has_no_proof_and_its_caption_says_why():
    with variant("flowshop-energy", lambda o: o["latency_s"].mean(axis=-1)) as _:
        results = compare("mine", overrides={"users": 5}, solvers=["exact", "equal-time"], count=5)
        exact = results.solutions["exact"]
        assert (results.row("equal-time").objective < exact.objective).any()
        assert not exact.optimal.any()
        assert np.isnan(exact.bound).all()
        assert "an algorithm that sets its own keeps them" in str(results)


def test_only_runs_that_differ_in_nothing_but_their_seed_are_pooled(tmp_path):
    def train(name, seed, **options):
        settings = QUICK | SETTINGS["reinforce"]
        options |= {"algo": "reinforce", "settings": settings, "progress": False}
        mec_agents.train("vm-rate", tmp_path / name, seed=seed, **options)
        return tmp_path / name

    def names(policies):
        return [r.name for r in compare("vm-rate", policies, solvers=[], count=2, samples=1).rows]

    first = train("first", 0)
    warm = [train(f"warm{seed}", seed, init=first) for seed in (1, 2)]
    assert json.loads((warm[0] / "config.json").read_text())["init"]["source"] == str(first)
    assert "reinforce, 2 seeds" not in names([first, warm[0]])
    assert "reinforce, 2 seeds" in names(warm)
    for runs, cause in (([first, warm[0]], "more than their seed"), ([first] * 2, "same weights")):
        with pytest.warns(InputWarning, match=cause):
            assert cause in str(compare("vm-rate", {"mine": runs}, solvers=[], count=2))


@pytest.mark.parametrize(
    "name", ["best", "untrained", "untrained 2", "exact", "best@0.1", "expert"]
)
def test_a_policy_cannot_take_the_name_of_a_reference_or_a_control(tmp_path, name):
    with pytest.raises(InputError, match="rename it"):
        compare("vm-rate", {name: first_legal}, count=2)
    (tmp_path / "grid.toml").write_text('problems = "vm-rate"')
    with pytest.raises(InputError, match="rename it"):
        run_sweep(tmp_path / "grid.toml", tmp_path / "out", policies={name: first_legal})


def test_no_two_rows_have_one_name_and_a_policy_is_no_control(tmp_path):
    quick_run(tmp_path / "run", problem="vm-rate")
    with pytest.raises(InputError, match="two rows"):
        compare("vm-rate", {"a": tmp_path / "run", "a, best of 16": first_legal}, count=2)
    table = str(compare("vm-rate", {"random": first_legal, "a": first_legal}, solvers=[], count=4))
    assert "told from random" not in table


def test_a_difference_from_zero_is_never_a_share():
    results = compare("multicell", expert="all-local", solvers=["hjtora"], count=10)
    line = results.summary()[1]
    assert np.isnan([line["gap"], line["gap_low"], line["gap_median"]]).all()
    assert line["difference"] == pytest.approx(-line["objective"])
    assert f"{line['difference']:.4g}" in str(results)
    assert "No share of 0 exists" in str(results)
    with pytest.warns(InputWarning, match="reference is zero"):
        results.task.gap(results.instances, results.rows[1].objective, np.zeros(10))


def test_a_gap_to_a_negative_reference_keeps_its_sign():
    problem = mec_gym.get_problem("multicell")  # which is maximised
    assert problem.gap(problem.generate(2), [-3.0, -1.0], [-2.0, -2.0]).tolist() == [0.5, -0.5]


def test_a_search_says_how_many_choices_it_scored():
    results = compare("multicell", solvers=["genetic@0.01", "genetic@0.05"], count=2)
    few, many = (line["evaluations"] for line in results.summary()[1:])
    assert few == results.solutions["genetic@0.01"].history.evaluations[-1] < many / 4
    assert f"genetic@0.05 {many:,}" in str(results)


def test_a_verdict_leaves_out_the_controls_below_one_that_is_beaten():
    shipped = mec_agents.shipped_policy("multicell")
    options = {"solvers": ["random", "all-local"], "count": 20, "samples": 1}
    table = str(compare("multicell", {"mine": shipped}, **options))
    assert "mine beats all-local" in table
    assert "beats random" not in table


def test_a_study_whose_parameter_changes_no_result_says_so():
    with pytest.warns(InputWarning, match="every row has the same results"):
        study = compare(
            "online", overrides={"horizon_s": 1}, solvers=[], vary={"lyapunov_v": [1, 2]}, count=2
        )
    assert "lyapunov_v has no effect" in str(study)
