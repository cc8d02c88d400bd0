"""The parameter `noise`: measured traces in the place of fields of a declared model's noise."""

import contextlib
import functools
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mec_gym.core.scenario import NOISE
from mec_gym.declared.model import streams_of
from mec_gym.errors import InputError, notice, unknown, warn, within
from mec_gym.files.columns import CLOCK
from mec_gym.files.documents import tidy_keys
from mec_gym.files.grid import letters_of, split_title
from mec_gym.files.moments import COUNTER
from mec_gym.files.sources import is_frame
from mec_gym.files.tables import Options, open_grid, read_table, take_options
from mec_gym.files.times import is_dated
from mec_gym.kernels.arrays import Array
from mec_gym.schema.fields import Field, fields_of
from mec_gym.schema.limits import LARGEST, TABLE_ROWS

_OPTIONS = ("header", "sheet", "skip_invalid", "skip_lines")
_SLIGHTLY = 0.05  # of a trace's span: a sensor's offset, and not a wrong column
_FEWEST_WINDOWS, _USUAL_WINDOWS = 3, 12


def take_traces(parameters: dict[str, object], folder: Path) -> dict[str, dict[str, Any]]:
    """Remove `noise` and its dotted options from the parameters, and return a section for each
    field, with paths that are relative to `folder`."""
    sections: dict[str, dict[str, Any]] = {}

    def add(path: list[str], value: Any) -> None:
        if isinstance(value, Mapping) and len(path) < 2:
            for key, inner in tidy_keys(value).items():
                add([*path, *key.split(".")], inner)
        elif len(path) == 1:
            add(
                [
                    *path,
                    "file" if isinstance(value, str | os.PathLike) or is_frame(value) else "values",
                ],
                value,
            )
        elif len(path) == 2:
            located = path[1] == "file" and isinstance(value, str | os.PathLike)
            sections.setdefault(path[0], {})[path[1]] = folder / value if located else value
        elif value is not None:
            raise InputError(
                "noise: give a table for each field, as in "
                'noise.gain = {file = "g.csv", column = "Gain"}'
            )

    for key in [key for key in parameters if key.partition(".")[0] == NOISE]:
        add(key.split(".")[1:], parameters.pop(key))
    return sections


class _Trace(NamedTuple):
    values: Array
    """By slot, and perhaps by user. A row that was left out as invalid has NaN."""
    moments_s: Array | None = None


def _columns_of(name: str, field: Field, path: Any, column: Any, options: Options) -> list[Any]:
    """What gives each entry of a slot. Without a choice, a field with an axis takes the column of
    its name, or else numbered ones such as user_1, user_2, if it has only those beside times."""
    if isinstance(column, list | tuple):
        return list(column)
    if column is not None or not field.axes or options.header is False:
        return [column]
    with contextlib.suppress(InputError):
        grid = open_grid(path, (), TABLE_ROWS, options)[0]
        first = [*grid.rows[0], *[""] * len(grid.keys)] if grid.rows else []
        titles = [
            title
            for title, key, cell in zip(grid.header.titles, grid.keys, first, strict=False)
            if not (CLOCK.fullmatch(key) or COUNTER.fullmatch(key) or is_dated([cell]))
        ]
        stems = {re.sub(r"\d+", "", letters_of(title)) for title in titles}
        if len(titles) > 1 and len(stems) == 1 and split_title(name)[0] not in grid.keys:
            return titles
    return [None]


def _from_file(name: str, field: Field, section: Mapping[str, object]) -> _Trace:
    path, options = section["file"], take_options(dict(section), _OPTIONS)
    is_table = isinstance(path, Path) or is_frame(path)
    columns = _columns_of(name, field, path, section.get("column"), options) if is_table else []
    if not columns or not all(isinstance(column, str | int | None) for column in columns):
        raise InputError(
            'give the path of a table, and its column as text, such as "GHI * 2 uJ", or a list '
            "with a column for each user"
        )
    names = [name] if len(columns) == 1 else [f"{name} {k + 1}" for k in range(len(columns))]
    loaded = read_table(
        path,
        dict.fromkeys(names, Field(field.unit, low=-LARGEST)),
        names,
        mapping={own: str(c) for own, c in zip(names, columns, strict=True) if c is not None},
        series=True,
        options=options,
    )
    path = path if isinstance(path, Path) else "the data frame"
    values = np.column_stack([loaded.columns[own] for own in names])
    kept = values.clip(field.low, field.high)
    if (worst := np.abs(kept - values)).max() > _SLIGHTLY * np.ptp(values):
        with within(f"{path}: entry {worst.max(axis=1).argmax() + 1}"):
            field.read(values.flat[worst.argmax()].item())
    moved = (
        f"; {(kept != values).sum():,} values slightly out of range are set to its end"
        if worst.any()
        else ""
    )
    notice(
        f"noise.{name}: {path} has {len(values):,} rows, one for each slot; used: "
        f"{'; '.join([', '.join(loaded.sources.values()), *loaded.remarks])}{moved}."
    )
    assert loaded.slots is not None
    slots = np.full((len(loaded.slots), len(names)), np.nan)
    slots[loaded.slots] = kept
    return _Trace(slots if len(names) > 1 else slots[:, 0], loaded.moments_s)


def _from_values(field: Field, values: object) -> _Trace:
    if not isinstance(values, list | tuple | np.ndarray):
        raise InputError("give a file with its column, or a list of values")
    if len(values) and all(isinstance(row, list | tuple | np.ndarray) for row in values):
        if len({len(row) for row in values}) > 1:
            raise InputError("its slots differ in their number of values")
        flat = field.read_all([value for row in values for value in np.asarray(row).tolist()])
        return _Trace(flat.astype(np.float64).reshape(len(values), -1))
    return _Trace(field.read_all(values).astype(np.float64))


def open_traces(
    noise_type: object, sections: Mapping[str, Mapping[str, object]]
) -> dict[str, Array]:
    """Each trace's values, in SI units and within the range of its field."""
    fields, traces = fields_of(noise_type), {}
    for name, section in sections.items():
        if name not in fields:
            raise unknown("field of the noise", name, fields)
        with within(f"noise.{name}"):
            for option in section.keys() - (
                {"file", "column", *_OPTIONS} if "file" in section else {"values"}
            ):
                raise unknown("option", option, ["file", "column", *_OPTIONS])
            if "file" in section:
                traces[name] = _from_file(name, fields[name], section)
            else:
                traces[name] = _from_values(fields[name], section["values"])
    return _in_step(traces) if traces else {}


def _in_step(traces: dict[str, _Trace]) -> dict[str, Array]:
    """Keep the moments that all traces have, and for which all have a value."""
    values = {name: trace.values for name, trace in traces.items()}
    dated = {name: own.moments_s for name, own in traces.items() if own.moments_s is not None}
    if len({own.tobytes() for own in dated.values()}) > 1:
        shared = functools.reduce(np.intersect1d, dated.values())
        if len(shared) >= _FEWEST_WINDOWS:
            values |= {name: values[name][np.isin(own, shared)] for name, own in dated.items()}
            warn(f"noise: {' and '.join(dated)} are cut to the {len(shared):,} moments they share")
        else:
            warn(f"noise: {' and '.join(dated)} share no moments, so they are paired by row")
    valid = np.ones(max(map(len, values.values())), np.bool_)
    for own in values.values():
        valid[: len(own)] &= ~np.isnan(own).any(axis=tuple(range(1, own.ndim)))
    return {name: own[valid[: len(own)]] for name, own in values.items()}


def doubt_streams(traces: Mapping[str, Array], horizon: int) -> None:
    """Warn if a policy would be trained on other weather than it is tested on."""
    slots = min(map(len, traces.values()))
    streams = streams_of(slots // horizon)
    for name, values in traces.items():
        means = values[: len(streams) * horizon].reshape(len(streams), -1).mean(axis=1)
        train, test = (means[streams == own].mean() for own in ("train", "test"))
        if abs(train - test) > max(values.std(), abs(train), abs(test)) / 2:
            warn(
                f"noise.{name}: its windows for training have a mean of {train:.3g}, and those for "
                f"tests {test:.3g}; use a longer trace, or a horizon of whole periods such as days"
            )


def fitting_horizon(traces: Mapping[str, Array], horizon: object, stated: bool) -> int:
    """The horizon at which training, validation and tests each get windows of their own."""
    slots = min(map(len, traces.values()))
    if len({len(values) for values in traces.values()}) > 1:
        notice(f"noise: the traces differ in length, so all are cut to {slots:,} slots.")
    if not isinstance(horizon, int):
        raise InputError("horizon: beside a trace it is one number")
    if not stated and slots < _USUAL_WINDOWS * horizon and slots >= _FEWEST_WINDOWS:
        horizon = max(1, slots // _USUAL_WINDOWS)
        notice(
            f"horizon is set to {horizon:,}, so that the trace gives {slots // horizon} windows."
        )
    if slots < _FEWEST_WINDOWS * horizon:
        raise InputError(
            f"noise: a trace of {slots:,} slots has no room for separate windows of {horizon:,} "
            "for training, validation and tests; use a longer one, or a horizon of at most "
            f"{slots // _FEWEST_WINDOWS:,}"
        )
    return horizon
