import gymnasium as gym
import numpy as np
import pytest
from support import brute_force, finish, relabelled, small_batches

import mec_gym
from mec_gym import InputError
from mec_gym.problems.task_graph import search
from mec_gym.registry.instance_files import instance_from

PROBLEM = mec_gym.get_problem("task-graph")


def graph(**changes):
    """Tasks 0 and 1 feed task 2. On a server they upload for 2, 1 and 1 s, run for 1 s and download
    for 3 s."""
    fields = {
        "input_bits": [2e6, 1e6, 1e6],
        "result_bits": 3e6,
        "cycles": 1e7,
        "edges": [[0, 2], [1, 2]],
        "server_hz": [1e7, 1e7],
        "uplink_bps": 1e6,
        "downlink_bps": 1e6,
        "local_hz": 1e6,
        "backhaul_bps": 5e5,
    }
    return instance_from({"format": 1, "problem": "task-graph"} | fields | changes)


@pytest.mark.parametrize(
    ("radio", "nodes", "done_s"),
    [
        ("serial", [0, 0, 0], [10, 20, 30]),
        ("serial", [1, 1, 1], [6, 9, 12]),
        ("serial", [1, 1, 0], [6, 9, 19]),
        ("serial", [0, 1, 1], [10, 5, 15]),
        ("serial", [1, 2, 1], [6, 9, 14]),  # the result of task 1 crosses the backhaul from 4 to 10
        ("published", [1, 2, 0], [6, 5, 16]),  # both upload at once, and no download waits
    ],
)
def test_hand_worked_schedules(radio, nodes, done_s):
    result = PROBLEM.evaluate(graph(radio=radio), [nodes])
    assert result.outcomes["latency_s"][0] == pytest.approx(done_s)
    assert result.objective[0] == pytest.approx(max(done_s))


def plain_heft(one):
    """The rules of the problem's page, with no code of the package."""
    bits, results, cycles, servers = (
        one.input_bits[0],
        one.result_bits[0],
        one.cycles[0],
        range(one.sizes["servers"]),
    )
    edges, serial = [e for e in one.edges[0].tolist() if e[0] >= 0], one.radio[0] == 0
    stages = [
        [
            (
                bits[t] / one.uplink_bps[0, s],
                cycles[t] / one.server_hz[0, s],
                results[t] / one.downlink_bps[0, s],
            )
            for s in servers
        ]
        for t in range(len(bits))
    ]

    def rank(t):
        alone = min(cycles[t] / one.local_hz[0], *map(sum, stages[t]))
        return alone + max((rank(c) for p, c in edges if p == t), default=0)

    free, placed = dict.fromkeys(["device", "up", "down", *servers], 0.0), {}
    for t in sorted(range(len(bits)), key=lambda t: -rank(t)):
        parents = [placed[p] | {"task": p} for p, c in edges if c == t]
        end = max([free["device"], *(p["done"] for p in parents)]) + cycles[t] / one.local_hz[0]
        options = [{"server": None, "sent": end, "done": end, "takes": {"device": end}}]
        for s, (up, run, down) in enumerate(stages[t]):
            sent = max([free["up"], *(p["sent"] for p in parents)]) + up
            fed = (
                p["ran"] + (p["server"] != s) * results[p["task"]] / one.backhaul_bps[0]
                for p in parents
                if p["server"] is not None
            )
            ran = max([sent, free[s], *fed]) + run
            done = max(ran, free["down"]) + down
            takes = (
                {s: ran}
                | ({"up": sent} if serial or parents else {})
                | ({"down": done} if serial else {})
            )
            options.append({"server": s, "sent": sent, "ran": ran, "done": done, "takes": takes})
        placed[t] = min(options, key=lambda option: option["done"])
        free |= placed[t]["takes"]
    return max(task["done"] for task in placed.values())


def test_heft_is_that_of_the_written_rules():
    for instances in map(relabelled, small_batches(PROBLEM.name, 30)):
        np.testing.assert_allclose(
            PROBLEM.solve(instances).objective, list(map(plain_heft, instances)), rtol=1e-12
        )


def test_the_beam_alone_proves_the_optimum(monkeypatch):
    monkeypatch.setattr(search, "_finish", None)
    for instances in small_batches(PROBLEM.name, 50, seed=3):
        found = PROBLEM.solve(instances, "best")
        assert found.optimal.all()
        np.testing.assert_allclose(found.objective, brute_force(instances), rtol=1e-9)


def test_exact_proves_the_graphs_of_the_paper_scenario():
    instances = PROBLEM.generate(2, stream="validation")
    found, every = PROBLEM.solve(instances, "exact"), np.arange(2**20)[:, None] >> np.arange(20) & 1
    assert found.optimal.all()
    for one, ours in zip(instances, found.objective, strict=True):
        least = min(
            PROBLEM.evaluate(one, part[None]).objective.min() for part in np.split(every, 32)
        )
        assert ours == pytest.approx(least, rel=1e-9)


def test_a_task_that_takes_no_time_still_comes_before_its_children():
    empty = graph(input_bits=[1e6, 1e6, 0], cycles=[1e7, 1e7, 0], edges=[[2, 0], [1, 2]])
    assert PROBLEM.evaluate(empty, [[0, 0, 0]]).outcomes["latency_s"][0].tolist() == [20, 10, 10]


@pytest.mark.parametrize(
    ("edges", "cause"),
    [
        ([[0, 1], [1, 2], [2, 1]], "cycle, . -> . -> ."),
        ([[1, 1]], "cycle, 1 -> 1"),
        ([[0, 3]], "unknown task 3"),
        ([[-1, 2]], "unknown task -1"),
        ([[0, 1, 2]], "a pair"),
        ([0, 1], "give a list by pairs x ends"),
        ([[0, 1.5]], "whole number"),
    ],
)
def test_bad_edges_are_refused(edges, cause):
    with pytest.raises(InputError, match=cause):
        graph(edges=edges)


def test_a_batch_holds_graphs_with_different_edges(tmp_path):
    graphs = [graph(edges=edges) for edges in ([], [[0, 1]], [[0, 1], [0, 2], [1, 2]])]
    batch = mec_gym.Instances.join(graphs)
    env = gym.make("mec_gym/TaskGraph-v0", instances=batch, observation="raw").unwrapped
    for solver in ("heft", "random", "exact"):
        assert PROBLEM.solve(batch, solver).objective.tolist() == [
            PROBLEM.solve(g, solver).objective[0] for g in graphs
        ]
    for own, member in zip(graphs, batch, strict=True):
        mec_gym.save_instance(member, tmp_path / "graph.json")
        np.testing.assert_array_equal(
            mec_gym.load_instance(tmp_path / "graph.json").edges, own.edges
        )
        env.reset(options={"instance": own})
        assert finish(env, env.expert_action)[1]["objective"] == PROBLEM.solve(own).objective[0]
    with pytest.raises(InputError, match="room for 1"):
        gym.make("mec_gym/TaskGraph-v0", instances=graphs[1]).reset(options={"instance": graphs[2]})
