"""Instances as JSON files."""

import contextlib
import math
import os
import re
from pathlib import Path
from typing import Any

import numpy as np

from mec_gym.api.problem import Problem
from mec_gym.api.scenarios import usual_value
from mec_gym.core import catalogue
from mec_gym.errors import InputError, within
from mec_gym.files.atomic import claim_folder, write_json
from mec_gym.files.documents import check_format, check_keys, read_document, tidy_name
from mec_gym.kernels.arrays import Array
from mec_gym.schema.fields import Field, size_field
from mec_gym.schema.instances import Instances
from mec_gym.schema.limits import INSTANCE_VALUES, at_most
from mec_gym.schema.plausible import doubt

FORMAT = 1


def load_instance(path: str | os.PathLike[str]) -> Instances:
    """Read and check an instance file. The result is a batch of one."""
    document = read_document(Path(path))
    with within(path):
        return instance_from(document)


def save_instance(instance: Instances, path: str | os.PathLike[str]) -> None:
    """Write a batch of one. Reading it back gives the same numbers to the last bit."""
    if len(instance) != 1:
        raise InputError(f"a file holds one instance, not {len(instance)}; pass instances[k]")
    catalogue.find(instance.problem).expect(instance)
    document: dict[str, Any] = {"format": FORMAT, "problem": instance.problem}
    for (name, field), array in zip(instance.fields.items(), instance.data, strict=True):
        values = array[0]
        if field.optional and np.isnan(values).all():
            continue
        if field.short and (values == values[..., :1]).all():
            values = values[..., 0]
        document[name] = field.choices[values] if field.choices else values.tolist()
    write_json(path, document)


def save_instances(instances: Instances[Any], folder: Path, seed: int, overwrite: bool) -> None:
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


def instance_from(document: dict[str, Any]) -> Instances:
    """The instance that a file's content describes."""
    check_keys(document, document, ["format", "problem"])
    check_format(document["format"], FORMAT)
    problem: Problem[Any] = catalogue.find(tidy_name(document["problem"]))
    fields = problem.fields
    needed = [name for name, field in fields.items() if not field.optional]
    check_keys(document, ["format", "problem", *fields], needed)
    for name, field in fields.items():  # lengths first, since reading the values takes longer
        value = document.get(name)
        for axis in field.axes:
            if isinstance(value, list) and value:
                with within(f"{name}: the number of {axis}"):
                    size_field(axis).read(len(value))
                value = value[0]
    arrays = {}
    for name, field in fields.items():
        with within(name):
            arrays[name] = _read_array(document[name], field) if name in document else None
    sizes = problem.settle_sizes(_sizes(fields, arrays))
    data: list[Array] = []
    for name, field in fields.items():
        shape = tuple(sizes.get(axis, int(not field.optional)) for axis in field.axes)
        at_most(f"the size of {name} ({' x '.join(field.axes)})", math.prod(shape), INSTANCE_VALUES)
        array = np.array(np.nan) if arrays[name] is None else arrays[name]
        assert array is not None
        if array.shape != shape[: array.ndim]:
            raise InputError(f"{name}: its shape is {array.shape}, but {shape} is needed")
        spread = array.reshape(array.shape + (1,) * (len(shape) - array.ndim))
        data.append(np.full((1, *shape), spread, field.dtype))
    instance = Instances(problem.name, problem.instance_type(*data))
    problem.validate(instance.data)
    for (name, field), array in zip(fields.items(), data, strict=True):
        if field.low >= 0 and not field.optional:
            doubt(name, field.unit, array, usual_value(problem, name))
    return instance


def _read_array(value: Any, field: Field) -> Array:
    def read(item: Any, place: str) -> Any:
        if isinstance(item, list):
            with contextlib.suppress(InputError):  # found again below, with its place
                return field.read_all(item)
            return [read(inner, f"{place}[{k}]") for k, inner in enumerate(item)]
        try:
            return field.read(item)
        except InputError as error:
            raise InputError(f"entry {place}: {error}" if place else str(error)) from None

    values = read(value, "")
    try:
        array: Array = np.array(values, field.dtype)
    except ValueError:
        raise InputError("its rows differ in length") from None
    if array.ndim not in (0, len(field.axes), len(field.axes) - field.short):
        table = f" or a list by {' x '.join(field.axes)}" if field.axes else ""
        raise InputError(f"give one number{table}")
    if array.size == 0:
        raise InputError("the list is empty")
    return array


def _sizes(fields: dict[str, Field], arrays: dict[str, Array | None]) -> dict[str, int]:
    """The length of each axis. Where fields disagree, the odd one out is named."""
    claims: dict[str, dict[str, int]] = {}
    for name, field in fields.items():
        if (array := arrays[name]) is not None:
            if field.whole and any(name in other.axes for other in fields.values()):
                claims[name] = {name: int(array)} | claims.get(name, {})
            for axis, length in zip(field.axes, array.shape, strict=False):
                claims.setdefault(axis, {})[name] = length
    sizes = {}
    for axis, lengths in claims.items():
        witness = max(lengths, key=lambda name: list(lengths.values()).count(lengths[name]))
        sizes[axis] = lengths[witness]
        with within(f"{witness}: the number of {axis}"):
            size_field(axis).read(sizes[axis])
        for name, length in lengths.items():
            if length != sizes[axis]:
                raise InputError(
                    f"{name}: it has {length} entries for {axis}, but {witness} gives "
                    f"{sizes[axis]}; make the lengths agree"
                )
    return sizes
