"""The content of an instance file, checked and turned into arrays."""

import contextlib
import math
from typing import Any

import numpy as np

from mec_gym.core.generation import validate
from mec_gym.core.model import Model
from mec_gym.errors import InputError, within
from mec_gym.files.documents import check_format, check_keys, tidy_name
from mec_gym.kernels.arrays import Array, Data
from mec_gym.schema.fields import Field, size_field
from mec_gym.schema.limits import INSTANCE_VALUES, at_most

FORMAT = 1


def problem_named_in(document: dict[str, object]) -> Any:
    """The name of the problem that a file's content is for."""
    check_keys(document, document, ["format", "problem"])
    check_format(document["format"], FORMAT)
    return tidy_name(document["problem"])


def data_from(problem: Model[Data], document: dict[str, object]) -> Data:
    """The instance that a file's content describes, as a batch of one."""
    fields = problem.fields
    document = {k: f.default for k, f in fields.items() if f.default is not None} | document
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
    sizes = problem.derive_sizes(_sizes(fields, arrays))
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
    instance = problem.data_type(*data)
    validate(problem, instance)
    return instance


def _read_array(value: object, field: Field) -> Array:
    def read(item: object, place: str) -> Any:
        if isinstance(item, list):
            with contextlib.suppress(InputError):  # found again below, with its place
                return field.read_all(item)
            return [read(inner, f"{place}[{k}]") for k, inner in enumerate(item)]
        try:
            return field.read(item)
        except InputError as error:
            raise InputError(f"entry {place}: {error}" if place else str(error)) from None

    if field.padded and value == []:
        return np.full(1, -1)
    values = read(value, "")
    try:
        array: Array = np.array(values, field.dtype)
    except ValueError:
        raise InputError("its rows differ in length") from None
    if field.padded and array.ndim != len(field.axes):
        raise InputError(f"give a list by {' x '.join(field.axes)}")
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
