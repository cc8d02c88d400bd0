"""Reading instances from files, and writing them as JSON."""

import os
import re
from pathlib import Path
from typing import Any

import numpy as np

from mec_gym.api.guards import check_instances
from mec_gym.api.instance_reader import FORMAT, data_from, problem_named_in
from mec_gym.api.instance_sets import unreadable
from mec_gym.api.problem import Problem
from mec_gym.api.scenarios import usual_value
from mec_gym.core.scenario import INSTANCE_SET, ScenarioSource
from mec_gym.errors import InputError, brief, within
from mec_gym.files.atomic import write_json
from mec_gym.files.documents import SUFFIXES, read_document
from mec_gym.files.folders import sources_in
from mec_gym.files.kinds import JSON, WFFORMAT, kind_of
from mec_gym.files.outputs import claim_folder
from mec_gym.kernels.arrays import Arrays, Data
from mec_gym.registry.problems import entries, get_problem
from mec_gym.schema.instances import Instances
from mec_gym.schema.plausible import doubt


def load_instance(path: str | os.PathLike[str]) -> Instances:
    """Read and check one instance. The result is a batch of one.

    Args:
        path: A JSON, TOML or YAML file.
    """
    if Path(path).is_file() and reader_of(Path(path)) is not None:
        instances = load_instances(path)
        if len(instances) > 1:
            raise InputError(f"{path}: it holds {len(instances):,} instances; use load_instances")
        return instances
    if Path(path).suffix.lower() not in SUFFIXES and kind_of(Path(path)) not in ("", JSON):
        with within(path):
            raise unreadable(Path(path), (f for name in entries for f in get_problem(name).formats))
    document = read_document(Path(path))
    with within(path):
        return instance_from(document)


def save_instance(instance: Instances, path: str | os.PathLike[str]) -> None:
    """Write one instance. Reading it back gives the same numbers to the last bit.

    Args:
        instance: A batch of one, such as `instances[0]`.
        path: The JSON file to write.
    """
    if len(instance) != 1:
        raise InputError(f"a file holds one instance, not {len(instance)}; pass instances[k]")
    check_instances(get_problem(instance.problem), instance)
    document: dict[str, Any] = {"format": FORMAT, "problem": instance.problem}
    for (name, field), array in zip(instance.fields.items(), instance.data, strict=True):
        values = array[0]
        if field.optional and np.isnan(values).all():
            continue
        if field.padded:
            values = values[(values != -1).reshape(len(values), -1).any(axis=1)]
        if field.short and (values == values[..., :1]).all():
            values = values[..., 0]
        document[name] = field.choices[values] if field.choices else values.tolist()
    write_json(path, document)


def save_instances(instances: Instances[Data], folder: Path, seed: int, overwrite: bool) -> None:
    """Write one file for each instance. With `overwrite`, they replace the problem's earlier files
    of this seed, however many those were."""
    stem, digits = f"{instances.problem}-{seed}-", max(4, len(str(len(instances) - 1)))
    paths = [folder / f"{stem}{k:0{digits}}.json" for k in range(len(instances))]
    own = re.compile(re.escape(stem) + r"\d{4,}\.json")
    earlier = {path for path in folder.glob("*.json") if own.fullmatch(path.name)}
    claim_folder(folder, overwrite or not earlier)
    for instance, path in zip(instances, paths, strict=True):
        save_instance(instance, path)
    for path in earlier - set(paths):
        path.unlink()


def instance_from(document: dict[str, object]) -> Instances:
    """The instance that a file's content describes."""
    problem: Problem[Arrays] = get_problem(problem_named_in(document))
    data = data_from(problem, document)
    for (name, field), array in zip(problem.fields.items(), data, strict=True):
        if field.low >= 0 and not field.optional:
            doubt(name, field.unit, array, usual_value(problem, name))
    return Instances(problem.name, data)


def reader_of(source: object) -> Problem[Arrays] | None:
    """The first problem that has a reader of its own for a file or an object."""
    if (
        isinstance(source, Path)
        and source.suffix.lower() in SUFFIXES
        and kind_of(source) != WFFORMAT
    ):
        return None
    problems = (get_problem(name) for name in list(entries))
    return next((problem for problem in problems if problem.reads(source)), None)


def load_instances(
    source: object,
    problem: str | None = None,
    scenario: ScenarioSource = None,
    *,
    rows: object = None,
    seed: int = 0,
    **overrides: object,
) -> Instances:
    """Read a batch of instances from other people's files, or from yours.

    Args:
        source: DROO's `.mat` file, a workflow or a DOT file, a NetworkX graph, an instance file, or
            a folder or a list of those.
        problem: The problem's name. It is needed only for a variant.
        scenario: Whatever the source does not give is drawn from this scenario.
        rows: The part to keep, such as "0:24000".
        seed: For what is drawn.
        **overrides: Parameters that differ from the scenario's, such as `users=8` or `noise_w="-90
            dBm"`. A plain number is in SI units.
    """
    if problem is None:
        first = sources_in(source, lambda path: reader_of(path) is not None)[0]
        found = reader_of(first)
        if found is None and not isinstance(first, Path):
            raise InputError(f"no problem reads {brief(first)}; give a path or a directed graph")
        problem = found.name if found else load_instance(first).problem
    model: Problem[Arrays] = get_problem(problem)
    section = {"file": source} | ({} if rows is None else {"rows": rows})
    settings = model.scenario(scenario, **overrides, **{INSTANCE_SET: section})
    return model.generate(settings.set_size or 0, settings, seed)
