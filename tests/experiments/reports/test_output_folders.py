"""An output folder holds a whole old result or a whole new one, whenever a command is stopped."""

import itertools
import os
import shutil

import pytest
from support import SAMPLES, quick_run, refusal, run_cli

import mec_agents
from mec_experiments import compare, load_results, write_report
from mec_gym import InputError
from mec_gym.files import outputs
from mec_gym.files.outputs import OutputFolder, replacement


def stopped_at_each_write(monkeypatch, old, command):
    """Copies of the folder `old`, as a kill just before each rename or removal would leave it, and
    as the next command then finds it. So one run gives them all."""
    copies, busy = [], []

    def watched(act):
        def call(*arguments, **options):
            if not busy and str(old) in str(arguments[0]):
                busy.append(True)
                copies.append(shutil.copytree(old, old.with_name(f"stopped-{len(copies)}")))
                busy.clear()
            return act(*arguments, **options)

        return call

    with monkeypatch.context() as patch:
        for name in ("replace", "unlink"):
            patch.setattr(os, name, watched(getattr(os, name)))
        command()
    assert len(copies) > 10
    for copy in copies:
        outputs.settle(copy)
    return copies


def shown(folder, leave=()):
    files = ((p.relative_to(folder), p) for p in folder.rglob("*") if p.is_file())
    return {
        name: path.read_bytes()
        for name, path in files
        if name.parts[0] not in leave and not any(part.startswith(".") for part in name.parts)
    }


def test_a_report_is_all_old_or_all_new(tmp_path, monkeypatch):
    out = tmp_path / "out"
    write_report(compare("vm-rate", solvers=[], count=2, vary={"users": [3, 4]}), out)
    (out / "notes.txt").write_text("mine")
    before = shown(out)
    arguments = (
        "compare",
        "vm-rate",
        "--solver",
        "greedy",
        "--count",
        2,
        "--out",
        out,
        "--overwrite",
    )
    copies = stopped_at_each_write(monkeypatch, out, lambda: run_cli(*arguments))
    after = shown(out)
    assert [state for state, _ in itertools.groupby(map(shown, copies))] == [before, after]
    assert not (out / "points").exists()
    assert (out / "notes.txt").read_text() == "mine"


def test_a_run_is_the_old_one_or_can_be_resumed_as_the_new_one(tmp_path, monkeypatch):
    quick_run(out := tmp_path / "out")
    before, settings = shown(out), {"steps": 300, "checkpoints": 2, "validation_count": 4}

    def train():
        mec_agents.train(
            "vm-rate", out, algo="reinforce", settings=settings, overwrite=True, progress=False
        )

    for copy in stopped_at_each_write(monkeypatch, out, train):
        if shown(copy) != before:
            assert '"vm-rate"' in (copy / "config.json").read_text()
            assert mec_agents.load_policy(copy).stored.config.problem == "vm-rate"
            assert mec_agents.resume(copy, progress=False)[-1]["steps"] >= 300


@pytest.mark.usefixtures("quick_workers")
def test_a_sweeps_report_is_all_old_or_all_new(tmp_path, monkeypatch):
    def sweep(solvers):
        (plan := tmp_path / "plan.yaml").write_text(
            f"problems: vm-rate\nalgorithms: {solvers}\ncount: 2"
        )
        assert run_cli("sweep", plan, "--out", out, "--workers", 1).code == 0

    out = tmp_path / "out"
    sweep("[random]")
    before = shown(out, ["cells"])
    copies = stopped_at_each_write(monkeypatch, out, lambda: sweep("[random, greedy]"))
    states = [state for state, _ in itertools.groupby(shown(c, ["cells"]) for c in copies)]
    assert states == [before, shown(out, ["cells"])]
    assert all(load_results(path) for copy in copies for path in copy.glob("cells/*/results.json"))


def test_an_interrupt_leaves_no_trace_of_half_a_result(tmp_path):
    (tmp_path / "table.csv").write_text("old")

    def write():
        with replacement(tmp_path, "report") as new:
            (new / "table.csv").write_text("new")
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        write()
    assert [(p.name, p.read_text()) for p in tmp_path.iterdir()] == [("table.csv", "old")]


def test_a_refused_run_keeps_the_old_one_and_a_lock_refuses_a_second(tmp_path):
    quick_run(tmp_path)
    before = shown(tmp_path)
    refusal(
        run_cli("train", "task-queues", "--set", "users=100000", "--out", tmp_path, "--overwrite")
    )
    assert "give only one" in refusal(
        run_cli("train", "--resume", "--init", tmp_path, "--out", tmp_path)
    )
    with OutputFolder(tmp_path, True), pytest.raises(InputError, match="another command"):
        mec_agents.train("vm-rate", tmp_path, overwrite=True)
    assert shown(tmp_path) == before


def test_a_folder_is_tried_before_the_work(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setattr("mec_experiments.evaluation.comparison.Comparison.run", None)
    assert "cannot be written" in refusal(
        run_cli("compare", "vm-rate", "--out", tmp_path / "file/out")
    )


def test_a_stored_list_of_files_says_what_to_remove(tmp_path):
    shutil.copy(SAMPLES / "files-1.json", tmp_path / ".mec-gym.report.json")
    for name in ("table.csv", "notes.txt"):
        (tmp_path / name).touch()
    with replacement(tmp_path, "report"):
        pass
    assert [path.name for path in shown(tmp_path)] == ["notes.txt"]
