"""DOT that Graphviz would misread, or expand past the limits."""

import pygraphviz
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import FAULTS

import mec_gym
from mec_gym import InputError
from mec_gym.problems.task_graph import dot

SIZES = "node [size=1000000, expect_size=200000]\n"
A, B = (",".join(f"{side}{k}" for k in range(4000)) for side in "ab")


def load(tmp_path, body):
    (tmp_path / "g.gv").write_text(f"digraph {{ {SIZES}{body} }}")
    return mec_gym.load_instance(tmp_path / "g.gv")


@pytest.mark.parametrize(
    ("file", "cause"), [("brace-too-many.gv", "too many"), ("dashed-names.gv", "'task-1' as two")]
)
def test_what_would_lose_or_add_tasks_is_refused(file, cause):
    with pytest.raises(InputError, match=cause):
        mec_gym.load_instance(FAULTS / file)


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        (f"{A} -> {B}", "edges"),
        (f"{{ {{ {A} }} }} -> {{ subgraph s {{ {B} }} }}", "edges"),
        (f"subgraph x {{ {A} }} subgraph y {{ {B} }} subgraph x {{}} -> subgraph y {{}}", "edges"),
        (" ".join(f"t{k} [a{k}=1]" for k in range(9000)), "distinct attributes"),
        ("{" * 5000 + "a" + "}" * 5000, "depth"),
        (" ".join(f"t{k}" for k in range(20_000)), "tasks"),
        ('"" -> a', "give it a name"),
        ("1a -> 2", "two names"),
        ("v1.2 -> b", "two names"),
    ],
    ids=range(9),
)
def test_it_is_refused_before_graphviz_reads_it(tmp_path, monkeypatch, body, cause):
    monkeypatch.setattr(pygraphviz, "AGraph", None)
    with pytest.raises(InputError, match=cause):
        load(tmp_path, body)


@pytest.mark.parametrize(
    "more", ['charset="big-5"', "graph [charset=latin1]", "a [label=<<b>}</b>>]"]
)
def test_any_charset_and_label_is_read(tmp_path, more):
    assert load(tmp_path, f'{more}; a -> "\u4efb-1" -> -2 // }}\n').sizes["tasks"] == 3


NAMES = st.lists(st.sampled_from("abcdef"), min_size=1, max_size=3, unique=True).map(",".join)
STATEMENTS = st.recursive(
    NAMES,
    lambda inner: st.lists(
        NAMES
        | st.tuples(
            st.sampled_from(["", "subgraph s", "subgraph"]), st.lists(inner, max_size=2)
        ).map(lambda parts: f"{parts[0]} {{ {'; '.join(parts[1])} }}"),
        min_size=1,
        max_size=3,
    ).map(" -> ".join),
    max_leaves=6,
)


@given(st.lists(STATEMENTS, min_size=1, max_size=3))
def test_no_graph_has_more_edges_than_are_counted(statements):
    text = f"digraph {{ {'; '.join(statements)} }}"
    edges = pygraphviz.AGraph(string=dot.checked(text)).number_of_edges()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(dot, "EDGES", edges - 1)
        with pytest.raises(InputError, match="edges"):
            dot.checked(text)
