"""Training, run folders and policies."""

import errno
import json
import os
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
import torch
from safetensors.numpy import load_file
from sb3_contrib import MaskablePPO
from support import PROBLEMS, STATIC, relabelled, run_cli, run_python

import mec_agents
import mec_gym
from mec_agents.records import storage
from mec_agents.runs.loading import SHIPPED, untrained
from mec_agents.runs.training import kept_point
from mec_gym import InputError

QUICK = {"steps": 600, "checkpoints": 2, "validation_count": 16}
SMALL_BATCH = {"envs": 4, "n_steps": 16, "batch_size": 32}
SETTINGS = {
    "maskable-ppo": SMALL_BATCH,
    "ppo": SMALL_BATCH,
    "a2c": {"envs": 4},
    "dqn": {"envs": 4, "learning_starts": 50},
    "sac": {"learning_starts": 300},
    "td3": {"learning_starts": 300},
    "imitation": {"instances": 8, "updates": 2},
    "reinforce": {"instances": 4},
}


def quick_run(folder, algo="reinforce", problem="makespan", **changes):
    settings = QUICK | SETTINGS[algo] | changes
    return mec_agents.train(
        problem, folder, scenario="hard", algo=algo, settings=settings, progress=False
    )


def weights_in(path):
    return torch.cat(
        [tensor.ravel() for tensor in storage.load(path).state["weights"]["network"].values()]
    )


def test_every_algorithm_saves_a_run_that_scores_the_same_in_a_new_process_and_resumes(tmp_path):
    curves = {algo: quick_run(tmp_path / algo, algo) for algo in SETTINGS}
    code = """
import sys, mec_agents, mec_gym
instances = mec_gym.get_problem("makespan").generate(16, "hard", stream="validation")
for run in sys.argv[1:]:
    print(float(mec_agents.run_policy(mec_agents.load_policy(run), instances).objective.mean()))
"""
    scored = run_python(code, *(tmp_path / algo for algo in SETTINGS)).split()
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


@pytest.mark.parametrize(
    ("algo", "problem", "settings", "most"),
    [
        ("reinforce", "makespan", {"steps": 100_000, "instances": 32}, 0.6),
        ("imitation", "makespan", {"steps": 8000, "instances": 64, "updates": 16}, 0.85),
        (
            "maskable-ppo",
            "vm-rate",
            {"steps": 20_000, "envs": 32, "n_steps": 32, "batch_size": 256},
            0.8,
        ),
        (
            "maskable-ppo",
            "makespan",
            {"steps": 20_000, "envs": 64, "batch_size": 256, "policy": "candidate"},
            0.9,
        ),
    ],
)
def test_training_closes_the_gap_to_the_optimum(tmp_path, algo, problem, settings, most):
    curve = quick_run(tmp_path, algo, problem, validation_count=100, **settings)
    task = mec_gym.get_problem(problem)
    optimum = task.solve(task.generate(100, "hard", stream="validation"), "exact").objective.mean()
    assert abs(curve[-1]["objective"] - optimum) < most * abs(curve[0]["objective"] - optimum)


@pytest.mark.parametrize("name", PROBLEMS)
def test_both_oracle_methods_run_on_every_problem_and_chain(tmp_path, name):
    overrides = {"horizon_s": 2} if name == "online" else {}
    common = {"overrides": overrides, "progress": False}
    cloned = mec_agents.train(
        name,
        tmp_path / "a",
        algo="imitation",
        settings=QUICK | SETTINGS["imitation"] | {"steps": 100},
        **common,
    )
    tuned = mec_agents.train(
        name,
        tmp_path / "b",
        algo="reinforce",
        settings=QUICK | SETTINGS["reinforce"],
        init=tmp_path / "a",
        **common,
    )
    assert tuned[0]["score"] == cloned[-1]["score"]


def test_a_full_disk_keeps_the_last_checkpoint_and_resuming_changes_nothing(tmp_path, monkeypatch):
    quick_run(tmp_path / "whole", steps=2000, checkpoints=4)
    syncs, fsync = iter(range(100)), os.fsync

    def fill_up(descriptor):
        if next(syncs) == 9:  # the third checkpoint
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


def test_a_kill_in_the_middle_of_a_save_keeps_the_last_checkpoint(tmp_path):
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
    assert (
        subprocess.run([sys.executable, "-c", code, tmp_path], timeout=200).returncode
        == -signal.SIGKILL
    )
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


@pytest.mark.parametrize("name", STATIC)
def test_a_shipped_policy_ignores_how_users_are_numbered_and_how_many_there_are(name):
    problem, policy = mec_gym.get_problem(name), mec_agents.shipped_policy(name, "hard")
    for overrides in ({}, problem.enlarge(problem.scenario("hard"), 2)):
        instances = problem.generate(20, "hard", **overrides)
        solution = mec_agents.run_policy(policy, instances)
        assert problem.check(instances, solution.decision) == [[]] * 20
        np.testing.assert_allclose(
            mec_agents.run_policy(policy, relabelled(instances)).objective,
            solution.objective,
            rtol=1e-9,
        )
    np.testing.assert_array_equal(
        mec_agents.run_policy(untrained(policy), instances).objective,
        problem.solve(instances, "myopic").objective,
    )


@pytest.mark.parametrize(
    ("name", "scenario", "to_expert", "to_best"),
    [
        ("multicell", "paper", -0.015, 0.02),
        ("multicell", "hard", -0.02, 0.0201),
        ("cooperative", "paper", -0.05, 0.02),
        ("cooperative", "hard", -0.1, 0.02),
        ("makespan", "hard", 0, 0.02),
        ("flowshop-energy", "hard", 0, 0.02),
        ("vm-energy", "hard", 0, 0.02),
        ("vm-rate", "hard", 0.005, 0.005),
    ],
)
def test_shipped_policies_hold_their_published_lead(
    name, scenario, to_expert, to_best, monkeypatch
):
    problem, frozen = mec_gym.get_problem(name), mec_gym.load_benchmark(name, scenario)
    expert = problem.solve(frozen.instances).objective
    monkeypatch.setattr(problem, "solvers", {})  # the policy must not need any
    learned = mec_agents.run_policy(mec_agents.shipped_policy(name, scenario), frozen.instances)
    assert learned.feasible.all()
    assert np.nanmean(problem.gap(frozen.instances, learned.objective, expert)) <= to_expert
    assert problem.gap(frozen.instances, learned.objective, frozen.best).mean() <= to_best


@pytest.mark.parametrize(("algo", "keeps_last"), [("reinforce", True), ("a2c", False)])
def test_a_lucky_validation_does_not_displace_an_annealed_policy(
    tmp_path, monkeypatch, algo, keeps_last
):
    scores = iter(range(0, -100, -1))
    monkeypatch.setattr(
        "mec_agents.runs.training.bounded_returns", lambda *_: np.array([next(scores)])
    )
    settings = {"steps": 2000, "checkpoints": 2, "validation_count": 4}
    mec_agents.train("vm-rate", tmp_path, algo=algo, settings=settings, progress=False)
    kept, last = (load_file(tmp_path / f"{name}.safetensors") for name in ("weights", "checkpoint"))
    assert all(np.array_equal(kept[name], last[name]) for name in kept) == keeps_last


def test_every_scenario_ships_small_weights_with_their_command():
    for name in PROBLEMS:
        for scenario in mec_gym.get_problem(name).presets:
            config = mec_agents.shipped_policy(name, scenario).stored.config
            assert config.command.startswith(f"mec-gym train {name} --scenario {scenario}")
    assert max(path.stat().st_size for path in SHIPPED.iterdir()) < 10**6


def test_the_best_of_several_samples_is_repeatable_and_improves_with_more():
    problem, policy = mec_gym.get_problem("cooperative"), mec_agents.shipped_policy("cooperative")
    instances = problem.generate(30)
    few, many = (mec_agents.run_policy(policy, instances, samples).objective for samples in (2, 32))
    assert (many <= few).all()
    assert many.mean() < few.mean()
    assert mec_agents.run_policy(policy, instances[7], 32).objective[0] == many[7]


def test_an_sb3_zip_needs_trust(tmp_path):
    env = mec_agents.NativeVecEnv("mec_gym/VmRate-v0", 4)
    model = MaskablePPO(
        mec_agents.CandidatePolicy, env, n_steps=16, policy_kwargs={"layout": env.layout}, seed=0
    ).learn(64)
    model.save(tmp_path / "model.zip")
    with pytest.raises(InputError, match="--trust"):
        mec_agents.load_policy(tmp_path / "model.zip")
    instances = mec_gym.get_problem("vm-rate").generate(10)
    loaded = mec_agents.run_policy(
        mec_agents.load_policy(tmp_path / "model.zip", trust=True), instances
    )
    np.testing.assert_array_equal(
        loaded.objective, mec_agents.run_policy(model, instances).objective
    )
    with pytest.raises(InputError, match="size that it was trained on"):
        mec_agents.run_policy(model, mec_gym.get_problem("vm-rate").generate(1, users=5))


def test_the_network_trains_on_the_device_that_it_is_given(tmp_path):
    from mec_agents.records.config import new_config
    from mec_agents.runs.loading import new_learner

    config = new_config(
        "makespan", mec_gym.get_problem("makespan").scenario(), "reinforce", 0, {}, ""
    )
    assert new_learner(config, torch.device("meta")).network.head.weight.is_meta
    with pytest.raises(InputError, match="device: 'cuda:99'"):
        mec_agents.train("makespan", tmp_path, device="cuda:99")
