"""The parameters that are tables: from a file and its mapping to plain columns."""

import os
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from mec_gym.errors import InputError, notice, unknown, within
from mec_gym.files.documents import tidy_keys
from mec_gym.files.tables import Loaded, read_table
from mec_gym.files.times import from_unix
from mec_gym.geo.places import PLACE, SELECTORS, select_places
from mec_gym.kernels.arrays import Array
from mec_gym.schema.fields import Field, Table
from mec_gym.schema.limits import AXES, TABLE_ROWS

USER_TABLE = "user_table"
_ROWS_TO_ADVISE_ON = 20_000  # so many are read even if they are too many, to say how to select some
Specs = Mapping[str, Field | Table]


def as_section(value: Any) -> dict[str, Any]:
    """A table's value as names with values. A path stands for {"file": path}."""
    if isinstance(value, str | os.PathLike):
        return {"file": value}
    if not isinstance(value, Mapping):
        raise InputError("give the path of a CSV file, or a mapping of columns")
    return tidy_keys(value)


def is_none(value: Any) -> bool:
    """Whether a parameter is switched off."""
    return value is None or (isinstance(value, str) and value.strip().lower() == "none")


def expand_tables(
    specs: Specs, given: Mapping[str, Any], folder: Path, later: Collection[str] = ()
) -> tuple[dict[str, Any], set[str]]:
    """The parameters with every table read in, and the names of the tables that were files.

    Columns that are parameters of their own become those, unless `given` or `later` sets them.
    """
    plain = {
        k: v.tolist() if isinstance(v, np.ndarray | np.generic) else v for k, v in given.items()
    }
    from_files: set[str] = set()
    if is_none(plain.get(USER_TABLE)):
        plain.pop(USER_TABLE, None)
    for name in [key for key in given if isinstance(specs.get(key), Table) and key in plain]:
        if is_none(plain[name]):
            continue
        with within(name):
            section = as_section(plain.pop(name))
            taken = {key for key in (*plain, *later) if key != name}
            from_files |= {name} if "file" in section else set()
            plain |= _expand(specs, name, section, folder, taken)
    return plain, from_files


def _expand(
    specs: Specs, name: str, section: dict[str, Any], folder: Path, taken: set[str]
) -> dict[str, Any]:
    table = specs[name]
    assert isinstance(table, Table)
    own = {} if name == USER_TABLE else dict(table.columns)
    beside = {
        key: spec
        for key, spec in specs.items()
        if isinstance(spec, Field) and spec.axes == (table.axis,)
    }
    tables = (key for key, spec in specs.items() if spec == Table(table.axis, PLACE))
    home = name if "latitude" in own else next(tables, None)  # the parameter that takes places
    fields = own | beside | (PLACE if home else {})
    selectors = {key: section.pop(key) for key in SELECTORS if key in section and home}
    path = section.pop("file", None)
    for key in section:
        if key not in fields and (path is not None or name != USER_TABLE):
            raise unknown("column or option", key, ["file", *fields, *(SELECTORS if home else ())])
    if path is None:
        loaded = Loaded({k: np.asarray(v).tolist() for k, v in section.items()}, {}, [], [])
    elif not isinstance(path, str | os.PathLike) or not all(
        isinstance(v, str | int | float) for v in section.values()
    ):
        raise InputError('beside a file, give each column as text, such as "Size * 8 kB"')
    else:
        loaded = read_table(
            folder / path,
            fields,
            [key for key in own if key not in table.optional],
            extras=[key for key in fields if key not in (own or beside)],
            mapping={key: str(text) for key, text in section.items()},
            times=table.times,
            entity=None if table.times else table.axis,
            most_rows=TABLE_ROWS
            if selectors
            else max(_ROWS_TO_ADVISE_ON, AXES.get(table.axis, TABLE_ROWS)),
        )
    columns, rows = dict(loaded.columns), np.size(next(iter(loaded.columns.values()), ()))
    if home and PLACE.keys() <= columns.keys() and (path is not None or selectors):
        checked = read_columns(Table(table.axis, fields, tuple(fields)), columns)
        kept, remarks = select_places(checked, selectors, name, table.axis == "servers")
        columns = {key: values[kept].tolist() for key, values in checked.items()}
        loaded.remarks.extend(remarks)
    elif selectors:
        raise InputError("selecting places needs a latitude and a longitude")

    parameters: dict[str, Any] = {name: {}} if own else {}
    for key, values in columns.items():
        target = name if key in own else home if key in PLACE and home else key
        if target in taken or (
            key in PLACE and key not in own and not PLACE.keys() <= columns.keys()
        ):
            reason = (
                f"{target} is set elsewhere" if target in taken else "a place needs both angles"
            )
            loaded.ignored.append(f"{loaded.sources.pop(key, key)} ({reason})")
        elif target == key:
            parameters[key] = values
        else:
            parameters.setdefault(target, {})[key] = values
    if path is not None or loaded.ignored or loaded.remarks:
        drawn = [k for k in (own | beside) if k not in columns and k not in taken]
        drawn += ["the places"] * bool(home and home not in parameters and home not in taken)
        _announce(f"{name}: {path or 'the table'} has {rows:,} rows", loaded, drawn)
    return parameters


def _announce(opening: str, loaded: Loaded, drawn: list[str]) -> None:
    used = [key if text == key else f"{text} as {key}" for key, text in loaded.sources.items()]
    parts = {"used": used, "ignored": loaded.ignored[:50], "drawn from the scenario": drawn}
    listed = (f"{title}: {', '.join(names) or 'none'}" for title, names in parts.items())
    notice("; ".join([opening, *listed, *loaded.remarks]) + ".")


def read_columns(table: Table, value: Any) -> dict[str, Array]:
    """Check a mapping of columns."""
    needed = [name for name in table.columns if name not in table.optional]
    if not isinstance(value, Mapping) or not set(needed) <= set(value) <= set(table.columns):
        raise InputError(f"give the path of a CSV file, or the columns {', '.join(table.columns)}")
    columns: dict[str, Array] = {}
    for name in (name for name in table.columns if name in value):
        with within(name):
            if not isinstance(value[name], list | tuple | np.ndarray) or len(value[name]) == 0:
                raise InputError("a column is a list of at least one value")
            columns[name] = table.columns[name].read_all(value[name])
        if name in table.times and (unix := from_unix(columns[name])):
            columns[name] = unix[0]
            notice(f"{name} holds Unix times in {unix[1]}, counted from the first.")
    if len({len(column) for column in columns.values()}) > 1:
        raise InputError("the columns differ in length")
    return columns
