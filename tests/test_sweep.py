"""Sweeps, serially and on Dask. Every server here listens on loopback only."""

import csv
import os
import signal
import subprocess
import sys
import threading
import time

import psutil
import pytest
from support import run_cli

from mec_experiments.sweeps.running import _client

GRID = """
problems: vm-rate
scenarios: hard
algorithms: [random, reinforce, a2c]
seeds: [0, 1]
count: 10
parameters: {users: [5, 7]}
settings: {steps: 500, instances: 8, validation_count: 8, checkpoints: 1}
"""
CELLS = 14


def numbers(folder):
    rows = csv.DictReader((folder / "table.csv").read_text().splitlines())
    return [{name: value for name, value in row.items() if name != "seconds"} for row in rows]


def finished(folder):
    return {path: path.stat().st_mtime_ns for path in folder.glob("cells/*/results.json")}


def wait_for(condition):
    for _ in range(2400):
        if condition():
            return
        time.sleep(0.1)
    raise TimeoutError


def test_a_cluster_gives_the_serial_numbers_though_the_sweep_and_a_worker_are_killed(tmp_path):
    (tmp_path / "grid.yaml").write_text(GRID)
    assert (
        run_cli("sweep", tmp_path / "grid.yaml", "--serial", "--out", tmp_path / "serial").code == 0
    )
    out = tmp_path / "cluster"
    with _client(None, 2) as client:
        workers = list(client.run(os.getpid).values())
        processes = [psutil.Process(pid) for pid in (os.getpid(), *workers)]
        listening = [
            c.laddr.ip
            for p in processes
            for c in p.net_connections()
            if c.status == psutil.CONN_LISTEN
        ]
        assert set(listening) == {"127.0.0.1"}

        arguments = [
            "sweep",
            str(tmp_path / "grid.yaml"),
            "--scheduler",
            client.scheduler.address,
            "--out",
            str(out),
        ]
        first = subprocess.Popen(
            [sys.executable, "-m", "mec_gym", *arguments], stderr=subprocess.DEVNULL
        )
        wait_for(lambda: finished(out) or first.poll() is not None)
        first.kill()
        first.wait()
        kept = finished(out)
        assert 0 < len(kept) < CELLS

        killer = threading.Thread(
            target=lambda: (
                wait_for(lambda: len(finished(out)) > len(kept)),
                os.kill(workers[0], signal.SIGKILL),
            )
        )
        killer.start()
        assert run_cli(*arguments).code == 0
        killer.join()
    assert len(finished(out)) == CELLS
    assert kept.items() <= finished(out).items()
    assert numbers(out) == numbers(tmp_path / "serial")
    assert len(list(out.glob("cells/*/weights.safetensors"))) == 8


def test_a_failed_cell_is_reported_and_stops_no_other(tmp_path):
    (tmp_path / "grid.toml").write_text(
        'problems = "makespan"\nalgorithms = "exact"\ncount = 3\n[parameters]\nusers = [3, 40, 0]'
    )
    ran = run_cli("sweep", tmp_path / "grid.toml", "--serial", "--out", tmp_path / "out")
    assert ran.code == 1
    assert "users=40: exact, seed 0: solver 'exact' takes at most" in ran.err
    assert "users=0" in ran.err
    assert [row["name"] for row in numbers(tmp_path / "out")] == ["johnson", "exact", "johnson"]
    assert "Failed cells" in (tmp_path / "out" / "report.html").read_text()


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("seeds:", "seed:", "did you mean 'seeds'"),
        ("a2c", "a3c", "unknown algorithm"),
        ("steps:", "step:", "did you mean 'steps'"),
        ("users", "user", "did you mean 'users'"),
    ],
)
def test_a_bad_sweep_file_runs_nothing(tmp_path, old, new, cause):
    (tmp_path / "grid.yaml").write_text(GRID.replace(old, new))
    ran = run_cli("sweep", tmp_path / "grid.yaml", "--serial", "--out", tmp_path / "out")
    assert (ran.code, (tmp_path / "out").exists()) == (2, False)
    assert cause in ran.err
