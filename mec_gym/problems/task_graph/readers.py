"""Graphs from DOT files and from NetworkX.

A task gives `size` and `expect_size` in bytes, as the authors' files do, or `input_bits` and
`result_bits`. It may give `cycles` too.
"""

import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from mec_gym.core.model import Reading
from mec_gym.errors import InputError, brief, within
from mec_gym.files.text import read_text
from mec_gym.problems.task_graph import dot
from mec_gym.problems.task_graph.graph import refuse_cycle
from mec_gym.problems.task_graph.model import Instance
from mec_gym.schema.fields import fields_of
from mec_gym.schema.limits import AXES, at_most
from mec_gym.schema.units import unit_in

_FILE_BYTES = 8 * 2**20
_IN_BYTES = {"input_bits": "size", "result_bits": "expect_size"}


def is_dot(source: Any) -> bool:
    """Whether this is the path of a DOT file."""
    return isinstance(source, Path) and source.suffix.lower() in (".gv", ".dot")


def is_networkx(source: Any) -> bool:
    """Whether this is a graph of NetworkX, which need not be installed."""
    return all(hasattr(source, name) for name in ("is_directed", "nodes", "edges", "adj"))


def read_dot(path: Path) -> Reading:
    """The graph of a DOT file."""
    import pygraphviz

    text = dot.checked(read_text(path, _FILE_BYTES))
    graph = pygraphviz.AGraph()
    try:
        graph.from_string(text)
    except ValueError:
        raise InputError(
            "it is not valid DOT, which reads digraph { 1 [size=100]; 1 -> 2 }"
        ) from None
    try:
        _check_size(graph)
        names = list(graph.node_attr)
        tasks = {str(node): {k: node.attr[k] for k in names if node.attr[k]} for node in graph}
        edges = [(str(parent), str(child)) for parent, child in graph.edges_iter()]
        return _reading(tasks, edges, graph.edge_attr)
    finally:
        graph.close()


def read_networkx(graph: Any) -> Reading:
    """A directed graph of NetworkX."""
    _check_size(graph)
    on_edges = {name for *_, attributes in graph.edges(data=True) for name in attributes}
    return _reading(dict(graph.nodes(data=True)), list(graph.edges()), sorted(map(str, on_edges)))


def _check_size(graph: Any) -> None:
    if not graph.is_directed():
        raise InputError("the graph is undirected; an edge must lead from a parent to its child")
    if graph.number_of_nodes() == 0:
        raise InputError("the graph has no tasks")
    at_most("the number of tasks", graph.number_of_nodes(), AXES["tasks"])
    at_most("the number of edges", graph.number_of_edges(), dot.EDGES)


def _value(task: Mapping[str, Any], name: str) -> float:
    field, other = fields_of(Instance)[name], _IN_BYTES.get(name)
    given = [key for key in (name, other) if key and key in task]
    if len(given) != 1:
        either = f"{other} (in bytes) or {name}" if other else f"{name}, as other tasks do"
        raise InputError(f"it must give {either}" + ", not both" * bool(given))
    value = task[given[0]]
    with within(given[0]):
        in_bytes = given[0] == other and not (isinstance(value, str) and unit_in(value))
        return field.read(value) * (8 if in_bytes else 1)


def _reading(
    tasks: Mapping[Any, Mapping[str, Any]], edges: list[tuple[Any, Any]], on_edges: Iterable[str]
) -> Reading:
    """Tasks are numbered in the order of their names if all are whole numbers, or else as they
    come."""
    attributes = {str(name): None for task in tasks.values() for name in task}
    wanted = [*_IN_BYTES, *["cycles"] * ("cycles" in attributes)]
    for parent, child in edges:
        for end in (parent, child):
            if not tasks[end] and attributes:
                raise InputError(
                    f"the edge {parent} -> {child} names the unknown task {brief(end)}, "
                    "which has no size"
                )
    refuse_cycle(edges)
    numbered = all(re.fullmatch(r"-?[0-9]{1,18}", str(name)) for name in tasks)
    names = sorted(tasks, key=int) if numbered else list(tasks)
    values = []
    for name in names:
        with within(f"task {brief(name)}"):
            values.append([_value(tasks[name], field) for field in wanted])
    index = {name: k for k, name in enumerate(names)}
    pairs = [(index[parent], index[child]) for parent, child in edges] or [(-1, -1)]
    fields = dict(zip(wanted, np.array(values).T[:, None], strict=True)) | {
        "edges": np.array([pairs])
    }
    used = {f"{old} (bytes) as {new}": old for new, old in _IN_BYTES.items()} | {
        name: name for name in wanted
    }
    ignored = [name for name in attributes if name not in used.values()]
    return Reading(
        fields,
        (*(text for text, name in used.items() if name in attributes), "edges"),
        (*ignored, *(f"the edges' {name}" for name in on_edges)),
    )
