import networkx as nx
import numpy as np
import pytest
from support import lines_of, run_cli, same

import mec_gym
from mec_gym import InputError

DOT = """// made for this test
digraph G {
  1 [size="1000000", alpha="0.01", expect_size="400000"]
  1 -> 10 [size="400000"]
  2 [size="3000000", alpha="0.18", expect_size="900000"]
  2 -> 10
  10 [size="2000000", expect_size="500000"]
}
"""


def loaded(folder, text, encoding="utf-8", **options):
    (folder / "g.gv").write_text(text, encoding=encoding, newline="")
    return mec_gym.load_instances(folder / "g.gv", **options)


def test_a_dot_file_gives_bytes_and_its_tasks_in_the_order_of_their_numbers(tmp_path, capsys):
    one = loaded(tmp_path, DOT, radio="published")
    assert one.input_bits.tolist() == [[8e6, 24e6, 16e6]]
    assert one.result_bits.tolist() == [[3.2e6, 7.2e6, 4e6]]
    assert (one.cycles.tolist(), one.edges.tolist(), one.radio[0]) == (
        [[1e6, 3e6, 2e6]],
        [[[0, 2], [1, 2]]],
        1,
    )
    assert "ignored: alpha, the edges' size" in capsys.readouterr().err
    assert same(loaded(tmp_path, DOT.replace("\n", "\r\n"), "utf-16", radio="published"), one)


def test_defaults_groups_units_and_names(tmp_path):
    text = 'digraph { node [size="1 MB", result_bits=8000, cycles="2 Gcycles"]; '
    text += '"\u8bfb" -> {b c} -> d; d [size=2000000] }'
    one = loaded(tmp_path, text)
    assert (one.input_bits.tolist(), one.cycles[0, 0]) == ([[8e6, 8e6, 8e6, 16e6]], 2e9)
    assert sorted(one.edges[0].tolist()) == [[0, 1], [0, 2], [1, 3], [2, 3]]


def test_a_networkx_graph_is_read_like_its_file(tmp_path):
    graph = nx.DiGraph([(1, 10), (2, 10)])
    for task, sizes in {1: (1e6, 4e5), 2: (3e6, 9e5), 10: (np.int64(2e6), 5e5)}.items():
        graph.add_node(task, size=sizes[0], expect_size=sizes[1])
    assert same(mec_gym.load_instances(graph), loaded(tmp_path, DOT))
    assert len(mec_gym.load_instances([graph, graph], "task-graph", "hard")) == 2
    with pytest.raises(InputError, match="undirected"):
        mec_gym.load_instances(graph.to_undirected())


MANY = " ".join(map(str, range(3000)))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (DOT.replace("2 -> 10", "10 -> 2 -> 1"), "cycle, .*10 -> 2 -> 1"),
        (DOT.replace("2 -> 10", "2 -> 11"), "2 -> 11 names the unknown task '11'"),
        (DOT.replace('2 [size="3000000",', "2 ["), "task '2': it must give size"),
        (DOT.replace('"900000"', '"many"'), "task '2': expect_size: 'many' is not a number"),
        (DOT.replace('"900000"', '"-4"'), "task '2': expect_size"),
        (DOT.replace('alpha="0.18"', "cycles=5"), "task '1': it must give cycles"),
        (DOT.replace('alpha="0.18"', "input_bits=5"), "not both"),
        (DOT + DOT, "several graphs"),
        (DOT[:-3], "not valid DOT"),
        ("", "not valid DOT"),
        ("digraph {}", "no tasks"),
        ("graph { a -- b }", "undirected"),
        (f"digraph {{ {' '.join(map(str, range(10_001)))} }}", "number of tasks is 10,001"),
        (f"digraph {{ {{{MANY}}} -> {{{MANY}}} }}", "number of edges is 9,000,000"),
    ],
    ids=lambda value: value[:30],
)
def test_a_bad_graph_is_refused_by_name(tmp_path, text, cause):
    with pytest.raises(InputError, match=f"g.gv: .*{cause}"):
        loaded(tmp_path, text)


def test_a_folder_is_solved_and_compared_in_natural_order(tmp_path):
    for k in (2, 10):
        (tmp_path / f"g{k}.dot").write_text(DOT.replace("2 -> 10", "") if k == 2 else DOT)
    solved = lines_of(run_cli("solve", tmp_path, "--set", "local_hz=2e6", "--json"))
    instances = mec_gym.load_instances(tmp_path, local_hz=2e6)
    wanted = mec_gym.get_problem("task-graph").solve(instances).objective
    assert [line["objective"] for line in solved] == wanted.tolist()
    assert (instances.edges[:, :, 0] >= 0).sum(axis=1).tolist() == [1, 2]
    compared = lines_of(
        run_cli(
            "compare",
            "task-graph",
            "--instances",
            tmp_path,
            "--set",
            "local_hz=2e6",
            "--solver",
            "exact",
            "--json",
        )
    )
    assert compared[0]["objective"] == pytest.approx(wanted.mean())
    (tmp_path / "g11.dot").write_text("digraph { a [size=1000000, expect_size=1] }")
    mixed = lines_of(run_cli("compare", "task-graph", "--instances", tmp_path, "--json"))
    each = [line["objective"] for line in lines_of(run_cli("solve", tmp_path, "--json"))]
    assert mixed[0]["objective"] == pytest.approx(sum(each) / 3)
