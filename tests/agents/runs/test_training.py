import errno
import json
import os
import pathlib
import re
import signal
import subprocess
import sys
import time
import types

import numpy as np
import pytest
import torch
from safetensors.numpy import load_file
from suites.forked import run_forked
from support import (
    ROOT,
    SETTINGS,
    clearly_positive,
    quick_run,
    run_cli,
)

import mec_agents
from mec_agents.records import storage
from mec_agents.runs.loading import new_learner
from mec_agents.runs.training import kept_point
from mec_gym import InputWarning


def weights_in(path):
    return torch.cat(
        [tensor.ravel() for tensor in storage.load(path).state["weights"]["network"].values()]
    )


def test_every_algorithm_saves_a_run_that_scores_the_same_in_a_new_process_and_resumes(tmp_path):
    problems = dict.fromkeys(SETTINGS, "makespan") | {"droo": "vm-rate"}
    curves = {algo: quick_run(tmp_path / algo, algo, problems[algo]) for algo in SETTINGS}
    code = """
import sys, mec_agents, mec_gym
for policy in map(mec_agents.load_policy, sys.argv[1:]):
    problem = mec_gym.get_problem(policy.stored.config.problem)
    instances = problem.generate(16, "hard", stream="validation")
    print(float(mec_agents.run_policy(policy, instances).objective.mean()))
"""
    scored = run_forked(code, *(tmp_path / algo for algo in SETTINGS)).split()
    for (algo, curve), text in zip(curves.items(), scored, strict=True):
        assert float(text) == kept_point(tmp_path / algo)["objective"], algo
        config = json.loads((tmp_path / algo / "config.json").read_text())
        assert (config["algo"], config["seed"], config["versions"]["torch"]) == (
            algo,
            0,
            torch.__version__,
        )
        assert len((tmp_path / algo / "curve.csv").read_text().splitlines()) == 1 + len(curve)
        assert any((tmp_path / algo).glob("events.out.tfevents.*"))
        longer = mec_agents.resume(tmp_path / algo, steps=1200, progress=False)
        assert longer[: len(curve)] == curve
        assert longer[-1]["steps"] >= 1200


def test_a_full_disk_keeps_the_last_checkpoint_and_resuming_changes_nothing(tmp_path, monkeypatch):
    quick_run(tmp_path / "whole", steps=2000, checkpoints=4)
    syncs, fsync = iter(range(100)), os.fsync

    def fill_up(descriptor):
        if any((tmp_path / "cut").rglob(".checkpoint*")) and next(syncs) == 2:
            raise OSError(errno.ENOSPC, "No space left on device")
        fsync(descriptor)

    monkeypatch.setattr(os, "fsync", fill_up)
    with pytest.raises(OSError, match=r"No space left.*checkpoint"):
        quick_run(tmp_path / "cut", steps=2000, checkpoints=4)
    assert len(storage.load(tmp_path / "cut" / storage.CHECKPOINT).curve) == 2
    assert not list((tmp_path / "cut").glob(".*"))
    mec_agents.resume(tmp_path / "cut", progress=False)
    assert torch.equal(
        *(weights_in(tmp_path / run / storage.CHECKPOINT) for run in ("whole", "cut"))
    )


@pytest.mark.parametrize("declared", [False, True])
def test_a_kill_in_the_middle_of_a_save_keeps_the_last_checkpoint(tmp_path, declared):
    if declared:
        settings = {"steps": 512, "envs": 32, "checkpoints": 1, "validation_count": 2}
        mec_agents.train("uav", tmp_path, settings=settings, progress=False)
    else:
        quick_run(tmp_path)
    before = (tmp_path / storage.CHECKPOINT).read_bytes()
    code = """
import os, signal, sys, mec_agents
def die_half_way(descriptor):
    if any(name.startswith(".checkpoint") for name in os.listdir(sys.argv[1])):
        os.ftruncate(descriptor, 1000)
        os.kill(os.getpid(), signal.SIGKILL)
os.fsync = die_half_way
mec_agents.resume(sys.argv[1], steps=5000, progress=False)
"""
    run_forked(code, tmp_path, exit_code=-signal.SIGKILL)
    assert (tmp_path / storage.CHECKPOINT).read_bytes() == before
    assert mec_agents.resume(tmp_path, steps=5000, progress=False)[-1]["steps"] >= 5000


def test_ctrl_c_then_resume(tmp_path):
    arguments = [
        "train",
        "vm-rate",
        "--steps",
        "1e7",
        "--param",
        "checkpoints=5000",
        "--out",
        str(tmp_path),
    ]
    process = subprocess.Popen(
        [sys.executable, "-m", "mec_gym", *arguments],
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
    )
    curve = tmp_path / "curve.csv"
    while process.poll() is None and not (curve.exists() and curve.read_text().count("\n") > 2):
        time.sleep(0.1)
    process.send_signal(signal.SIGINT)
    message = process.communicate(timeout=100)[1]
    assert (process.returncode, "--resume" in message, "Traceback" in message) == (130, True, False)
    steps = storage.load(tmp_path / storage.CHECKPOINT).curve[-1]["steps"]
    assert run_cli(*arguments).code == 2  # a run is not overwritten unasked
    assert "differs in its seed" in run_cli("train", "--resume", "--seed", 3, "--out", tmp_path).err
    assert (
        run_cli("train", "vm-rate", "--resume", "--steps", steps + 1, "--out", tmp_path).code == 0
    )
    stored = storage.load(tmp_path / storage.CHECKPOINT)
    assert stored.curve[-1]["steps"] > steps > 0
    assert stored.config.command.startswith("mec-gym train vm-rate --steps 1e7")


@pytest.mark.parametrize(("algo", "keeps_last"), [("reinforce", True), ("a2c", False)])
def test_a_lucky_validation_does_not_displace_an_annealed_policy(
    tmp_path, monkeypatch, algo, keeps_last
):
    scores = iter(range(0, -100, -1))
    falling = types.SimpleNamespace(bound=lambda _: np.array([next(scores)]))
    monkeypatch.setattr("mec_agents.runs.judging.floor_of", lambda _: falling)
    settings = {"steps": 2000, "checkpoints": 2, "validation_count": 4}
    mec_agents.train("vm-rate", tmp_path, algo=algo, settings=settings, progress=False)
    kept, last = (load_file(tmp_path / f"{name}.safetensors") for name in ("weights", "checkpoint"))
    assert all(np.array_equal(kept[name], last[name]) for name in kept) == keeps_last


def test_truncated_weights_beside_a_good_checkpoint_resume(tmp_path, capsys):
    quick_run(tmp_path, "a2c")
    weights = tmp_path / storage.WEIGHTS
    weights.write_bytes(weights.read_bytes()[:100])
    assert mec_agents.resume(tmp_path, steps=900, progress=False)[-1]["steps"] >= 900
    assert "takes its place" in capsys.readouterr().err
    assert kept_point(tmp_path)["steps"] >= 600


def test_ctrl_c_before_the_first_checkpoint_gives_true_advice(tmp_path, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    command = ("train", "vm-rate", "--steps", 1, "--out", tmp_path)
    with monkeypatch.context() as patch:
        patch.setattr("mec_agents.runs.judging.run_policy", interrupt)
        ran = run_cli(*command)
    assert (ran.code, "same command again" in ran.err, "--resume" in ran.err) == (130, True, False)
    assert run_cli(*command).code == 0


def test_a_locked_curve_does_not_end_the_run(tmp_path, monkeypatch):
    replace = pathlib.Path.replace

    def locked(self, target):
        if target.name == "curve.csv":
            raise PermissionError(errno.EACCES, "in use")
        return replace(self, target)

    monkeypatch.setattr(pathlib.Path, "replace", locked)
    with pytest.warns(InputWarning, match="curve.csv cannot be replaced"):
        assert quick_run(tmp_path)[-1]["steps"] >= 600


@pytest.mark.filterwarnings("always::mec_gym.InputWarning")
def test_a_run_says_which_step_it_kept(tmp_path, monkeypatch):
    scores = iter(range(0, -100, -1))
    falling = types.SimpleNamespace(bound=lambda _: np.array([next(scores)]))
    monkeypatch.setattr("mec_agents.runs.judging.floor_of", lambda _: falling)
    ran = run_cli("train", "vm-rate", "--steps", 1, "--out", tmp_path)
    assert "kept the policy of step 0" in ran.out
    assert "Warning:" in ran.err


def test_the_manuals_first_example_learns(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    words = re.search(r"^mec-gym (train .*)", (ROOT / "docs/training.md").read_text(), re.M)[
        1
    ].split()
    assert run_cli(*words).code == 0
    policy = mec_agents.load_policy(words[-1])
    problem, scenario = policy.stored.config.resolve()
    instances = problem.generate(200, scenario)
    before = new_learner(policy.stored.config, torch.device("cpu")).policy()
    learned = mec_agents.run_policy(policy, instances).objective
    for control in (mec_agents.run_policy(before, instances), problem.solve(instances, "random")):
        assert clearly_positive(learned - control.objective)


def test_the_weights_of_an_unfinished_run_say_so(tmp_path):
    quick_run(tmp_path)
    whole = storage.load(tmp_path / storage.WEIGHTS)
    assert whole.caveat() == ""
    stopped = storage.Stored(whole.config, whole.state, whole.curve[:2])
    done = whole.curve[1]["steps"]
    assert stopped.caveat() == f"is unfinished: its run stopped after {done} of 600 steps"
    assert stopped.training_digest() != whole.training_digest()


def test_a_resumed_ddpg_refills_its_memory_before_it_learns(tmp_path):
    quick_run(tmp_path, "ddpg", envs=1, steps=160, learning_starts=128, checkpoints=1)

    def weights_after(steps):
        mec_agents.resume(tmp_path, steps=steps, progress=False)
        return storage.load(tmp_path / storage.CHECKPOINT).state["weights"]["policy"]

    before = weights_after(160)
    assert all(map(torch.equal, before.values(), weights_after(160 + 128).values()))
    assert not all(map(torch.equal, before.values(), weights_after(160 + 128 + 160).values()))
