"""The docs' examples run, their links resolve, and the problem pages are complete."""

import re
import runpy
import shutil

import nbformat
import pytest
from suites.brief import PRELUDE
from suites.forked import run_forked
from support import PROBLEMS, ROOT

import mec_gym
from mec_gym.core.episodes import open_episodes

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"^```(python|sh|json|dot)(?: file=(\S+))?\n(.*?)^```", re.MULTILINE | re.DOTALL)
COMMAND = """
try:
    __import__("mec_experiments.cli").cli.main(__import__("shlex").split({!r})[1:])
except SystemExit as stop:
    assert not stop.code, stop.code
"""


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if BLOCK.search(page.read_text())],
    ids=lambda page: f"{page.parent.name}-{page.stem}",
)
def test_examples_run_in_order(tmp_path, page):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    script = []
    for language, file, code in BLOCK.findall(page.read_text()):
        if file:
            (tmp_path / file).write_text(code)
        elif language == "json":
            (tmp_path / "shown.json").write_text(code)
            script.append(COMMAND.format("mec-gym solve shown.json"))
        else:
            script += [code] if language == "python" else map(COMMAND.format, code.splitlines())
    code, small = re.subn(
        r"^(ROUNDS, COUNT, USERS =).*", r"\1 3, 4, [2, 3]", "\n".join(script), flags=re.M
    )
    assert small == (page.stem == "tutorial")
    code, short = re.subn(r"^(STEPS, COUNT =).*", r"\1 1000, 4", code, flags=re.M)
    assert short == (page.stem == "tutorial-over-time")
    code = re.sub(r"(\.learn\(|--steps )[\d_]{5,}", r"\g<1>1000", code)  # they need only run here
    if " sweep " in code:
        code = f"import suites.forked; suites.forked.forked_workers()\n{code}"
    assert run_forked(f"{PRELUDE}{code}\nprint('finished')", cwd=tmp_path).endswith("finished\n")
    if small:
        assert (tmp_path / "paper/figures/objective.pdf").read_bytes().startswith(b"%PDF")
        assert re.search(r"^ours & .* & 3 \\\\$", (tmp_path / "paper/table.tex").read_text(), re.M)
        assert (
            f"version = {{{mec_gym.__version__}}}"
            in (tmp_path / "paper/references.bib").read_text()
        )


@pytest.mark.parametrize("name", ["tutorial", "tutorial-over-time"])
def test_a_notebook_holds_its_tutorial_and_the_site_shows_its_outputs(name):
    page, tools = ROOT / f"docs/{name}.md", runpy.run_path(ROOT / "docs/site/notebooks.py")
    stored = nbformat.read(page.with_suffix(".ipynb"), 4)
    nbformat.validate(stored)
    assert [cell.source for cell in stored.cells] == [
        cell.source for cell in tools["notebook"](page).cells
    ]
    blocks = [code.strip() for *_, code in BLOCK.findall(page.read_text())]
    assert [cell.source for cell in stored.cells if cell.cell_type == "code"] == blocks
    shown = tools["with_outputs"](page)
    assert "<table" in shown
    assert "data:image/png" in shown


# The short run of each recipe, and what must then hold: each learner beats its controls.
LEARNS = "after.lead({0!r}, 'random').low > 0 and better(before, after, {0!r})"
RECIPES = {
    "torch_ppo": (30, LEARNS.format("PPO")),
    "tianshou_dqn": (3000, LEARNS.format("DQN")),
    "pettingzoo_dqn": (4, LEARNS.format("DQN")),
    "minari_cloning": (100, "len(dataset) == 100 and better(before, after, 'clone')"),
    "lagrangian_ppo": (60_000, "abs(after.mean() - LIMIT) < (before.mean() - LIMIT) / 2"),
}
RECIPE = """
import runpy, sys
from scipy import stats

def better(before, after, name):
    lead = (after.row(name).objective - before.row(name).objective)[0]
    lead *= 1 if after.task.maximise else -1
    return stats.ttest_1samp(lead, 0).confidence_interval().low > 0

holds = sys.argv.pop()
assert eval(holds, runpy.run_path(sys.argv.pop(1)) | {"better": better})
"""


@pytest.mark.parametrize("path", sorted(ROOT.glob("examples/recipes/*.py")), ids=lambda p: p.stem)
def test_a_recipe_learns(tmp_path, monkeypatch, path):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    assert "untrained" in run_forked(RECIPE, path, *RECIPES[path.stem], cwd=tmp_path)
    assert path.name in (ROOT / "docs/training.md").read_text()


def test_the_shared_policy_example_learns():
    code = "import runpy, sys; runpy.run_path(sys.argv.pop(1), run_name='__main__')"
    low, _, _ = run_forked(code, ROOT / "examples/shared_policy.py", 20).split()[-3:]
    assert float(low) > 0


def test_the_demo_learns_and_ends_in_one_report(tmp_path):
    """On one problem of each kind, with a third of the training."""
    source = (ROOT / "examples/demo.py").read_text()
    short = re.sub(r'(", )([\d_]+_000)', r"\1\2 // 3", source)
    short = re.sub(r'    "(makespan|vm-rate)": .*\n', "", short)
    short = short.replace('"spawn"', '"forkserver"')  # whose workers also import the script
    (tmp_path / "demo.py").write_text(f"{PRELUDE}{short}")
    code = "import runpy, suites.forked; suites.forked.forked_workers()\n"
    code += "runpy.run_path('demo.py', run_name='__main__')"
    printed = run_forked(code, "out", cwd=tmp_path)
    assert printed.count("beats untrained") == 1
    assert "beats lodco:" in printed
    assert "loses to dp" in printed
    assert "random" not in printed
    assert "beats hjtora" in printed
    assert "multicell: done" in printed
    assert list(tmp_path.rglob("*.html")) == [tmp_path / "out/report/report.html"]


def test_links_resolve():
    for page in PAGES:
        for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text()):
            assert (page.parent / target).exists(), f"{page.name}: {target}"


@pytest.mark.parametrize("name", PROBLEMS)
def test_a_problem_page_names_every_parameter_solver_and_feature(name):
    problem, page = mec_gym.get_problem(name), (ROOT / "docs/problems" / f"{name}.md").read_text()
    names = [
        *problem.scenarios[problem.default_scenario],
        *problem.algorithms,
        *mec_gym.list_problems()[name],
    ]
    for continuous in {False, problem.actions.get("continuous") is not None}:
        layout = open_episodes(
            problem, problem.generate(1).data, 1, "continuous" if continuous else None
        ).layout
        names += [*layout.features, *layout.context]
    assert [word for word in names if f"`{word}`" not in page] == []


@pytest.mark.parametrize(
    ("example", "page"), [("migration", "tutorial-over-time"), ("one_server", "extending")]
)
def test_the_manual_shows_an_example_as_it_is(example, page):
    code = (ROOT / f"examples/{example}.py").read_text().split('"""\n\n', 1)[1]
    blocks = BLOCK.findall((ROOT / f"docs/{page}.md").read_text())
    assert code in "\n\n".join(block for *_, block in blocks)


def test_the_study_example_is_short_and_ends_in_a_figure_and_a_table(tmp_path):
    script = ROOT / "examples/own_study.py"
    assert len(script.read_text().splitlines()) <= 60
    code = "import runpy, sys; runpy.run_path(sys.argv.pop(1), run_name='__main__')"
    run_forked(PRELUDE + code, script, tmp_path, 1000, 2, 3)
    assert (tmp_path / "figures/objective.pdf").read_bytes().startswith(b"%PDF")
    assert re.search(r"^MaskablePPO & .* & 3 \\\\$", (tmp_path / "table.tex").read_text(), re.M)


def test_the_page_of_settings_is_that_of_their_definitions():
    tools = runpy.run_path(ROOT / "docs/site/settings.py")
    assert tools["PAGE"].read_text() == tools["page"]()


@pytest.mark.parametrize("expert", ["johnson", "dinkelbach", "hjtora"])
def test_an_example_goes_from_nothing_to_a_papers_table_and_figures(tmp_path, expert):
    source = (ROOT / f"examples/against_{expert}.py").read_text()
    short = re.sub(r"^(STEPS, COUNT, USERS =).*", r"\1 1, 4, [2, 3]", source, flags=re.M)
    run_forked(PRELUDE + short.replace('"n_steps": 128', '"n_steps": 32'), cwd=tmp_path)
    out = tmp_path / f"runs/against-{expert}"
    assert re.search(r"^MaskablePPO & .* & 3 \\\\$", (out / "table.tex").read_text(), re.M)
    for figure in ("objective", "learning_curve_users_3"):
        assert (out / f"figures/{figure}.pdf").read_bytes().startswith(b"%PDF")
