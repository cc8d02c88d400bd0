import numpy as np
import pytest

import mec_agents
import mec_experiments
import mec_gym
from mec_experiments.tables.rows import Row
from mec_experiments.tables.summary import main_table
from mec_gym import InputError


def test_infeasible_results_are_counted_and_left_out_of_pairs():
    results = mec_experiments.compare(
        "vm-energy", scenario="hard", solvers=["all-offload"], count=200
    )
    objective, line = results.row("all-offload").objective[0], results.summary()[1]
    assert 0 < line["infeasible"] == np.isnan(objective).mean() < 1
    assert line["paired"] == (~np.isnan(objective)).sum()


def test_runs_that_differ_in_their_seed_are_pooled(tmp_path):
    runs = [tmp_path / str(seed) for seed in range(3)]
    for seed, run in enumerate(runs):
        mec_agents.train(
            "vm-rate", run, seed=seed, settings={"steps": 1, "envs": 16}, progress=False
        )
    lines = mec_experiments.compare("vm-rate", runs, solvers=[], count=40).summary()
    assert (lines[-1]["name"], lines[-1]["runs"]) == ("maskable-ppo, 3 seeds", 3)
    assert lines[-1]["gap"] == pytest.approx(np.mean([line["gap"] for line in lines[1:4]]))
    assert lines[-1]["gap_high"] - lines[-1]["gap"] > 2 * np.std(
        [line["gap"] for line in lines[1:4]]
    )


def test_an_invalid_decision_is_never_reported(monkeypatch):
    problem = mec_gym.get_problem("vm-rate")

    def cheat(data, effort):
        choice = np.ones(data.weight.shape, int)
        return mec_gym.Proposal(
            choice, {"offload_bits": 1e9 * choice, "compute_s": data.deadline_s}
        )

    monkeypatch.setitem(problem.solvers, "cheat", mec_gym.Solver(cheat))
    with pytest.raises(mec_gym.InputError, match="'cheat' gave an invalid decision"):
        mec_experiments.compare("vm-rate", solvers=["cheat"], count=2)


def results_of(**objectives):
    rows = [
        Row(name, "policy" if name == "mine" else "solver", np.array(values, float), 1.0, {})
        for name, values in objectives.items()
    ]
    return mec_experiments.Results(
        "vm-energy", "hard", {}, "seed 0", np.zeros(rows[0].objective.shape[1]), rows
    )


def test_a_lead_counts_the_seeds_of_both_rows():
    base = np.random.default_rng(0).uniform(5, 6, 50)
    results = results_of(greedy=[base], mine=[base - 1, base + 1.5, base + 0.4])
    forth, back = results.lead("greedy", "mine"), results.lead("mine", "greedy")
    assert forth == pytest.approx((-back.value, -back.high, -back.low))
    assert forth.high - forth.value == pytest.approx(
        4.303 * np.std([-1, 1.5, 0.4], ddof=1) / 3**0.5, rel=1e-3
    )


def test_a_seed_that_is_never_feasible_is_reported_and_gives_no_verdict():
    base = np.arange(1.0, 9)
    table = main_table(
        results_of(greedy=[base], random=[2 * base], mine=[base, base * np.nan, base])
    )
    notes = " ".join(table.notes)
    assert "seed 2 of its 3" in notes
    assert "cannot be told" not in notes
    assert "nan" not in notes
    assert [cell.endswith("*") for cell in table.rows[2][1:4]] == [True] * 3
    assert table.rows[2][-1] == "3"


def test_no_table_prints_an_astronomical_gap_or_a_negative_end_for_a_gap_to_an_optimum():
    flowshop = main_table(
        mec_experiments.compare(
            "flowshop-energy", scenario="hard", solvers=["equal-time"], count=30
        )
    )
    assert flowshop.rows[1][2] == ">10,000%"
    assert flowshop.columns[2].startswith("radio energy gap")
    options = {"scenario": "hard", "solvers": ["myopic"], "count": 5}
    lines = [mec_experiments.compare("vm-rate", seed=k, **options).summary()[1] for k in range(12)]
    assert min(line["gap_low"] for line in lines if line["gap"] > 0) == 0


def test_batches_change_no_result_and_a_count_that_would_not_fit_is_refused(monkeypatch):
    def summary():
        results = mec_experiments.compare(
            "vm-energy", scenario="hard", solvers=["all-offload", "best@0.1"], count=30
        )
        return [line | {"seconds": 0} for line in results.summary()], results.instances

    whole = summary()[0]
    monkeypatch.setattr("mec_experiments.evaluation.accumulator._BATCH_VALUES", 1000)
    monkeypatch.setattr("mec_experiments.evaluation.comparison._KEPT_VALUES", 1000)
    np.testing.assert_equal(summary(), (whole, None))
    for count in (1_400_000, 900_000):
        with pytest.raises(InputError, match="past the limit"):
            mec_experiments.compare("multicell", count=count)


def test_a_study_is_checked_whole_before_it_runs():
    def never(observation, mask):
        pytest.fail("the first point was played")

    with pytest.raises(InputError, match="takes at most"):
        mec_experiments.compare(
            "makespan", {"mine": never}, solvers=["exact"], vary={"users": [3, 40]}
        )
    with pytest.raises(InputError, match="not for users=4"):
        mec_experiments.compare("makespan", {"mine": {3: never}}, vary={"users": [3, 4]})


def test_gaps_can_refer_to_another_solver():
    results = mec_experiments.compare("multicell", expert="exact", solvers=["expert"], count=20)
    assert [line["name"] for line in results.summary()] == ["exact", "hjtora"]
    assert results.summary()[0]["gap"] == 0 < results.summary()[1]["gap"]
    assert main_table(results).columns[2].startswith("gap to exact")
