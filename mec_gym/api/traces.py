"""The parameter `noise`: measured traces in the place of fields of a declared model's noise."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from mec_gym.core.scenario import NOISE
from mec_gym.errors import InputError, notice, unknown, within
from mec_gym.files.documents import tidy_keys
from mec_gym.files.sources import is_frame
from mec_gym.files.tables import read_table, take_options
from mec_gym.kernels.arrays import Array
from mec_gym.schema.fields import Field, fields_of
from mec_gym.schema.limits import LARGEST

_OPTIONS = ("header", "sheet", "skip_invalid")
_SLIGHTLY = 0.05  # of a trace's span: a sensor's offset, and not a wrong column
_FEWEST_WINDOWS, _USUAL_WINDOWS = 3, 12


def take_traces(parameters: dict[str, Any], folder: Path) -> dict[str, dict[str, Any]]:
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


def _from_file(name: str, field: Field, section: Mapping[str, Any]) -> Array:
    path, column = section["file"], section.get("column")
    if not (isinstance(path, Path) or is_frame(path)) or not isinstance(column, str | int | None):
        raise InputError('give the path of a table, and its column as text, such as "GHI * 2 uJ"')
    loose = Field(field.unit, low=-LARGEST)
    loaded = read_table(
        path,
        {name: loose},
        [name],
        mapping=None if column is None else {name: str(column)},
        series=True,
        options=take_options(dict(section), _OPTIONS),
    )
    path = path if isinstance(path, Path) else "the data frame"
    values = np.array(loaded.columns[name])
    kept = values.clip(field.low, field.high)
    if (worst := np.abs(kept - values)).max() > _SLIGHTLY * np.ptp(values):
        with within(f"{path}: entry {worst.argmax() + 1}"):
            field.read(values[worst.argmax()].item())
    moved = (
        f"; {(kept != values).sum():,} values slightly out of range are set to its end"
        if worst.any()
        else ""
    )
    notice(
        f"noise.{name}: {path} has {len(values):,} rows, one for each slot; used: "
        f"{'; '.join([loaded.sources[name], *loaded.remarks])}{moved}."
    )
    return kept


def open_traces(noise_type: Any, sections: Mapping[str, Mapping[str, Any]]) -> dict[str, Array]:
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
                values = _from_file(name, fields[name], section).tolist()
            elif not isinstance(values := section["values"], list | tuple | np.ndarray):
                raise InputError("give a file with its column, or a list of values")
            traces[name] = fields[name].read_all(values).astype(np.float64)
    return traces


def fitting_horizon(traces: Mapping[str, Array], horizon: Any, stated: bool) -> int:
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
