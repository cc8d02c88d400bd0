"""Graphs from Pegasus DAX, WfFormat and the Standard Task Graph set.

A task's input is the sum of the files that it reads, and its result that of those it writes.
"""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from mec_gym.core.model import Reading
from mec_gym.errors import InputError, brief, within
from mec_gym.files.documents import read_document
from mec_gym.files.elements import read_elements
from mec_gym.files.text import read_text
from mec_gym.problems.task_graph.dot import EDGES
from mec_gym.problems.task_graph.graph import refuse_cycle
from mec_gym.schema.fields import Field
from mec_gym.schema.limits import AXES, FILE_BYTES, at_most

_AMOUNT = Field(low=0)
_LINKS = {
    "input": ("input_bits",),
    "output": ("result_bits",),
    "inout": ("input_bits", "result_bits"),
}
_USED = {
    "runtime_s": "the run times",
    "input_bits": "the files read",
    "result_bits": "the files written",
}


class _Workflow:
    """Gathers tasks in the order of the file. What no task states is left to the scenario, but
    nothing may be stated by only some."""

    def __init__(self) -> None:
        self._tasks: dict[str, dict[str, float | None]] = {}
        self._edges: dict[tuple[str, str], None] = {}
        self._sized = self._unsized = ""  # a task with a file that has a size, and one without

    def task(
        self, name: object, runtime: object, files: Iterable[tuple[object, object]] = ()
    ) -> None:
        """`files` are pairs of a link and a size in bytes, or None."""
        if not isinstance(name, str) or not name:
            raise InputError(f"a task is named {brief(name)}; give each a name")
        if name in self._tasks:
            raise InputError(f"two tasks are named {brief(name)}")
        at_most("the number of tasks", len(self._tasks) + 1, AXES["tasks"])
        with within(f"task {brief(name)}"):
            with within("its run time"):
                runtime_s = None if runtime is None else _AMOUNT.read(runtime)
            bits = {"input_bits": 0.0, "result_bits": 0.0}
            for link, size in files:
                if not isinstance(link, str) or link not in _LINKS:
                    raise InputError(f"a file's link is {brief(link)}, and not input or output")
                if size is None:
                    self._unsized = name
                    continue
                self._sized = name
                for field in _LINKS[link]:
                    with within("a file's size"):
                        bits[field] += 8 * _AMOUNT.read(size)
        self._tasks[name] = {"runtime_s": runtime_s, **bits}

    def edge(self, parent: object, child: object) -> None:
        self._edges[str(parent), str(child)] = None
        at_most("the number of edges", len(self._edges), EDGES)

    def reading(self, ignored: Iterable[str] = ()) -> Reading:
        tasks = self._tasks
        if not tasks:
            raise InputError("the workflow has no tasks")
        for edge in self._edges:
            for end in (end for end in edge if end not in tasks):
                raise InputError(
                    f"the edge {edge[0]} -> {edge[1]} names the unknown task {brief(end)}"
                )
        refuse_cycle(list(self._edges))
        untimed = [name for name, task in tasks.items() if task["runtime_s"] is None]
        if 0 < len(untimed) < len(tasks):
            raise InputError(
                f"task {brief(untimed[0])}: it has no run time, though other tasks have"
            )
        if self._sized and self._unsized:
            raise InputError(f"task {brief(self._unsized)}: a file has no size, though others have")
        names = list(_USED) if self._sized else ["runtime_s"]
        fields = {
            name: np.array([[task[name] for task in tasks.values()]], float) for name in names
        }
        index = {name: k for k, name in enumerate(tasks)}
        pairs = [(index[parent], index[child]) for parent, child in self._edges] or [(-1, -1)]
        used = [f"{_USED[name]} as {name}" for name in names if name != "runtime_s" or not untimed]
        fields["edges"], implied = np.array([pairs]), () if untimed else ("cycles",)
        return Reading(fields, (*used, "edges"), tuple(ignored), implied=implied)


def read_dax(path: Path) -> Reading:
    """Versions 2 and 3. A run time is an attribute of its job, or a profile of it."""
    root, workflow = read_elements(path), _Workflow()
    for nested in (child for child in root if child.tag in ("dag", "dax")):
        raise InputError(
            f"{brief(nested.get('id'))} is a workflow within the workflow; expand it first"
        )
    for job in root.iterfind("job"):
        profiles = (p.text for p in job.iterfind("profile") if p.get("key") == "runtime")
        files = ((uses.get("link"), uses.get("size")) for uses in job.iterfind("uses"))
        workflow.task(job.get("id"), job.get("runtime", next(profiles, None)), files)
    for child in root.iterfind("child"):
        for parent in child.iterfind("parent"):
            workflow.edge(parent.get("ref"), child.get("ref"))
    return workflow.reading(["which file goes to which child"])


def _entries(section: object, key: str, kind: type = dict) -> list[Any]:
    found = section.get(key, []) if isinstance(section, Mapping) else None
    if not isinstance(found, list) or not all(isinstance(entry, kind) for entry in found):
        raise InputError(f"{key}: it must be a list of {'objects' if kind is dict else 'names'}")
    return found


def _by_id(entries: list[Any], key: str) -> dict[str, Any]:
    values = {str(entry.get("id")): entry.get(key) for entry in entries}
    if len(values) < len(entries):
        raise InputError(f"two entries with a {key} have the same id")
    return values


def read_wfformat(path: Path) -> Reading:
    """Version 1.4 lists files and run times with their tasks, and later ones apart from them."""
    document, workflow = read_document(path, FILE_BYTES), _Workflow()
    version, body = str(document.get("schemaversion")), document.get("workflow")
    if version not in ("1.4", "1.5", "1.6") or not isinstance(body, dict):
        raise InputError(f"schemaVersion: it is {brief(version)}; WfFormat 1.4 to 1.6 are read")
    specification = body if version == "1.4" else body.get("specification")
    sizes = _by_id(_entries(specification, "files"), "sizeInBytes")
    runtimes = _by_id(_entries(body.get("execution", {}), "tasks"), "runtimeInSeconds")
    for task in _entries(specification, "tasks"):
        if version == "1.4":
            name, runtime = task.get("name"), task.get("runtimeInSeconds")
            files = [
                (file.get("link"), file.get("sizeInBytes")) for file in _entries(task, "files")
            ]
        else:
            name, runtime = task.get("id"), runtimes.get(str(task.get("id")))
            files = [
                (link, sizes.get(file))
                for link in ("input", "output")
                for file in _entries(task, f"{link}Files", str)
            ]
        workflow.task(name, runtime, files)
        for parent in _entries(task, "parents", str):
            workflow.edge(parent, name)
        for child in _entries(task, "children", str):
            workflow.edge(name, child)
    return workflow.reading(["which file goes to which child", "machines and cores"])


def read_stg(path: Path) -> Reading:
    """A count, and then for each task its number, its work, how many parents it has, and those. The
    first and the last task are dummies, and are left out."""
    lines = enumerate(read_text(path, FILE_BYTES // 8).split("\n"), start=1)
    rows = [(k, words) for k, line in lines if (words := line.partition("#")[0].split())]
    with within("the number of tasks"):
        count = int(Field(low=1, high=AXES["tasks"], whole=True).read(rows[0][1][0]))
    if len(rows) != count + 3:
        raise InputError(
            f"{count} tasks and two dummies need {count + 2} lines, and it has {len(rows) - 1}; "
            "the form with costs of communication is not read"
        )
    workflow = _Workflow()
    for task, (line, words) in enumerate(rows[1:]):
        with within(f"line {line}"):
            if len(words) < 3 or words[0] != str(task) or words[2] != str(len(words) - 3):
                raise InputError(
                    f"expected task {task}, its work, the number of its parents, and those"
                )
            if 0 < task <= count:
                workflow.task(words[0], words[1])
                for parent in (parent for parent in words[3:] if parent != "0"):
                    workflow.edge(parent, task)
            elif _AMOUNT.read(words[1]):
                raise InputError("the first and the last task are dummies, and must have no work")
    return workflow.reading()
