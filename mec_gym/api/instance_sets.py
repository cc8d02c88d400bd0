"""The parameter `instance_set`: instances from files, in the place of drawn ones.

A set gives some or all fields of its members, and the rest of the scenario draws the others.
"""

import dataclasses
import os
import re
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from mec_gym.api.effects import NotedValues
from mec_gym.api.instance_reader import data_from, problem_named_in
from mec_gym.core.generation import draw_batch, validate
from mec_gym.core.model import Model, Reading
from mec_gym.core.scenario import INSTANCE_SET, Scenario
from mec_gym.errors import InputError, brief, notice, unknown, warn, within
from mec_gym.files.atomic import plain
from mec_gym.files.documents import SUFFIXES, read_document, tidy_keys
from mec_gym.files.kinds import kind_of
from mec_gym.kernels.arrays import Array, take
from mec_gym.schema.fields import Field, size_field
from mec_gym.schema.instances import Instances, concatenated
from mec_gym.schema.limits import SET_FILES, SET_VALUES, at_most

_CHUNK_VALUES = 2**20
_VERIFIED = 32  # instances of each file

Checks = list[tuple[range, Callable[[Any, Array], None]]]
"""For each file that stores results: its rows in the set, and its `Reading.verify`."""


def member_fields(model: Model[Any]) -> dict[str, Field]:
    """What a set may give: the fields, and those parameters that have a value for each item."""
    listed = {
        n: spec for n, spec in model.parameters.items() if isinstance(spec, Field) and spec.axes
    }
    return listed | model.fields


def unreadable(path: Any, formats: Iterable[str]) -> InputError:
    """Says what a file is, and what is read."""
    kind = kind_of(path) if isinstance(path, Path) else ""
    taken = ", ".join(["instance files in JSON, TOML or YAML", *formats])
    return InputError(
        f"{f'this is {kind}, which' if kind else 'this'} cannot be read as instances. These can: "
        f"{taken}"
    )


def sources_in(source: Any, reads: Callable[[Path], bool], folder: Path = Path()) -> list[Any]:
    """The files and objects that a source stands for. A folder's files are in natural order: g2
    before g10."""
    if isinstance(source, list | tuple):
        if not source:
            raise InputError("the list of sources is empty")
        return [one for item in source for one in sources_in(item, reads, folder)]
    if not isinstance(source, str | os.PathLike):
        return [source]
    path = folder / source
    if not path.is_dir():
        return [path]
    entries = [entry for entry in path.iterdir() if not entry.name.startswith(".")]
    at_most(f"the number of files in {path}", len(entries), SET_FILES)
    files = [e for e in entries if e.is_file() and (e.suffix.lower() in SUFFIXES or reads(e))]
    if not files:
        raise InputError(f"{path}: the folder holds no file of instances")
    if others := sorted(entry.name for entry in {*entries} - {*files}):
        notice(f"{path}: left out {', '.join(others[:10])}{' and more' * (len(others) > 10)}.")
    return sorted(files, key=lambda file: re.sub(r"\d+", lambda n: n[0].zfill(30), file.name))


def _read(model: Model[Any], source: Any) -> Reading:
    if isinstance(source, Instances):
        if not isinstance(source.data, model.data_type):
            raise InputError(f"expected instances of {model.name}, not those of {source.problem}")
        return Reading(dict(zip(model.fields, source.data, strict=True)))
    if model.reads(source):
        return model.read(source)
    if not isinstance(source, Path) or source.suffix.lower() not in SUFFIXES:
        raise unreadable(source, model.formats)
    document = read_document(source)
    if (named := problem_named_in(document)) in model.origin.family:
        return _read(model, Instances(named, data_from(model, document)))
    with within(f"expected instances of {model.name}, not those of {named}"):
        data = data_from(model, document)
    notice(f"Instances of {named} are read as those of {model.name}, which has the same fields.")
    return _read(model, Instances(named, data))


def _as_array(field: Field, values: Any) -> Array:
    """One field of a set, with its shape and its range checked."""
    try:
        array = np.array(values, np.float64)
    except (ValueError, TypeError, OverflowError):
        raise InputError("give numbers in SI units, in one shape for all instances") from None
    if array.ndim != len(field.axes) + 1 or not (array.size or (field.optional and len(array))):
        raise InputError(
            f"its shape is {array.shape}, but it runs over {' x '.join(('instances', *field.axes))}"
        )
    for axis, length in zip(field.axes, array.shape[1:], strict=True):
        with within(f"the number of {axis}"):
            size_field(axis).read(length or 1)
    if field.choices:
        field = Field(low=0, high=len(field.choices) - 1, whole=True)
    try:
        field.check(array)
    except InputError:
        for k, member in enumerate(array):
            with within(f"instance {k}"):
                field.check(np.atleast_1d(member))
    if field.whole and (array != np.floor(array)).any():
        raise InputError("give whole numbers")
    return array.astype(field.dtype)


def read_members(model: Model[Any], fields: Mapping[str, Any]) -> dict[str, Array]:
    """The fields of a set as arrays, checked one by one."""
    members, known = {}, member_fields(model)
    for name, values in fields.items():
        if name not in known:
            raise unknown("field or option", name, ["file", "rows", *model.fields])
        with within(name):
            members[name] = _as_array(known[name], values)
    if len({len(array) for array in members.values()}) != 1:
        raise InputError("give each field a value for every instance")
    return members


def _span(rows: Any, count: int) -> slice:
    if isinstance(rows, slice | range) and rows.step in (None, 1):
        rows = f"{rows.start or 0}:{'' if rows.stop is None else rows.stop}"
    match = (
        re.fullmatch(r"\s*(\d{0,12})\s*:\s*(\d{0,12})\s*", rows) if isinstance(rows, str) else None
    )
    if match is None:
        raise InputError(f"rows: {brief(rows)} should read FIRST:END, as in 0:24000 or 24000:")
    first, end = int(match[1] or 0), int(match[2] or count)
    if not first < end <= count:
        raise InputError(f"rows: {rows} is empty, or reaches past the set's {count:,} instances")
    return slice(first, end)


def _gather(model: Model[Any], source: Any, folder: Path) -> tuple[dict[str, Array], Checks]:
    """Read every file of a source, and say what was taken from them."""
    sources = sources_in(source, model.reads, folder)
    parts: list[dict[str, Array]] = []
    used: dict[str, None] = {}
    ignored: dict[str, None] = {}
    checks: Checks = []
    rows, known = range(0), member_fields(model)

    def outline(part: dict[str, Array]) -> str:
        sizes = {
            axis: length
            for name, array in part.items()
            for axis, length in zip(known[name].axes, array.shape[1:], strict=True)
            if not known[name].padded
        }
        return f"{', '.join(part)} for {', '.join(f'{n} {axis}' for axis, n in sizes.items())}"

    for k, one in enumerate(sources):
        with within(one if isinstance(one, Path) else f"entry {k}"):
            reading = _read(model, one)
            parts.append(read_members(model, reading.fields))
            if outline(parts[-1]) != outline(parts[0]):
                raise InputError(
                    f"it gives {outline(parts[-1])}, but the first gives {outline(parts[0])}; "
                    "a set holds instances of one size"
                )
        rows = range(rows.stop, rows.stop + len(next(iter(parts[-1].values()))))
        if reading.verify is not None:
            checks.append((rows, reading.verify))
        used |= dict.fromkeys(reading.used or reading.fields)
        ignored |= dict.fromkeys(reading.ignored)
    members = {name: concatenated(known[name], [part[name] for part in parts]) for name in parts[0]}
    flat = np.hstack([a.reshape(len(a), a[0].size) for a in members.values()], dtype=float)
    if repeats := len(flat) - len(set(map(bytes, flat))):
        warn(
            f"{repeats:,} of the set's {len(flat):,} instances repeat earlier ones, so rows that "
            "are held out may have been trained on"
        )
    if drawn := [name for name in model.fields if name not in members]:
        title = source if isinstance(source, str | os.PathLike) else INSTANCE_SET
        notice(
            f"{title}: used: {', '.join(used)}; "
            f"ignored: {', '.join([*ignored][:50]) or 'none'}; "
            f"drawn from the scenario: {', '.join(drawn)}."
        )
    return members, checks


def take_set(parameters: dict[str, Any]) -> dict[str, Any]:
    """Remove `instance_set` and its dotted options from the parameters, and return them as one
    section."""
    value = parameters.pop(INSTANCE_SET, None)
    section = (
        {} if value is None else tidy_keys(value) if isinstance(value, Mapping) else {"file": value}
    )
    for key in [key for key in parameters if key.startswith(f"{INSTANCE_SET}.")]:
        section[key.partition(".")[2]] = parameters.pop(key)
    return section


def open_set(
    model: Model[Any], section: dict[str, Any], folder: Path
) -> tuple[dict[str, Array], Checks]:
    """The members of the set that a section names or lists."""
    fields = {key: value for key, value in section.items() if key not in ("file", "rows")}
    with within(INSTANCE_SET):
        if ("file" in section) == bool(fields):
            raise InputError("give a file or a folder, and beside it only rows")
        members, checks = (
            (read_members(model, fields), []) if fields else _gather(model, section["file"], folder)
        )
        if "rows" in section:
            span = _span(section["rows"], len(next(iter(members.values()))))
            members = {name: array[span] for name, array in members.items()}
            checks = [(range(r.start - span.start, r.stop - span.start), v) for r, v in checks]
        at_most("its number of values", sum(array.size for array in members.values()), SET_VALUES)
    return members, checks


def as_plain_data(members: dict[str, Array]) -> dict[str, Any]:
    """A set as it stands in a scenario's overrides."""
    return {name: plain(a) if np.isnan(a).any() else a.tolist() for name, a in members.items()}


def check_set(model: Model[Any], scenario: Scenario, checks: Checks) -> None:
    """Refuse a set with a bad member, and parameters that the set leaves without effect."""
    values = NotedValues(scenario.values)
    values.read |= {INSTANCE_SET, *scenario.sizes}
    noted, rows = dataclasses.replace(scenario, values=values), np.arange(scenario.set_size or 0)
    size = max(
        1, _CHUNK_VALUES // model.footprint(draw_batch(model, noted, np.zeros(1, np.uint64)))
    )
    if idle := [name for name in scenario.overrides if name not in values.read]:
        raise InputError(
            f"{idle[0]}: it would have no effect beside the {INSTANCE_SET}; leave it out"
        )
    for part in np.split(rows, rows[size::size]):
        data = draw_batch(model, scenario, part.astype(np.uint64), part)
        try:
            validate(model, data)
        except InputError:
            for k, row in enumerate(part):
                with within(f"{INSTANCE_SET}: instance {row}"):
                    validate(model, take(data, slice(k, k + 1)))
            raise
    for own, verify in checks:
        if len(part := rows[max(0, own.start) : max(0, own.stop)][:_VERIFIED]):
            verify(draw_batch(model, scenario, part.astype(np.uint64), part), part - own.start)
