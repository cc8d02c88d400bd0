"""The parameters that are tables: from a file and its mapping to plain columns."""

import os
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from mec_gym.errors import InputError, notice, unknown, within
from mec_gym.files.columns import ID
from mec_gym.files.documents import tidy_keys
from mec_gym.files.grid import letters_of
from mec_gym.files.names import name_of
from mec_gym.files.sources import is_frame
from mec_gym.files.tables import Loaded, Options, read_table, take_options
from mec_gym.files.times import clock_of, window
from mec_gym.geo.places import EITHER, PLACE, SELECTORS, has_places, places_of, select_places
from mec_gym.kernels.arrays import Array
from mec_gym.schema.fields import Field, Table
from mec_gym.schema.limits import AXES, TABLE_ROWS

USER_TABLE = "user_table"
_ROWS_TO_ADVISE_ON = 20_000  # so many are read even if they are too many, to say how to select some
Specs = Mapping[str, Field | Table]


def as_section(value: object) -> dict[str, Any]:
    """A table's value as names with values. A path stands for {"file": path}."""
    if isinstance(value, str | os.PathLike) or is_frame(value):
        return {"file": value}
    if not isinstance(value, Mapping):
        raise InputError("give the path of a table, a data frame, or a mapping of columns")
    return tidy_keys(value)


def is_none(value: object) -> bool:
    """Whether a parameter is switched off."""
    return value is None or (isinstance(value, str) and value.strip().lower() == "none")


def expand_tables(
    specs: Specs, given: Mapping[str, object], folder: Path, later: Collection[str] = ()
) -> tuple[dict[str, Any], dict[str, Loaded]]:
    """The parameters with every table read in, and what was read for each table.

    Columns that are parameters of their own become those, unless `given` or `later` sets them.
    """
    plain = {
        k: v.tolist() if isinstance(v, np.ndarray | np.generic) else v for k, v in given.items()
    }
    read: dict[str, Loaded] = {}
    if is_none(plain.get(USER_TABLE)):
        plain.pop(USER_TABLE, None)
    for name in [key for key in given if isinstance(specs.get(key), Table) and key in plain]:
        if is_none(plain[name]):
            continue
        with within(name):
            section = as_section(plain.pop(name))
            taken = {key for key in (*plain, *later) if key != name}
            parameters, read[name] = _expand(specs, name, section, folder, taken)
            plain |= parameters
    return plain, read


def _from_columns(table: Table, section: dict[str, Any]) -> Loaded:
    loaded = Loaded(
        {key: np.asarray(values).tolist() for key, values in section.items()}, {}, [], []
    )
    given = (key for key in table.times if key in section)
    for key in (key for key in given if np.ndim(section[key]) == 1 and len(section[key])):
        with within(key):
            times = table.columns[key].read_all(loaded.columns[key])
        seconds, _, origin_s, remarks = window(
            key, times, np.ones(len(times), np.bool_), clock_of(times)
        )
        loaded.columns[key] = seconds.tolist()
        loaded = loaded._replace(origin_s=origin_s, remarks=remarks)
    return loaded


def _expand(
    specs: Specs, name: str, section: dict[str, Any], folder: Path, taken: set[str]
) -> tuple[dict[str, Any], Loaded]:
    table = specs[name]
    assert isinstance(table, Table)
    own = {} if name == USER_TABLE else dict(table.columns)
    beside = {
        key: spec
        for key, spec in specs.items()
        if isinstance(spec, Field) and spec.axes == (table.axis,) and not table.ids
    }
    tables = (key for key, spec in specs.items() if spec == places_of(table.axis))
    home = name if "latitude" in own else next(tables, None)  # the parameter that takes places
    fields = own | beside | (PLACE if home else {})
    offered = [key for key in SELECTORS if home and not (key == "merge" and table.ids)]
    selectors = {key: section.pop(key) for key in offered if key in section}
    source = section.pop("file", None)
    named = [
        k for k in section if source is None and k not in fields and ID.fullmatch(letters_of(k))
    ]
    labels = {key: [name_of(str(one)) for one in np.ravel(section.pop(key))] for key in named}
    usual = [
        key
        for key in Options._fields
        if key not in fields and (table.times or key not in ("start", "end"))
    ]
    if source is None and (idle := [key for key in usual if key in section]):
        raise InputError(f"{idle[0]}: it applies to a file or a data frame; give one as `file`")
    options = take_options(section, usual)
    for key in section:
        if key not in fields and (source is not None or name != USER_TABLE):
            raise unknown("column or option", key, ["file", *fields, *usual, *offered])
    is_path = isinstance(source, str | os.PathLike)
    if source is None:
        loaded = _from_columns(table, section)._replace(labels=labels)
    elif not (is_path or is_frame(source)) or not all(
        isinstance(v, str | int | float) for v in section.values()
    ):
        raise InputError('beside a file, give each column as text, such as "Size * 8 kB"')
    else:
        loaded = read_table(
            folder / source if is_path else source,
            fields,
            [key for key in own if key not in table.optional],
            extras=[key for key in fields if key not in (own or beside)],
            either=EITHER if home else (),
            mapping={key: str(text) for key, text in section.items()},
            times=table.times,
            ids=table.ids,
            entity=None if table.times else table.axis,
            most_rows=TABLE_ROWS
            if selectors or table.ids
            else max(_ROWS_TO_ADVISE_ON, AXES.get(table.axis, TABLE_ROWS)),
            options=options,
        )
    columns, rows = dict(loaded.columns), np.size(next(iter(loaded.columns.values()), ()))
    if home and has_places(columns) and (source is not None or selectors):
        checked = read_columns(Table(table.axis, fields, tuple(fields)), columns)
        kept, remarks = select_places(checked, selectors, name, table.axis == "servers")
        columns = {key: values[kept].tolist() for key, values in checked.items()}
        loaded.remarks.extend(remarks)
        loaded = loaded._replace(
            labels={key: np.array(own)[kept].tolist() for key, own in loaded.labels.items()}
        )
    elif selectors:
        raise InputError("selecting places needs a latitude and a longitude, or x_m and y_m")
    if table.ids in columns and (selectors or source is None):
        loaded = _renumbered(columns, table.ids, loaded)

    parameters: dict[str, Any] = {name: {}} if own else {}
    for key, values in columns.items():
        target = name if key in own else home if key in PLACE and home else key
        if target in taken or (key in PLACE and key not in own and not has_places(columns)):
            reason = (
                f"{target} is set elsewhere"
                if target in taken
                else "a place needs both of its columns"
            )
            loaded.ignored.append(f"{loaded.sources.pop(key, key)} ({reason})")
        elif target == key:
            parameters[key] = values
        else:
            parameters.setdefault(target, {})[key] = values
    if table.axis == "users" and not table.ids:
        loaded = loaded._replace(columns={key: [] for key in parameters})  # what it has set
    if source is not None or loaded.ignored or loaded.remarks:
        drawn = [k for k in (own | beside) if k not in (*columns, *taken, *PLACE, table.ids)]
        if home and home not in parameters and home not in taken:
            drawn.append("the places")
        _announce(f"{name}: {source if is_path else 'the table'} has {rows:,} rows", loaded, drawn)
    return parameters, loaded


def _renumbered(columns: dict[str, Any], key: str, loaded: Loaded) -> Loaded:
    """Number the ids from 0 without gaps, in their order."""
    if np.ndim(columns[key]) != 1:
        return loaded  # `read_columns` refuses it
    ids, numbers = np.unique(columns[key], return_inverse=True)
    columns[key] = numbers.tolist()
    return loaded._replace(names=[loaded.names[k] if loaded.names else str(k) for k in ids])


def length_of(table: Table, columns: Mapping[str, Array]) -> int:
    """The size that a table gives its axis."""
    if table.ids:
        return int(columns[table.ids].max()) + 1 if table.ids in columns else 1
    return len(next(iter(columns.values())))


def _announce(opening: str, loaded: Loaded, drawn: list[str]) -> None:
    used = [key if text == key else f"{text} as {key}" for key, text in loaded.sources.items()]
    parts = {"used": used, "ignored": loaded.ignored[:50], "drawn from the scenario": drawn}
    listed = (f"{title}: {', '.join(names) or 'none'}" for title, names in parts.items())
    notice("; ".join([opening, *listed, *loaded.remarks]) + ".")


def read_columns(table: Table, value: object) -> dict[str, Array]:
    """Check a mapping of columns."""
    needed = [name for name in table.columns if name not in table.optional]
    if not isinstance(value, Mapping) or not set(needed) <= set(value) <= set(table.columns):
        raise InputError(f"give the path of a table, or the columns {', '.join(table.columns)}")
    grouped = {name for group in table.either for name in group} & set(value)
    if table.either and grouped not in map(set, table.either):
        raise InputError(f"give the columns {', or '.join(map(' and '.join, table.either))}")
    columns: dict[str, Array] = {}
    for name in (name for name in table.columns if name in value):
        with within(name):
            if not isinstance(value[name], list | tuple | np.ndarray) or len(value[name]) == 0:
                raise InputError("a column is a list of at least one value")
            columns[name] = table.columns[name].read_all(value[name])
    if len({len(column) for column in columns.values()}) > 1:
        raise InputError("the columns differ in length")
    return columns
