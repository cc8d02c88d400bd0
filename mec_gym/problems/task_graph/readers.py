"""Graphs from DOT files and from NetworkX.

A task gives `size` and `expect_size` in bytes, as the authors' files do, or `input_bits` and
`result_bits`. It may give `cycles` too. In daggen's files a task's `size` is its work, and an
edge's is in bytes. A graph may also be a shape alone.
"""

import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from mec_gym.core.model import Reading
from mec_gym.errors import InputError, brief, within
from mec_gym.files import kinds
from mec_gym.files.text import read_text
from mec_gym.problems.task_graph import dot, workflows
from mec_gym.problems.task_graph.graph import refuse_cycle
from mec_gym.problems.task_graph.model import Instance
from mec_gym.schema.fields import fields_of
from mec_gym.schema.limits import AXES, at_most
from mec_gym.schema.units import unit_in

Edge = tuple[Any, Any, Mapping[str, Any]]
_FILE_BYTES = 8 * 2**20
_IN_BYTES = {"input_bits": "size", "result_bits": "expect_size"}


def reader_for(source: object) -> Callable[[Any], Reading] | None:
    """What reads a file, by its content, or a graph of NetworkX."""
    if not isinstance(source, Path):
        return read_networkx if is_networkx(source) else None
    readers = {
        kinds.DAX: workflows.read_dax,
        kinds.WFFORMAT: workflows.read_wfformat,
        kinds.STG: workflows.read_stg,
        kinds.DOT: read_dot,
    }
    # A damaged file gets the message of the reader that its name asks for.
    return readers.get(
        kinds.kind_of(source), read_dot if source.suffix.lower() in (".gv", ".dot") else None
    )


def is_networkx(source: object) -> bool:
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
        on_edges = list(graph.edge_attr)
        edges: list[Edge] = [
            (str(e[0]), str(e[1]), {k: e.attr[k] for k in on_edges if e.attr[k]})
            for e in graph.edges_iter()
        ]
        return _reading(tasks, edges)
    finally:
        graph.close()


def read_networkx(graph: Any) -> Reading:
    """A directed graph of NetworkX."""
    _check_size(graph)
    return _reading(dict(graph.nodes(data=True)), list(graph.edges(data=True)))


def _check_size(graph: Any) -> None:
    if not graph.is_directed():
        raise InputError("the graph is undirected; an edge must lead from a parent to its child")
    if graph.number_of_nodes() == 0:
        raise InputError("the graph has no tasks")
    at_most("the number of tasks", graph.number_of_nodes(), AXES["tasks"])
    at_most("the number of edges", graph.number_of_edges(), dot.EDGES)


def _value(task: Mapping[str, object], name: str) -> float:
    field, other = fields_of(Instance)[name], _IN_BYTES.get(name)
    given = [key for key in (name, other) if key and key in task]
    if len(given) != 1:
        either = f"{other} (in bytes) or {name}" if other else f"{name}, as other tasks do"
        raise InputError(f"it must give {either}, not both" if given else f"it must give {either}")
    value = task[given[0]]
    with within(given[0]):
        in_bytes = given[0] == other and not (isinstance(value, str) and unit_in(value))
        return field.read(value) * (8 if in_bytes else 1)


def _from_daggen(
    tasks: Mapping[object, Mapping[str, object]], edges: list[Edge]
) -> dict[Any, dict[str, float]]:
    """A task's input is all that reaches it, and its one result the most that it sends to a
    child."""
    found = {name: dict.fromkeys(_IN_BYTES, 0.0) for name in tasks}
    for name, task in tasks.items():
        with within(f"task {brief(name)}: size"):
            found[name]["cycles"] = fields_of(Instance)["cycles"].read(task.get("size"))
    for parent, child, attributes in edges:
        if "size" not in attributes and 0 in (found[parent]["cycles"], found[child]["cycles"]):
            continue  # as in SimGrid, where such tasks only mark the start and the end
        with within(f"the edge {parent} -> {child}"):
            bits = _value({k: v for k, v in attributes.items() if k == "size"}, "input_bits")
        found[child]["input_bits"] += bits
        found[parent]["result_bits"] = max(found[parent]["result_bits"], bits)
    return found


def _reading(tasks: Mapping[Any, Mapping[str, Any]], listed: list[Edge]) -> Reading:
    """Tasks are numbered in the order of their names if all are whole numbers, or else as they
    come."""
    attributes = {str(name): None for task in tasks.values() for name in task}
    on_edges = {str(name): None for *_, own in listed for name in own}
    edges, sized = (
        [edge[:2] for edge in listed],
        attributes.keys() & {*_IN_BYTES, *_IN_BYTES.values(), "cycles"},
    )
    for parent, child in edges:
        for end in (parent, child):
            if not tasks[end] and sized:
                raise InputError(
                    f"the edge {parent} -> {child} names the unknown task {brief(end)}, "
                    "which has no size"
                )
    refuse_cycle(edges)
    used = {f"{old} (bytes) as {new}": old for new, old in _IN_BYTES.items()} | {
        name: name for name in (*_IN_BYTES, "cycles")
    }
    wanted = (
        [*_IN_BYTES, *["cycles"] * ("cycles" in attributes)] if sized - {"cycles"} else list(sized)
    )
    if sized == {"size"} and "size" in on_edges:
        tasks, wanted = _from_daggen(tasks, listed), [*_IN_BYTES, "cycles"]
        used = {"size as cycles, and the edges' size (bytes) as input_bits and result_bits": "size"}
        del on_edges["size"]
    numbered = all(re.fullmatch(r"-?[0-9]{1,18}", str(name)) for name in tasks)
    names = sorted(tasks, key=int) if numbered else list(tasks)
    values = []
    for name in names:
        with within(f"task {brief(name)}"):
            values.append([_value(tasks[name], field) for field in wanted])
    index = {name: k for k, name in enumerate(names)}
    pairs = [(index[parent], index[child]) for parent, child in edges] or [(-1, -1)]
    fields = dict(zip(wanted, np.array(values).T[:, None], strict=True))
    # Run times that are not known still say how many tasks there are.
    fields = (fields or {"runtime_s": np.full((1, len(names)), np.nan)}) | {
        "edges": np.array([pairs])
    }
    ignored = [name for name in attributes if name not in used.values()]
    return Reading(
        fields,
        (*(text for text, name in used.items() if name in attributes), "edges"),
        (*ignored, *(f"the edges' {name}" for name in on_edges)),
    )
