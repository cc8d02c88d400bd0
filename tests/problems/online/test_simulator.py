import csv
import tracemalloc

import gymnasium as gym
import numpy as np
import pytest
from support import changed, listed

import mec_gym
from mec_gym.api.variants import for_action
from mec_gym.problems.online.world import snapshot

ONLINE, MULTICELL = mec_gym.get_problem("online"), mec_gym.get_problem("multicell")


FROZEN = {"speed_mps": 0, "shadowing_s": 1e20, "fading_s": 1e20}


def play(env, actions):
    rewards = []
    for action in actions:
        _, reward, terminated, truncated, info = env.step(action() if callable(action) else action)
        rewards.append(reward)
        assert not terminated
        if truncated:
            return rewards, info
    raise AssertionError("the day did not end")


@pytest.mark.parametrize("scenario", ONLINE.scenarios)
def test_conservation_under_every_solver(scenario):
    days = ONLINE.generate(4, scenario, horizon_s=15)
    solutions = {solver: ONLINE.solve(days, solver, budget=0.005) for solver in ONLINE.solvers}
    for solution in solutions.values():
        assert ONLINE.check(days, solution.decision) == [[]] * 4
        np.testing.assert_allclose(
            ONLINE.score(days.data, np.arange(4), solution.decision), solution.objective
        )
        for column in ("user", "arrival_s", "input_bits", "cycles"):  # common random numbers
            np.testing.assert_array_equal(
                solution.decision[column], solutions["all-local"].decision[column]
            )
    assert solutions["random"].decision["drops"].min() > 0
    assert (
        solutions["priced"].objective.sum()
        < solutions["lyapunov"].objective.sum()
        < solutions["nearest"].objective.sum()
    )


@pytest.mark.parametrize(
    ("column", "rule"),
    [
        ("energy_j", "energy"),
        ("done_cycles", "cycles are"),
        ("sent_bits", "no more is sent"),
        ("end_s", "deadline"),
        ("power_w", "cap"),
    ],
)
def test_the_check_catches_a_spoilt_trace(column, rule):
    day = ONLINE.generate(1, horizon_s=10)
    decision = ONLINE.solve(day, "random").decision
    assert any(
        rule in text for text in ONLINE.check(day, decision | {column: decision[column] * 1.01})[0]
    )
    assert any(
        "one upload at a time" in text
        for text in ONLINE.check(day, decision | {"subband": decision["subband"] * 0})[0]
    )


def test_sent_bits_are_the_integral_of_the_rate():
    """Rebuilt from the trace and the channel alone, on a fine grid of time."""
    day = ONLINE.generate(1, horizon_s=3, speed_mps=20)
    trace = {name: values[0] for name, values in ONLINE.solve(day, "nearest").decision.items()}
    sent = trace["server"] >= 0
    user, server, band = (trace[name][sent].astype(int) for name in ("user", "server", "subband"))
    start_s, end_s, power_w = (trace[name][sent] for name in ("arrival_s", "sent_s", "power_w"))
    edges, bits = np.unique([*start_s, *end_s, *np.arange(0, 8, 0.2)]), np.zeros(len(user))
    for middle, width in zip((edges[1:] + edges[:-1]) / 2, np.diff(edges), strict=True):
        active = (start_s < middle) & (middle < end_s)
        heard = (
            (power_w * active)[:, None]
            * snapshot(day.data, 0, middle)[1][user[:, None], server, band]
            * (band[:, None] == band)
        )
        bits += (
            width
            * 1e7
            * np.log2(1 + heard.diagonal() / (heard.sum(axis=0) - heard.diagonal() + 1e-13))
        )
    assert len(bits) > 10
    np.testing.assert_allclose(trace["sent_bits"][sent], bits, rtol=1e-6)


def test_the_local_queue_matches_pollaczek_khinchine():
    rate, median_s, sigma = 0.4, 1.0, 0.7
    days = ONLINE.generate(16, users=2, task_rate=rate, horizon_s=20_000, deadline_s=1e5, servers=1)
    decision = ONLINE.solve(days, "all-local").decision
    mean_s, second_moment = median_s * np.exp(sigma**2 / 2), median_s**2 * np.exp(2 * sigma**2)
    waits_s = np.nanmean(decision["start_s"] - decision["arrival_s"], axis=1)
    assert waits_s.mean() == pytest.approx(
        rate * second_moment / (2 * (1 - rate * mean_s)), abs=3 * waits_s.std() / 4
    )
    assert 3 * waits_s.std() / 4 < waits_s.mean() * (
        1 - np.exp(-(sigma**2))
    )  # it tells M/D/1 apart
    assert decision["drops"].sum() == 0


@pytest.mark.parametrize("cap", ["20 dBm", "40 dBm"])
def test_one_batch_on_a_frozen_channel_matches_multicell(cap):
    network = {"users": 14, "max_power_w": cap}
    day = ONLINE.generate(
        1, arrivals=listed(0.0, np.arange(14)), deadline_s=1000, **network, **FROZEN
    )
    static = changed(MULTICELL.generate(1, **network), gain=snapshot(day.data, 0, 0.0)[1])
    solution = MULTICELL.solve(static)
    env = gym.make("mec_gym/Online-v0", instances=day, trace=True)
    env.reset(seed=0)
    trace = play(env, solution.choice[0] + 1)[1]["decision"]

    decision = solution.decision | {"power_w": trace["power_w"][None]}
    outcomes = for_action(MULTICELL, "hybrid").evaluate(static, decision=decision).outcomes
    time_s, energy_j = outcomes["latency_s"][0], outcomes["energy_j"][0]
    for band in (0, 1):  # the first upload to end on a sub-band has had the same company throughout
        users = np.flatnonzero(trace["subband"] == band)
        first = users[trace["sent_s"][users].argmin()]
        upload_s = time_s[users] - 1e9 / decision["cpu_hz"][0, users]
        assert len(users) > 1
        assert (trace["sent_s"][first], trace["energy_j"][first]) == pytest.approx(
            (upload_s.min(), energy_j[first])
        )
        assert (trace["sent_s"][users] <= upload_s * (1 + 1e-9)).all()


def test_a_hand_worked_day_and_that_the_horizon_hides_no_cost():
    # Three tasks of 1.5 s on one device: they end at 1.5 s, at 3 s, and past the deadline.
    for horizon_s in (0.01, 100):
        env = gym.make(
            "mec_gym/Online-v0",
            users=1,
            arrivals=listed([0.0] * 3, 0, cycles=1.5e9),
            horizon_s=horizon_s,
            trace=True,
        )
        env.reset(seed=0)
        rewards, info = play(env, [0, 0, 0])
        assert rewards == pytest.approx([-(0.2 * 1.5 + 0.16 * 7.5), -(0.2 * 3 + 0.16 * 7.5), -4])
        assert info["decision"]["done_cycles"].tolist() == pytest.approx([1.5e9, 1.5e9, 1e9])
    # An upload that is still running at the horizon is paid for in full.
    env = gym.make(
        "mec_gym/Online-v0", users=1, arrivals=listed([0.0], 0, bits=1e12), horizon_s=0.01
    )
    env.reset(seed=0)
    assert play(env, [1])[0] == [-4]


def test_a_day_without_tasks_costs_nothing():
    env = gym.make("mec_gym/Online-v0", task_rate=0)
    env.reset(seed=0)
    assert play(env, [0])[0] == [0]


def test_metrics_by_hand_and_the_trace_file(tmp_path):
    day = ONLINE.generate(
        1, users=2, arrivals=listed([0.0, 0.0, 0.0], [0, 1, 1], cycles=[1e9, 3e9, 2e9])
    )
    decision = ONLINE.solve(day, "all-local").decision
    expected = {
        "latency_s": 2,
        "latency_p95_s": 2.9,
        "drop_rate": 1 / 3,
        "energy_per_task_j": 25 / 3,
        "server_utilisation": 0,
        "fairness": 4.5**2 / (2 * (1 + 3.5**2)),
    }
    assert {
        name: ONLINE.metrics(day.data, decision)[name][0] for name in expected
    } == pytest.approx(expected)
    mec_gym.save_trace(decision, tmp_path / "trace.csv")
    rows = list(csv.DictReader((tmp_path / "trace.csv").read_text().splitlines()))
    assert [(row["user"], row["dropped"], float(row["cost"])) for row in rows] == [
        ("0", "0", pytest.approx(1)),
        ("1", "0", pytest.approx(3)),
        ("1", "1", 4),
    ]


def test_nothing_is_allocated_for_a_longer_horizon():
    held = []
    for horizon_s in (10, 10, 1e6):
        tracemalloc.start()
        envs = gym.make_vec("mec_gym/Online-v0", 64, horizon_s=horizon_s)
        envs.reset(seed=0)
        held.append(tracemalloc.get_traced_memory()[0])
        tracemalloc.stop()
    assert held[2] == pytest.approx(held[1], rel=0.05)


def test_record_video(tmp_path):
    env = gym.wrappers.RecordVideo(
        gym.make("mec_gym/Online-v0", horizon_s=0.4, render_mode="rgb_array"),
        str(tmp_path / "videos"),
    )
    env.reset(seed=0)
    play(env, [env.unwrapped.expert_action] * 100)
    env.close()
    assert next(tmp_path.glob("videos/*.mp4")).stat().st_size > 1000
