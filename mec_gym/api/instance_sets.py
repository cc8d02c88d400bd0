"""The parameter `instance_set`: instances from files, in the place of drawn ones.

A set gives some or all fields of its members, and the rest of the scenario draws the others.
"""

import dataclasses
import itertools
import os
import re
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from mec_gym.api.effects import NotedValues
from mec_gym.api.instance_reader import data_from, problem_named_in
from mec_gym.core.generation import draw_batch, one_group, validate
from mec_gym.core.model import Model, Reading
from mec_gym.core.scenario import INSTANCE_SET, MixedSet, Scenario
from mec_gym.errors import InputError, brief, notice, unknown, warn, within
from mec_gym.files.atomic import plain
from mec_gym.files.documents import SUFFIXES, read_document, tidy_keys
from mec_gym.files.folders import sources_in
from mec_gym.files.kinds import kind_of
from mec_gym.kernels.arrays import Array, Data, take
from mec_gym.schema.fields import Field, size_field
from mec_gym.schema.instances import Instances, concatenated
from mec_gym.schema.limits import SET_VALUES, at_most

_CHUNK_VALUES = 2**20
_VERIFIED = 32  # instances of each file

Checks = list[tuple[range, Callable[[Any, Array], None]]]
"""For each file that stores results: its rows in the set, and its `Reading.verify`."""


def member_fields(model: Model[Data]) -> dict[str, Field]:
    """What a set may give: the fields, and those parameters that have a value for each item."""
    listed = {
        n: spec for n, spec in model.parameters.items() if isinstance(spec, Field) and spec.axes
    }
    return listed | model.fields


def unreadable(path: object, formats: Iterable[str]) -> InputError:
    """Says what a file is, and what is read."""
    kind = kind_of(path) if isinstance(path, Path) else ""
    taken = ", ".join(["instance files in JSON, TOML or YAML", *formats])
    return InputError(
        f"{f'this is {kind}, which' if kind else 'this'} cannot be read as instances. These can: "
        f"{taken}"
    )


def _read(model: Model[Data], source: object) -> Reading:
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


def _as_array(field: Field, values: object) -> Array:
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


def read_members(model: Model[Data], fields: Mapping[str, object]) -> dict[str, Array]:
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


def _outline(model: Model[Data], part: dict[str, Array]) -> tuple[object, ...]:
    """What the members of one group share."""
    known = member_fields(model)
    return tuple(
        sorted((name, () if known[name].padded else a.shape[1:]) for name, a in part.items())
    )


def _count(part: dict[str, Array]) -> int:
    return len(next(iter(part.values())))


def _grouped(model: Model[Data], parts: list[dict[str, Array]]) -> MixedSet:
    """Parts of one outline, joined. `build_scenario` adds their sizes."""
    by_outline: dict[Any, list[dict[str, Array]]] = {}
    numbers: dict[Any, int] = {}
    filled: Counter[int] = Counter()
    places, known = [], member_fields(model)
    for part in parts:
        group = numbers.setdefault(outline := _outline(model, part), len(numbers))
        by_outline.setdefault(outline, []).append(part)
        places += [(group, filled[group] + k) for k in range(_count(part))]
        filled[group] += _count(part)
    groups = [
        {name: concatenated(known[name], [part[name] for part in own]) for name in own[0]}
        for own in by_outline.values()
    ]
    return MixedSet(groups, [], np.array(places))


def _listed(model: Model[Data], fields: Mapping[str, Any]) -> list[dict[str, Array]]:
    """The parts of a set that is given by its fields. Its members may differ in size, and have None
    for a field that they lack."""
    lists = all(isinstance(values, list) and values for values in fields.values())
    if (
        not lists
        or len(set(map(len, fields.values()))) > 1
        or all(len({_shape(one) for one in values}) == 1 for values in fields.values())
    ):
        return [read_members(model, fields)]
    parts = []
    for k, values in enumerate(zip(*fields.values(), strict=True)):
        with within(f"instance {k}"):
            own = {name: [v] for name, v in zip(fields, values, strict=True) if v is not None}
            parts.append(read_members(model, own))
    return parts


def _shape(value: object) -> Any:
    return (len(value), _shape(value[0])) if isinstance(value, list) and value else value is None


def _span(rows: object, count: int) -> slice:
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


def _gather(
    model: Model[Data], source: object, folder: Path
) -> tuple[list[dict[str, Array]], Checks]:
    """Read every file of a source, and say what was taken from them."""
    sources = sources_in(source, model.reads, folder)
    parts: list[dict[str, Array]] = []
    used: dict[str, None] = {}
    ignored: dict[str, None] = {}
    checks: Checks = []
    rows, given = range(0), set(model.fields)
    for k, one in enumerate(sources):
        with within(one if isinstance(one, Path) else f"entry {k}"):
            reading = _read(model, one)
            parts.append(read_members(model, reading.fields))
        rows = range(rows.stop, rows.stop + _count(parts[-1]))
        if reading.verify is not None:
            checks.append((rows, reading.verify))
        used |= dict.fromkeys(reading.used or reading.fields)
        ignored |= dict.fromkeys(reading.ignored)
        given &= {*parts[-1], *reading.implied}
    repeats = 0
    for members in _grouped(model, parts).groups:
        flat = np.hstack([a.reshape(len(a), a[0].size) for a in members.values()], dtype=float)
        repeats += len(flat) - len(set(map(bytes, flat)))
    if repeats:
        warn(
            f"{repeats:,} of the set's {rows.stop:,} instances repeat earlier ones, so rows that "
            "are held out may have been trained on"
        )
    if drawn := [name for name in model.fields if name not in given]:
        title = source if isinstance(source, str | os.PathLike) else INSTANCE_SET
        notice(
            f"{title}: used: {', '.join(used)}; "
            f"ignored: {', '.join([*ignored][:50]) or 'none'}; "
            f"drawn from the scenario: {', '.join(drawn)}."
        )
    return parts, checks


def take_set(parameters: dict[str, object]) -> dict[str, Any]:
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
    model: Model[Data], section: dict[str, object], folder: Path
) -> tuple[MixedSet, Checks]:
    """The members of the set that a section names or lists, in one group or more."""
    fields = {key: value for key, value in section.items() if key not in ("file", "rows")}
    with within(INSTANCE_SET):
        if ("file" in section) == bool(fields):
            raise InputError("give a file or a folder, and beside it only rows")
        parts, checks = (
            (_listed(model, fields), []) if fields else _gather(model, section["file"], folder)
        )
        if "rows" in section:
            ends = np.cumsum([0, *map(_count, parts)]).tolist()
            span = _span(section["rows"], ends[-1])
            parts = [
                {
                    name: array[max(0, span.start - first) : span.stop - first]
                    for name, array in part.items()
                }
                for part, (first, end) in zip(parts, itertools.pairwise(ends), strict=True)
                if first < span.stop and span.start < end
            ]
            checks = [(range(r.start - span.start, r.stop - span.start), v) for r, v in checks]
        mixed = _grouped(model, parts)
        at_most(
            "its number of values",
            sum(a.size for own in mixed.groups for a in own.values()),
            SET_VALUES,
        )
    return mixed, checks


def as_plain_data(mixed: MixedSet) -> dict[str, object]:
    """A set as it stands in a scenario's overrides."""
    groups = [
        {name: plain(a) if np.isnan(a).any() else a.tolist() for name, a in members.items()}
        for members in mixed.groups
    ]
    names = dict.fromkeys(name for members in groups for name in members)
    return {
        name: [
            groups[g][name][row] if name in groups[g] else None for g, row in mixed.places.tolist()
        ]
        for name in names
    }


def check_set(model: Model[Data], scenario: Scenario, mixed: MixedSet, checks: Checks) -> None:
    """Refuse a set with a bad member, and parameters that the set leaves without effect."""
    several, read = len(mixed.groups) > 1, {INSTANCE_SET, *scenario.sizes}
    groups = [one_group(scenario, g) if several else scenario for g in range(len(mixed.groups))]
    footprints = []
    for own in groups:
        values = NotedValues(own.values)
        noted = dataclasses.replace(own, values=values)
        footprints.append(model.footprint(draw_batch(model, noted, np.zeros(1, np.uint64))))
        read |= values.read
    if idle := [name for name in scenario.overrides if name not in read]:
        raise InputError(
            f"{idle[0]}: it would have no effect beside the {INSTANCE_SET}; leave it out"
        )

    def drawn(rows: Array) -> Any:
        """The instances for these members of the set, which all have one size."""
        own = groups[mixed.places[rows[0], 0]]
        return draw_batch(model, own, rows.astype(np.uint64), mixed.places[rows, 1])

    for g, footprint in enumerate(footprints):
        rows, size = np.flatnonzero(mixed.places[:, 0] == g), max(1, _CHUNK_VALUES // footprint)
        for part in np.split(rows, range(size, len(rows), size)):
            data = drawn(part)
            try:
                validate(model, data)
            except InputError:
                for k, row in enumerate(part):
                    with within(f"{INSTANCE_SET}: instance {row}"):
                        validate(model, take(data, slice(k, k + 1)))
                raise
    for span, verify in checks:
        rows = np.arange(len(mixed.places))[max(0, span.start) : max(0, span.stop)][:_VERIFIED]
        if len(rows):
            verify(drawn(rows), rows - span.start)
