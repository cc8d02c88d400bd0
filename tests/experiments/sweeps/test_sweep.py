import csv
import os
import signal
import threading
import time

import psutil
import pytest
from suites.forked import run_forked, start_forked
from support import (
    run_cli,
    variant,
    worst_latency,
)

from mec_experiments.sweeps.cluster import fitting_workers, open_client
from mec_gym import InputWarning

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


@pytest.mark.usefixtures("quick_workers")
def test_a_cluster_gives_the_serial_numbers_though_the_sweep_and_a_worker_are_killed(tmp_path):
    (tmp_path / "grid.yaml").write_text(GRID)
    assert (
        run_cli("sweep", tmp_path / "grid.yaml", "--serial", "--out", tmp_path / "serial").code == 0
    )
    out = tmp_path / "cluster"
    with open_client(None, 2) as client:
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
        code = "from mec_experiments.cli import main; main()"
        first = start_forked(code, *arguments, folder=tmp_path)
        wait_for(lambda: finished(out) or not first.is_alive())
        first.kill()
        first.join()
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


def test_local_workers_fit_the_memory(monkeypatch):
    monkeypatch.setattr("mec_experiments.sweeps.cluster.core_count", lambda: 16)
    assert fitting_workers(None, 16 * 640 * 2**20) == 6
    with pytest.warns(InputWarning, match="16 were asked for"):
        assert fitting_workers(16, 16 * 640 * 2**20) == 16


def test_a_truncated_cell_runs_again_and_a_changed_objective_is_another_cell(tmp_path):
    (tmp_path / "grid.toml").write_text('problems = "mine"\nalgorithms = "greedy"\ncount = 3')
    command = ("sweep", tmp_path / "grid.toml", "--serial", "--out", tmp_path / "out")
    with variant("vm-rate", worst_latency):
        assert run_cli(*command).code == 0
        before, file = numbers(tmp_path / "out"), next(iter(finished(tmp_path / "out")))
        file.write_text(file.read_text()[:50])
        assert "runs again" in run_cli(*command).err
        assert numbers(tmp_path / "out") == before
    with variant("vm-rate", lambda outcomes: outcomes["rate_bps"].sum(axis=-1)):
        assert run_cli(*command).code == 0
    assert len(finished(tmp_path / "out")) == 4


def test_workers_play_variants_and_outside_policies_and_only_a_deadly_cell_fails(tmp_path):
    (tmp_path / "deadly.py").write_text(
        "import os\ndef act(seen, mask): os._exit(1)\ndef stop(seen, mask): return 0\n"
    )
    (tmp_path / "grid.toml").write_text(
        'problems = "few"\nalgorithms = ["all-offload"]\ncount = 3\n'
        '[policies]\nkiller = "deadly:act"\nidle = "deadly:stop"\n'
    )
    code = """
import dask, mec_experiments, mec_gym, suites.forked
suites.forked.forked_workers()
dask.config.set({"distributed.scheduler.allowed-failures": 0})  # no retry
dask.config.set({"distributed.deploy.lost-worker-timeout": "200ms"})  # shorter than a restart
mec_gym.register_variant("vm-rate", "few", "my/Few-v0", objective=lambda o: o["offloaded"].sum(-1))
print(*mec_experiments.run_sweep("grid.toml", "out", workers=1)[1].rows, sep="\\n")
"""
    failed = run_forked(code, cwd=tmp_path)
    assert [line.split("'")[1] for line in failed.splitlines()] == ["few, paper: killer, seed 0"], (
        failed
    )
    assert [(row["name"], row["objective"]) for row in numbers(tmp_path / "out")][1:] == [
        ("all-offload", "12.0"),
        ("idle", "0.0"),
    ]


def test_a_sweep_that_loses_its_last_worker_ends_and_says_so(tmp_path):
    (tmp_path / "deadly.py").write_text("import os\ndef act(seen, mask): os._exit(1)\n")
    (tmp_path / "grid.toml").write_text(
        'problems = "vm-rate"\nalgorithms = ["all-offload"]\ncount = 3\n'
        '[policies]\nkiller = "deadly:act"\n'
    )
    code = """
import distributed, mec_experiments, mec_experiments.sweeps.cluster, subprocess, sys
mec_experiments.sweeps.cluster.PATIENCE_S = 1
with distributed.LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address=None) as cluster:
    options = "--no-nanny --no-dashboard --host 127.0.0.1 --nthreads 1 --memory-limit 0".split()
    address = cluster.scheduler_address
    subprocess.Popen([sys.executable, "-m", "distributed.cli.dask_worker", address, *options])
    cluster.wait_for_workers(1)
    print(dict(mec_experiments.run_sweep("grid.toml", "out", address)[1].rows))
"""
    assert "killer, seed 0': 'no worker is left" in run_forked(code, cwd=tmp_path)
    assert (tmp_path / "out/report.html").is_file()
