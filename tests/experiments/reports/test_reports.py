import csv
import pickle
import re
import warnings

import numpy as np
import pytest
from matplotlib.figure import Figure
from support import (
    PROBLEMS,
    ROOT,
    first_legal,
    run_cli,
)

import mec_experiments
import mec_gym
from mec_experiments.evaluation import standings
from mec_gym.benchmark.sets import load_benchmark


@pytest.mark.full_effort
def test_the_report_is_self_contained_and_names_stay_text(tmp_path):
    names = ["<script>alert(1)</script>", "=1+1", r"$\bad{$ a|b_c 5% [x](y)"]
    results = mec_experiments.compare(
        "multicell", dict.fromkeys(names, first_legal), solvers=["learned"], count=8
    )
    page = mec_experiments.write_report(results, tmp_path).read_text()
    assert "<script" not in page
    assert "&lt;script&gt;alert(1)" in page
    assert {source[:15] for source in re.findall(r'(?:src|href)="([^"]*)', page)} == {
        "data:image/png;"
    }
    assert all(
        title in page
        for title in (
            "Gap distributions",
            "Gap against time",
            "Learning curves",
            "The worst instance of learned",
        )
    )
    latex, markdown = ((tmp_path / f"table.{suffix}").read_text() for suffix in ("tex", "md"))
    assert r"\textless{}script\textgreater{}" in latex
    assert r"\$\textbackslash{}bad\{\$ a\textbar{}b\_c 5\%" in latex
    assert "<script" not in markdown
    assert r"a\|b_c 5% [x\](y)" in markdown
    for file in ("table.csv", "instances.csv"):
        assert "'=1+1" in {
            row["name"] for row in csv.DictReader((tmp_path / file).read_text().splitlines())
        }
    np.testing.assert_equal(mec_experiments.load_results(tmp_path).summary(), results.summary())
    with pytest.raises(mec_gym.InputError, match="not empty"):
        mec_experiments.write_report(results, tmp_path)


def shorten_all_sets_but(monkeypatch, *whole):
    def shortened(*which):
        return standings.first_of(load_benchmark(*which), None if which == whole else 5)

    monkeypatch.setattr(mec_gym, "load_benchmark", shortened)
    monkeypatch.setattr("mec_experiments.evaluation.study.load_benchmark", shortened)


def test_an_entry_gets_a_row_on_the_leaderboard(tmp_path, monkeypatch):
    shorten_all_sets_but(monkeypatch, "vm-energy", "hard", 1, 1, None)
    for name, benchmark in (("entry", 1), ("elsewhere", None)):
        results = mec_experiments.compare(
            "vm-energy", {"mine": first_legal}, scenario="hard", solvers=[], benchmark=benchmark
        )
        results.save(tmp_path / f"{name}.json")
    assert "not on the benchmark" in run_cli("leaderboard", tmp_path / "elsewhere.json").err
    assert (
        run_cli(
            "leaderboard",
            tmp_path / "entry.json",
            "--problem",
            "vm-energy",
            "--out",
            tmp_path / "page.md",
        ).code
        == 0
    )
    hard = (tmp_path / "page.md").read_text().partition("## vm-energy, hard")[2]
    assert hard.index("| learned |") < hard.index("| greedy |") < hard.index("| mine |")


def test_an_old_entry_is_scored_again_on_version_2_whose_page_opens_with_the_plots(
    tmp_path, monkeypatch
):
    monkeypatch.setattr(standings, "PLOTTED", 5)
    shorten_all_sets_but(monkeypatch)
    results = mec_experiments.compare("vm-rate", {"mine": first_legal}, solvers=[], benchmark=1)
    results.save(tmp_path / "entry.json")
    where = ["--out", tmp_path / "page.md", "--plots", tmp_path / "my plots"]
    ran = run_cli(
        "leaderboard", tmp_path / "entry.json", "--problem=vm-rate", "--benchmark-version=2", *where
    )
    assert ran.code == 0, ran.err
    page = (tmp_path / "page.md").read_text()
    assert page.index("(my%20plots/vm-rate.png)") < page.index("| ") < page.index("vm-rate, shifts")
    with (tmp_path / "my plots/vm-rate.csv").open() as file:
        points = {p["name"]: p for p in csv.DictReader(file) if p["scenario"] == "paper"}
    assert float(points["mine"]["gap"]) == 1  # it closes the set at once, and so offloads nothing
    assert float(points["exact"]["gap"]) == pytest.approx(0, abs=1e-9)
    assert {"myopic", "learned-raw, best of 16", "anneal@0.01", "anneal"} <= points.keys()
    assert float(points["anneal@0.001"]["gap"]) > float(points["anneal"]["gap"])
    line = [name.removeprefix("anneal") for name in points if name.startswith("anneal")]
    assert line == ["@0.001", "@0.01", "@0.1", ""]


def test_several_comparisons_share_one_page_and_show_in_a_notebook(tmp_path):
    both = [
        mec_experiments.compare(name, {"<b>mine": first_legal}, solvers=[], count=3)
        for name in ("vm-rate", "makespan")
    ]
    page = mec_experiments.write_report(pickle.loads(pickle.dumps(both)), tmp_path).read_text()
    assert page.index("makespan, paper") < page.index("vm-rate paper: Gap distributions")
    assert mec_experiments.load_results(tmp_path / "1-makespan-paper").problem == "makespan"
    for wrong in ([], "results", [both[0], 3]):
        with pytest.raises(mec_gym.InputError, match="a list of Results"):
            mec_experiments.write_report(wrong, tmp_path / "other")
    assert not (tmp_path / "other").exists()
    assert ">&lt;b&gt;mine</td>" in both[0]._repr_html_()
    assert repr(both[0]) == "<Results on 3 vm-rate instances: dinkelbach, <b>mine>"
    instances = mec_gym.get_problem("vm-rate").generate(2, weight=[1, 2, 6])
    cells = re.findall(r">([^<]*)</td>", instances._repr_html_())
    assert cells[cells.index("weight") :][:6] == ["weight", "users", "", "1", "3", "6"]


@pytest.mark.parametrize("name", PROBLEMS)
def test_every_plot_has_labelled_axes_and_draws_a_chinese_name(tmp_path, monkeypatch, name):
    drawn, save = [], Figure.savefig
    monkeypatch.setattr(
        Figure, "savefig", lambda self, *a, **k: (drawn.append(self), save(self, *a, **k))
    )
    short = {"horizon_s": 1} if name == "online" else {}
    results = mec_experiments.compare(
        name, {"\u6211\u7684\u7b56\u7565": first_legal}, overrides=short, solvers=[], count=3
    )
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "Glyph")
        mec_experiments.write_report(results, tmp_path)
    for axes in (axes for figure in drawn for axes in figure.axes):
        counted = axes.get_xlabel() in ("User", "Frame", "Tasks, coloured by node")
        assert counted or re.search(r"\(.+\)", axes.get_xlabel())
        assert axes.get_ylabel()
    assert len(drawn) >= 4


def test_the_readme_repeats_the_leaderboard():
    with (ROOT / "docs/leaderboard.csv").open() as file:
        lines = {
            (x["problem"], x["set"], x["name"]): x for x in csv.DictReader(file) if x["size"] == "1"
        }
    rows = re.findall(r"^\| `([a-z-]+)` `([a-z]+)` \|(.*)", (ROOT / "README.md").read_text(), re.M)
    assert rows
    for problem, scenario, rest in rows:
        trained = (
            "ppo, 3 seeds" if (problem, scenario, "ppo, 3 seeds") in lines else "learned, 3 seeds"
        )
        for cell in rest.split("|")[:3]:
            name, shown = re.fullmatch(r" (?:`(.+)` )?([\d.]+)% ", cell).groups(trained)
            assert f"{100 * float(lines[problem, scenario, name]['gap']):.1f}" == shown


def test_the_short_page_has_one_table_and_its_file_every_row(tmp_path, monkeypatch):
    shorten_all_sets_but(monkeypatch)
    mine = mec_experiments.compare("vm-rate", {"=mine": first_legal}, solvers=[], benchmark=1)
    mine.save(tmp_path / "entry.json")
    where = ["--benchmark-version=2", "--csv", tmp_path / "all.csv"]
    ran = run_cli("leaderboard", tmp_path / "entry.json", "--problem=vm-rate", *where)
    assert (ran.code, ran.out.count("| name |"), "| random |" in ran.out) == (0, 1, False), ran.err
    assert re.search(r"=mine \| [^|]+ \| 100% \[100, 100\][^|]* \| - \|", ran.out), (
        ran.out
    )  # it never offloads
    names = set(re.findall(r"^\| (.+?) \|", ran.out, re.M))
    assert {"dinkelbach", "learned", "learned-raw"} <= names
    assert "learned, best of 16" not in names
    with (tmp_path / "all.csv").open() as file:
        lines = {(x["set"], x["size"], x["name"]): x for x in csv.DictReader(file)}
    frozen = mec_gym.load_benchmark("vm-rate", "hard", 4, 2, None)
    greedy = mec_gym.get_problem("vm-rate").solve(frozen.instances, "greedy").objective
    gap = float(lines["hard", "4", "greedy"]["gap"])
    assert gap == pytest.approx((1 - greedy / frozen.best).mean(), abs=1e-6)
    assert ("paper", "1", "'=mine") in lines
    assert {title for title, _, _ in lines} > {"paper", "hard"}  # the shifts


def test_a_declared_model_is_ranked_by_the_stored_bound_unless_that_is_too_loose(
    tmp_path, monkeypatch
):
    shorten_all_sets_but(monkeypatch, "uav", "hard", 1, 2, None)
    where = ["--out", tmp_path / "page.md", "--plots", tmp_path]
    ran = run_cli("leaderboard", "--problem=uav", "--benchmark-version=2", *where)
    assert ran.code == 0, ran.err
    page, frozen = (
        (tmp_path / "page.md").read_text(),
        mec_gym.load_benchmark("uav", "hard", 1, 2, None),
    )
    paper, _, hard = page.partition("## uav, hard")
    assert paper.index("(uav.png)") < paper.index("gap to bound")
    assert "| learned |" in paper
    assert "trained on another scenario" not in page  # one policy was trained on both
    assert hard.index("| chase |") < hard.index("| hover |") < hard.index("| random |")
    assert "gaps are to chase; the bound is too loose" in hard
    hover, chase = (
        mec_gym.get_problem("uav").solve(frozen.instances, name).objective
        for name in ("hover", "chase")
    )
    with (tmp_path / "uav.csv").open() as file:
        points = {p["name"]: p for p in csv.DictReader(file) if p["scenario"] == "hard"}
    assert float(points["hover"]["gap"]) == pytest.approx((hover / chase).mean() - 1, rel=1e-3)
    assert "version 2" in run_cli("leaderboard", "--problem=uav").err


@pytest.mark.parametrize("rival", ["myopic", "random"])  # gaps far below 1%, and far above
def test_the_ticks_of_a_gap_axis_differ(rival):
    results = mec_experiments.compare("vm-rate", scenario="hard", solvers=[rival], count=200)
    figure = mec_experiments.plot(results, "gap_against_time")
    figure.draw_without_rendering()
    labels = [tick.get_text() for tick in figure.axes[0].get_yticklabels()]
    assert (
        len({float(text.replace(",", "").replace("\u2212", "-")) for text in labels})
        == len(labels)
        > 1
    )
