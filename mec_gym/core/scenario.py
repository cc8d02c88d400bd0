"""A scenario: the parameters that a generator draws instances from."""

import math
import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from mec_gym.errors import InputError, brief, unknown, within
from mec_gym.files.documents import SUFFIXES, check_format, read_document, tidy_keys, tidy_name
from mec_gym.files.tables import read_table
from mec_gym.kernels.arrays import Array
from mec_gym.kernels.rng import Draws
from mec_gym.schema.distributions import Distribution, read_distribution
from mec_gym.schema.fields import Field, Table
from mec_gym.schema.limits import INSTANCE_VALUES, SETTINGS_FILE_BYTES, at_most

if TYPE_CHECKING:
    from mec_gym.core.problem import Problem

FORMAT = 1
USER_TABLE = "user_table"


@dataclass(frozen=True)
class Scenario:
    """Checked parameters. `scenario["users"]` gives a value in SI units.

    `name` and `overrides` rebuild it anywhere: they are plain data, with every file read in.
    """

    name: str
    overrides: dict[str, Any]
    values: dict[str, Any]
    specs: Mapping[str, Field | Table]
    sizes: dict[str, int]

    def __getitem__(self, name: str) -> Any:
        return self.values[name]

    def draw(self, draws: Draws, name: str) -> Array:
        """Draw a parameter for a batch, with the axes of its field."""
        field, value = self.specs[name], self.values[name]
        assert isinstance(field, Field)
        if not isinstance(value, Distribution):
            return np.full(len(draws), value, field.dtype)
        return value.sample(draws, name, *(self.sizes[axis] for axis in field.axes))

    def draw_instances(self, draws: Draws, instance_type: Any, **derived: Array) -> Any:
        """Instances whose fields are drawn from the parameters of the same name.

        `derived` gives the fields that have no parameter, or whose parameter is `None`.
        """
        arrays = (
            derived[name] if self.values.get(name) is None else self.draw(draws, name)
            for name in instance_type._fields
        )
        return instance_type(*arrays)


def build_scenario(
    problem: "Problem", scenario: str | os.PathLike[str], overrides: Mapping[str, Any]
) -> Scenario:
    """Check a named scenario or a scenario file, with `overrides` on top."""
    name, given = _base(problem, scenario)
    given = _read_tables(problem, given | tidy_keys(overrides), Path())
    specs = problem.parameter_specs()
    merged = problem.scenarios[problem.default_scenario] | problem.scenarios[name] | given
    values = {key: _read_parameter(problem, key, value) for key, value in merged.items()}
    sizes = _sizes(problem, values, given)
    for key, field in [*problem.fields.items(), *specs.items()]:
        if isinstance(field, Field):
            count = math.prod(sizes.get(axis, 1) for axis in field.axes)
            at_most(f"the size of {key} ({' x '.join(field.axes)})", count, INSTANCE_VALUES)
    return Scenario(name, given, values, specs, sizes)


def _base(problem: "Problem", scenario: str | os.PathLike[str]) -> tuple[str, dict[str, Any]]:
    """The built-in scenario to start from, and what a file changes in it."""
    if isinstance(scenario, str) and scenario in problem.scenarios:
        return scenario, {}
    if not isinstance(scenario, str | os.PathLike) or Path(scenario).suffix.lower() not in SUFFIXES:
        raise unknown("scenario", scenario, problem.scenarios)
    path = Path(scenario)
    given = read_document(path, SETTINGS_FILE_BYTES)
    with within(path):
        check_format(given.pop("format", FORMAT), FORMAT)
        if (named := tidy_name(given.pop("problem", problem.name))) != problem.name:
            raise InputError(f"problem: the file is for {brief(named)}, not '{problem.name}'")
        base = tidy_name(given.pop("base", problem.default_scenario))
        if not isinstance(base, str) or base not in problem.scenarios:
            raise unknown("base scenario", base, problem.scenarios)
        given = _read_tables(problem, given, path.parent)
        for key, value in given.items():
            _read_parameter(problem, key, value)
    return base, given


def _read_tables(problem: "Problem", given: dict[str, Any], folder: Path) -> dict[str, Any]:
    """Replace the paths of tables by their columns, and a table of users by its parameters."""
    specs = problem.parameter_specs()
    plain: dict[str, Any] = {}
    for key, value in given.items():
        spec = specs.get(key)
        if isinstance(spec, Table) and isinstance(value, str | os.PathLike):
            value = read_table(folder / value, spec.columns, need_all=key != USER_TABLE)
        plain[key] = value.tolist() if isinstance(value, np.ndarray | np.generic) else value
    columns = plain.pop(USER_TABLE, None)
    if columns is None:
        return plain
    if not isinstance(columns, Mapping):
        raise InputError(f"{USER_TABLE}: give the path of a CSV file, or a mapping of columns")
    return {key: np.asarray(column).tolist() for key, column in columns.items()} | plain


def _read_parameter(problem: "Problem", name: str, value: Any) -> Any:
    specs = problem.parameter_specs()
    if name not in specs:
        raise unknown(f"{problem.name} parameter", name, specs)
    spec = specs[name]
    with within(name):
        if value is None or (isinstance(value, str) and value.strip().lower() == "none"):
            if problem.scenarios[problem.default_scenario][name] is not None:
                raise InputError("it needs a value")
            return None
        if isinstance(spec, Table):
            return _read_columns(spec, value)
        if spec.whole or spec.choices or not (spec.axes or name in problem.fields):
            return spec.read(value)
        return read_distribution(value, spec)


def _read_columns(table: Table, value: Any) -> dict[str, Array]:
    if not isinstance(value, Mapping) or set(value) != set(table.columns):
        raise InputError(f"give the path of a CSV file, or the columns {', '.join(table.columns)}")
    columns: dict[str, Array] = {}
    for name, field in table.columns.items():
        with within(name):
            if not isinstance(value[name], list | tuple | np.ndarray) or len(value[name]) == 0:
                raise InputError("a column is a list of at least one value")
            columns[name] = np.array([field.read(item) for item in value[name]], field.dtype)
    if len({len(column) for column in columns.values()}) > 1:
        raise InputError("the columns differ in length")
    return columns


def _sizes(problem: "Problem", values: dict[str, Any], given: dict[str, Any]) -> dict[str, int]:
    """The length of each axis. Lists and tables set it, and must agree with a stated size."""
    specs = problem.parameter_specs()
    axes = {axis for field in problem.fields.values() for axis in field.axes}
    source = {axis: axis for axis in axes if axis in given}
    for name, value in list(values.items()):
        spec = specs[name]
        if isinstance(spec, Table) and value is not None:
            axis, length = spec.axis, len(next(iter(value.values())))
        elif isinstance(spec, Field) and spec.axes and isinstance(given.get(name), list | tuple):
            axis, length = spec.axes[-1], len(value.values)
        else:
            continue
        if axis in source and values[axis] != length:
            raise InputError(
                f"{name}: it has {length} entries, but {source[axis]} sets {axis} to {values[axis]}"
            )
        source.setdefault(axis, name)
        if isinstance(size := specs.get(axis), Field):
            with within(f"{name}: the number of {axis}"):
                size.read(length)
        values[axis] = length
    return problem.settle_sizes({axis: values[axis] for axis in axes if axis in values})
