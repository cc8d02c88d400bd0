"""Workflows in the formats of their field."""

import json
import shutil

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import FAULTS, refusal, run_cli

import mec_gym
from mec_gym import InputError

DAX, STG = (FAULTS / "pipeline.dax.xml").read_text(), (FAULTS / "three.stg").read_text()
WFFORMAT = (FAULTS / "workflow.json").read_text()


def test_files_become_inputs_and_results_and_run_times_are_those_on_the_device():
    one = mec_gym.load_instances(FAULTS / "pipeline.dax.xml", local_hz=2e9)
    assert (one.input_bits / 8).tolist() == [[4e6, 1.2e6, 1.2e6]]
    assert (one.result_bits / 8).tolist() == [[1.2e6, 2e3, 5e4]]
    assert (one.cycles.tolist(), one.edges.tolist()) == ([[5e9, 18e9, 2e9]], [[[0, 1], [0, 2]]])
    two = mec_gym.load_instances(FAULTS / "workflow.json", runtime_hz="1 GHz")
    assert (two.cycles.tolist(), two.edges.tolist()) == ([[2.5e9, 9e9]], [[[0, 1]]])


def test_the_scenario_gives_what_a_file_leaves_open(capsys):
    stg = mec_gym.load_instances(FAULTS / "three.stg", runtime_hz=1e6, input_bits=5e6)
    assert (stg.cycles.tolist(), stg.input_bits.tolist()) == ([[6e6, 2e6, 5e6]], [[5e6] * 3])
    assert stg.edges.tolist() == [[[0, 2], [1, 2]]]
    shape = mec_gym.load_instances(FAULTS / "shape-only.gv", input_bits=8e6)
    assert (shape.cycles.tolist(), shape.edges.shape) == ([[1e6] * 4], (1, 4, 2))
    assert "drawn from the scenario: input_bits, result_bits, cycles" in capsys.readouterr().err


def test_daggen_has_work_on_its_tasks_and_data_on_its_edges():
    one = mec_gym.load_instances(FAULTS / "edge-sizes.dot")
    assert one.cycles.tolist() == [[9e8, 3e8, 5e8]]
    assert [(one.input_bits / 8).tolist(), (one.result_bits / 8).tolist()] == [
        [[0, 4e6, 1e6]],
        [[4e6, 0, 0]],
    ]


@pytest.mark.parametrize(
    "name", ["pipeline.dax.xml", "workflow.json", "three.stg", "edge-sizes.dot"]
)
def test_a_file_is_known_by_its_content(tmp_path, name):
    (tmp_path / "graph.txt").write_text((FAULTS / name).read_text(), "utf-16", newline="\r\n")
    np.testing.assert_equal(
        *(mec_gym.load_instance(p).data for p in (FAULTS / name, tmp_path / "graph.txt"))
    )


@pytest.mark.parametrize(
    ("name", "kind"), [("small.tgff", "a TGFF graph"), ("job-names.csv", "a table")]
)
def test_another_kind_is_refused_with_the_list_of_those_that_are_read(name, kind):
    for command in (
        ("solve", FAULTS / name),
        ("compare", "task-graph", "--instances", FAULTS / name),
    ):
        message = " ".join(refusal(run_cli(*command)).split())
        assert f"this is {kind}" in message
        assert "DOT, Pegasus DAX, WfFormat, STG" in message


def as_texts(runtimes, sizes, edges):
    """One workflow in DAX, WfFormat 1.4 and 1.5, and STG. A task writes one file for all
    children."""
    tasks, parents = (
        range(len(runtimes)),
        [[p for p, c in edges if c == k] for k in range(len(runtimes))],
    )
    files = [[("output", k), *(("input", p) for p in parents[k])] for k in tasks]
    dax = "".join(
        f'<job id="t{k}" runtime="{runtimes[k]}">'
        + "".join(f'<uses file="f{f}" link="{link}" size="{sizes[f]}"/>' for link, f in files[k])
        + "</job>"
        for k in tasks
    ) + "".join(f'<child ref="t{c}"><parent ref="t{p}"/></child>' for p, c in edges)
    named = [
        {"id": f"t{k}", "name": f"t{k}", "parents": [f"t{p}" for p in parents[k]]} for k in tasks
    ]
    old = [
        named[k]
        | {
            "runtimeInSeconds": runtimes[k],
            "files": [{"link": link, "sizeInBytes": sizes[f]} for link, f in files[k]],
        }
        for k in tasks
    ]
    new = {
        "specification": {
            "tasks": [
                named[k] | {"inputFiles": [f"f{p}" for p in parents[k]], "outputFiles": [f"f{k}"]}
                for k in tasks
            ],
            "files": [{"id": f"f{k}", "sizeInBytes": sizes[k]} for k in tasks],
        },
        "execution": {
            "tasks": [{"id": f"t{k}", "runtimeInSeconds": runtimes[k]} for k in reversed(tasks)]
        },
    }
    rows = [[k + 1, runtimes[k], len(parents[k]), *(p + 1 for p in parents[k])] for k in tasks]
    stg = [[len(rows)], [0, 0, 0], *rows, [len(rows) + 1, 0, 1, len(rows)]]
    yield f"<adag>{dax}</adag>"
    yield json.dumps({"schemaVersion": "1.4", "workflow": {"tasks": old}})
    yield json.dumps({"workflow": new, "schemaVersion": "1.5"})
    yield "\n".join(" ".join(map(str, row)) for row in stg)


@settings(max_examples=15)
@given(seed=st.integers(0, 10**6), count=st.integers(2, 8))
def test_every_format_gives_back_the_graph_that_was_written(tmp_path_factory, seed, count):
    random, path = np.random.default_rng(seed), tmp_path_factory.mktemp("graph") / "graph"
    runtimes, sizes = (
        random.integers(0, 99, count).tolist(),
        random.integers(0, 10**7, count).tolist(),
    )
    edges = [[0, 1], *([p, c] for c in range(2, count) for p in range(c) if random.random() < 0.4)]
    for k, text in enumerate(as_texts(runtimes, sizes, edges)):
        path.write_text(text)
        one = mec_gym.load_instances(path, runtime_hz=1e6)
        assert (sorted(one.edges[0].tolist()), (one.cycles[0] / 1e6).tolist()) == (
            sorted(edges),
            runtimes,
        )
        if k < 3:
            assert (one.result_bits[0] / 8).tolist() == sizes
            assert (one.input_bits[0] / 8).tolist() == [
                sum(sizes[p] for p, c in edges if c == t) for t in range(count)
            ]


BOMB = '<!DOCTYPE adag [<!ENTITY a "aaaa"><!ENTITY b "&a;&a;&a;">]>\n<adag'


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (DAX.replace("<adag", BOMB), "DOCTYPE"),
        (DAX.replace("</adag>", "<a>" * 30 + "</a>" * 30 + "</adag>"), "depth of the elements"),
        (DAX.replace("</adag>", "<a/>" * 500_001 + "</adag>"), "number of elements"),
        (DAX[:-30], "not valid XML"),
        (DAX.replace(' runtime="9"', ""), "'J2': it has no run time"),
        (DAX.replace('runtime="9"', 'runtime="-9"'), "'J2': its run time"),
        (DAX.replace(' size="2000"', ""), "'J2': a file has no size"),
        (DAX.replace('id="J3"', 'id="J2"'), "two tasks are named 'J2'"),
        (DAX.replace('ref="J3"', 'ref="J4"'), "unknown task 'J4'"),
        (DAX.replace('ref="J3"', 'ref="J1"'), "cycle"),
        (DAX.replace("</adag>", '<dax id="inner"/></adag>'), "expand it first"),
        (WFFORMAT.replace('"1.4"', '"1.2"'), "1.4 to 1.6 are read"),
        (WFFORMAT.replace('"parents": []', '"parents": "decode"'), "list of names"),
        (STG.replace("3 5 2 1 2", "3 5 2 1"), "line 5: expected task 3"),
        (STG.replace("4 0 1 3\n", ""), "need 5 lines"),
        (STG.replace("4 0 1 3", "4 7 1 3"), "dummies"),
    ],
    ids=lambda value: value[-24:],
)
def test_a_bad_workflow_is_refused_by_name(tmp_path, text, cause):
    (tmp_path / "graph").write_text(text)
    with pytest.raises(InputError, match=cause):
        mec_gym.load_instances(tmp_path / "graph")


def test_a_folder_of_workflows_is_compared(tmp_path):
    shutil.copy(FAULTS / "pipeline.dax.xml", tmp_path)
    (tmp_path / "slower.xml").write_text(DAX.replace('runtime="9"', 'runtime="19"'))
    ran = run_cli(
        "compare", "task-graph", "--instances", tmp_path, "--solver", "all-local", "--json"
    )
    assert json.loads(ran.out.splitlines()[-1])["objective"] == pytest.approx((12.5 + 22.5) / 2)


def test_the_device_spends_energy_on_its_runs_and_its_transfers():
    """One task computes for 2 s. The other is sent in 4 s, and its result comes back in 1 s."""
    problem = mec_gym.get_problem("task-graph")
    speeds = {"local_hz": 1e6, "uplink_bps": 1e6, "downlink_bps": 1e6}
    graph = problem.generate(1, tasks=2, cycles=2e6, input_bits=4e6, result_bits=1e6, **speeds)
    rows = np.zeros(1, int)
    decision = problem.complete(graph.data, rows, np.array([[0, 1]]))
    spent_j = problem.outcomes(graph.data, rows, decision)["energy_j"]
    np.testing.assert_allclose(spent_j, [[2 * 6.4, 4 * 1.258 + 1.181]])


@pytest.mark.parametrize(("name", "drawn"), [("three.stg", False), ("shape-only.gv", True)])
def test_cycles_are_said_to_be_drawn_only_without_run_times(capsys, name, drawn):
    mec_gym.load_instances(FAULTS / name)
    assert ("cycles" in capsys.readouterr().err.partition("drawn from the scenario")[2]) == drawn
