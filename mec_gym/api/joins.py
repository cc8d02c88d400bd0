"""Joining a scenario's tables: users by their names, and times on one clock."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from mec_gym.api.table_parameters import Specs
from mec_gym.errors import InputError, brief, nearest, notice, warn
from mec_gym.files.names import key_of
from mec_gym.files.tables import Loaded
from mec_gym.schema.fields import Table


def join_tables(
    specs: Specs, given: dict[str, Any], read: Mapping[str, Loaded], preset: Mapping[str, Any]
) -> None:
    """Change the given parameters so, and make room for everyone whom the tables name."""
    tables = {name: specs[name] for name in read if isinstance(given.get(name), dict)}
    timed = {name: spec for name, spec in tables.items() if isinstance(spec, Table) and spec.times}
    origins = {name: origin for name in timed if (origin := read[name].origin_s) is not None}
    for name, origin_s in origins.items():
        if late_s := round(origin_s - min(origins.values()), 6):
            times = {
                key: (np.array(given[name][key]) + late_s).tolist() for key in timed[name].times
            }
            given[name] = given[name] | times
            notice(
                f"{name}: it starts {late_s:,g} s after {min(origins, key=origins.__getitem__)}."
            )
    logs = {
        name: read[name].names or [str(k) for k in dict.fromkeys(given[name]["user"])]
        for name in timed
        if isinstance(given[name].get("user"), list)
    }
    lists = [
        name
        for name in read
        if name not in timed and isinstance(spec := specs[name], Table) and spec.axis == "users"
    ]
    owner = next((name for name in logs if timed[name].ids), None)
    names = logs[owner] if owner else None
    mentioned = [*logs.values(), *(own for name in lists for own in read[name].labels.values())]
    for name in lists if logs or len(lists) > 1 else ():
        own = _labels(read[name], names or [], mentioned)
        if own is not None and owner is None:
            owner, names = name, own
        elif (
            own is not None and names is not None and not (_are_rows(names) and _by_row(names, own))
        ):
            _reorder(given, name, read[name], _places(names, own, str(owner), name))
            _places(own, names, name, str(owner))
        elif own is None and (others := owner or next((n for n in logs if read[n].names), None)):
            _doubt_order(name, others, names or logs[others])
    for name in (name for name in logs if name != owner):
        own, numbers = read[name].names, given[name]["user"]
        if names is not None and (owner in logs or own or not _by_row(logs[name], names)):
            places = _places(logs[name], names, name, str(owner))
            place_of = dict(zip(dict.fromkeys(numbers), places, strict=True))
            given[name] = given[name] | {"user": [place_of[k] for k in numbers]}
        elif own and not _sets_users(specs, given) and len(own) > preset["users"]:
            given["users"] = len(own)
            notice(f"users is set to {len(own):,}, for the names in {name}.")


def _labels(table: Loaded, first: list[str], mentioned: list[list[str]]) -> list[str] | None:
    """The column of names that has the most in common with the other tables."""
    others = [own for own in mentioned if not any(own is o for o in table.labels.values())]
    known = {key_of(name) for own in (first, *others) for name in own}
    return max(
        table.labels.values(), key=lambda own: len(known & {*map(key_of, own)}), default=None
    )


def _doubt_order(table: str, other: str, names: list[str]) -> None:
    if not _are_rows(names):
        warn(
            f"{table} names no users, so its rows go to those of {other} as they appear: "
            f"{', '.join(names[:5])}{', ...' * (len(names) > 5)}. Add a column 'user'"
        )


def _are_rows(names: list[str]) -> bool:
    return names == [str(k) for k in range(len(names))]


def _by_row(names: list[str], labels: list[str]) -> bool:
    """Whether a table's users are row numbers of a list whose labels are no numbers."""
    numbers = all(name.isdecimal() and int(name) < len(labels) for name in names)
    return numbers and not any(key_of(label).isdecimal() for label in labels)


def _places(names: list[str], among: list[str], table: str, other: str) -> list[int]:
    """Where each user of a table stands in another."""
    places: dict[str, int] = {}
    for k, name in enumerate(among):
        if places.setdefault(key_of(name), k) != k:
            raise InputError(f"{other}: the user {brief(name)} is given twice, or in two forms")
    for name in (name for name in names if key_of(name) not in places):
        guess = nearest(name.lower(), {own.lower(): None for own in among}, 0.8)
        spelt = next((own for own in among if own.lower() == guess), None)
        advice = f"; is it {brief(spelt)}?" if spelt else ""
        raise InputError(f"{table}: the user {brief(name)} has no row in {other}{advice}")
    return [places[key_of(name)] for name in names]


def _reorder(given: dict[str, object], name: str, table: Loaded, rows: list[int]) -> None:
    """Put the parameters that a table has set in another order."""

    def moved(values: Any) -> object:
        if isinstance(values, dict):
            return {key: moved(own) for key, own in values.items()}
        whole = isinstance(values, list) and len(values) == len(rows)
        return [values[k] for k in rows] if whole else values

    if rows != sorted(rows):
        given |= {key: moved(given[key]) for key in table.columns if key in given}
        notice(f"{name}: its rows are joined to the other tables by name.")


def _sets_users(specs: Specs, given: Mapping[str, object]) -> bool:
    return "users" in given or any(
        spec.axis == "users"
        if isinstance(spec, Table)
        else spec.axes == ("users",) and isinstance(given[name], list | tuple)
        for name, spec in specs.items()
        if given.get(name) is not None
    )
