"""Building a scenario from a name or a file, with overrides on top."""

import math
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from mec_gym.api.effects import idle_parameters
from mec_gym.api.instance_sets import as_plain_data, check_set, member_fields, open_set, take_set
from mec_gym.api.joins import join_tables
from mec_gym.api.table_parameters import (
    USER_TABLE,
    Specs,
    as_section,
    expand_tables,
    is_none,
    length_of,
    read_columns,
)
from mec_gym.api.traces import doubt_streams, fitting_horizon, open_traces, take_traces
from mec_gym.core.model import Model
from mec_gym.core.scenario import INSTANCE_SET, NOISE, Scenario
from mec_gym.errors import InputError, brief, unknown, warn, within
from mec_gym.files.documents import SUFFIXES, check_format, read_document, tidy_keys, tidy_name
from mec_gym.geo.places import METRES
from mec_gym.kernels.arrays import Array, Data
from mec_gym.schema.distributions import Distribution, read_distribution, read_range
from mec_gym.schema.fields import Field, Table, size_field
from mec_gym.schema.limits import INSTANCE_VALUES, SETTINGS_FILE_BYTES, at_most
from mec_gym.schema.plausible import doubt

FORMAT = 1
Scenarios = Mapping[str, Mapping[str, Any]]


def parameter_specs(model: Model[Data]) -> dict[str, Field | Table]:
    """What each scenario parameter may hold."""
    specs: dict[str, Field | Table] = {
        name: model.parameters.get(name) or model.fields.get(name) or size_field(name)
        for name in next(iter(model.presets.values()))
    }
    columns = {
        name: spec
        for name, spec in specs.items()
        if isinstance(spec, Field) and spec.axes == (model.size_axis,)
    }
    return specs | {USER_TABLE: Table(model.size_axis, columns)}


def build_scenario(
    model: Model[Data],
    family: tuple[str, ...],
    scenarios: Scenarios,
    scenario: str | os.PathLike[str],
    overrides: Mapping[str, object],
) -> Scenario:
    """Check a named scenario or a scenario file, with `overrides` on top. A file may say that it
    is for any problem of `family`."""
    specs, default = parameter_specs(model), next(iter(scenarios.values()))
    changes = tidy_keys(overrides)
    given: dict[str, Any] = {}
    loaded: dict[str, Any] = {}
    section, folder = take_set(changes), Path()
    takes_traces = model._traceable_noise() is not None and NOISE not in specs
    sections = [take_traces(changes, Path())] if takes_traces else []
    if isinstance(scenario, str) and scenario in scenarios:
        name = scenario
    elif isinstance(scenario, str | os.PathLike) and Path(scenario).suffix.lower() in SUFFIXES:
        path = Path(scenario)
        document = read_document(path, SETTINGS_FILE_BYTES)
        with within(path):
            name = _take_heading(document, family, scenarios)
            own = take_set(document)
            sections = [take_traces(document, path.parent), *sections] if takes_traces else []
            if own and section.keys() <= {"rows"}:
                section, folder = own | section, path.parent
            document = _nest(specs, document, {})
            # A change to one option of the file's table is read together with the rest of it.
            for key in [key for key in changes if key.partition(".")[0] in document]:
                table, dot, option = key.partition(".")
                if dot and table not in changes:
                    value = changes.pop(key)
                    value = (
                        Path(value).absolute()
                        if option == "file" and isinstance(value, str | os.PathLike)
                        else value
                    )
                    document = _nest(specs, {key: value}, document)
            kept = {
                key: value
                for key, value in document.items()
                if key not in changes or not isinstance(specs.get(key), Table)
            }
            given, loaded = expand_tables(specs, kept, path.parent, changes)
            for key, value in given.items():
                _read_parameter(model, specs, default, key, value)
    else:
        raise unknown("scenario", scenario, scenarios)
    changes, more = expand_tables(specs, _nest(specs, changes, {}), Path())
    preset = {**default, **scenarios[name]}
    traces = _traces(model, [take_traces(preset, Path()), *sections]) if takes_traces else {}
    if traces:
        stated = "horizon" in given | changes
        horizon = _read_parameter(
            model, specs, default, "horizon", (preset | given | changes)["horizon"]
        )
        changes["horizon"] = fitting_horizon(
            traces, horizon, stated or scenarios[name].get(NOISE) is not None
        )
        doubt_streams(traces, changes["horizon"])
    given, loaded = given | changes, loaded | more
    join_tables(specs, given, loaded, preset)
    from_files = {name for name, table in loaded.items() if table.sources}
    given = model.derive_parameters(given, from_files, preset)
    values = {k: _read_parameter(model, specs, default, k, v) for k, v in (preset | given).items()}
    if section:
        mixed, checks = open_set(model, section, folder)
    ranges: dict[str, Any] = {
        key: value
        for key, value in values.items()
        if isinstance(value, Distribution) and _is_single(model, key, specs[key])
    }
    for end in (min, max) if ranges else (max,):  # a list or a table must fit both
        values |= {key: end(spread.magnitudes) for key, spread in ranges.items()}
        if section:
            own_sizes = [
                _sizes(model, specs, values | {INSTANCE_SET: g}, given) for g in mixed.groups
            ]
            values[INSTANCE_SET] = max(
                mixed.groups, key=lambda g: sum(a[0].size for a in g.values())
            )
        sizes = _sizes(model, specs, values, given)
    size = 0
    for key, field in [*model.fields.items(), *specs.items()]:
        if isinstance(field, Field):
            count = math.prod(sizes.get(axis, 1) for axis in field.axes)
            at_most(f"the size of {key} ({' x '.join(field.axes)})", count, INSTANCE_VALUES)
            size += count
    for key in given:
        _doubt(model, key, specs[key], ranges.get(key, values[key]))
    if section:
        given[INSTANCE_SET] = as_plain_data(mixed)
        ranges |= {INSTANCE_SET: mixed._replace(sizes=own_sizes)} if len(mixed.groups) > 1 else {}
    if traces:
        values[NOISE] = traces
        given[NOISE] = {key: {"values": own.tolist()} for key, own in traces.items()}
    built = Scenario(name, given, values, specs, sizes, ranges=ranges)
    if section:
        check_set(model, built, mixed, checks)
    else:
        usual = {
            key: _read_parameter(model, specs, default, key, preset[key])
            for key in given
            if key in specs
        }
        for key, reason in idle_parameters(model, built, usual, size).items():
            warn(f"{key} has no effect here: {reason}")
    return built


def _traces(model: Any, layers: list[dict[str, dict[str, object]]]) -> dict[str, Array]:
    """A later layer changes a trace's column or options, or else replaces the trace."""
    sections: dict[str, dict[str, Any]] = {}
    for name, section in (pair for layer in layers for pair in layer.items()):
        sections[name] = (
            sections.get(name, {}) | section if not section.keys() & {"file", "values"} else section
        )
    return open_traces(model.noise_type, sections)


def usual_value(model: Model[Data], name: str) -> float | None:
    """The size of a parameter in the first of the problem's presets that gives it."""
    values = (preset[name] for preset in model.presets.values() if preset.get(name) is not None)
    value, spec = next(values, None), parameter_specs(model).get(name)
    if value is None or not isinstance(spec, Field) or not spec.unit:
        return None
    return float(np.mean(read_distribution(value, spec).magnitudes)) or None


def _doubt(model: Model[Data], name: str, spec: Field | Table, value: Any) -> None:
    if isinstance(spec, Table):
        for key in (key for key in value or () if key not in (*spec.times, *METRES)):
            doubt(f"{name} {key}", spec.columns[key].unit, value[key], usual_value(model, key))
    elif value is not None and spec.unit:
        values = value.magnitudes if isinstance(value, Distribution) else (value,)
        doubt(name, spec.unit, np.array(values, np.float64), usual_value(model, name))


def _take_heading(
    document: dict[str, object], family: tuple[str, ...], scenarios: Scenarios
) -> str:
    """Check and remove a file's format and problem. Returns the scenario that it starts from."""
    check_format(document.pop("format", FORMAT), FORMAT)
    if (named := tidy_name(document.pop("problem", family[0]))) not in family:
        raise InputError(f"problem: the file is for {brief(named)}, not '{family[0]}'")
    base = tidy_name(document.pop("base", next(iter(scenarios))))
    if not isinstance(base, str) or base not in scenarios:
        raise unknown("base scenario", base, scenarios)
    return base


def _nest(specs: Specs, flat: Mapping[str, object], onto: Mapping[str, object]) -> dict[str, Any]:
    """Add parameters to others. One such as `sites.within` goes into its table's section."""
    nested = {**onto, **{key: value for key, value in flat.items() if "." not in key}}
    for key in (key for key in flat if "." in key):
        table, _, option = key.partition(".")
        if not isinstance(specs.get(table), Table):
            tables = [name for name, spec in specs.items() if isinstance(spec, Table)]
            raise unknown("table", table, tables)
        with within(table):
            nested[table] = as_section(nested.get(table, {})) | {option: flat[key]}
    return nested


def _read_parameter(
    model: Model[Data], specs: Specs, default: Mapping[str, object], name: str, value: object
) -> Any:
    if name not in specs:
        raise unknown(f"{model.name} parameter", name, [*specs, INSTANCE_SET])
    spec = specs[name]
    with within(name):
        if is_none(value):
            if default[name] is not None:
                raise InputError("it needs a value")
            return None
        if isinstance(spec, Table):
            return read_columns(spec, value)
        if _is_single(model, name, spec):
            return read_range(value, spec) or spec.read(value)
        return read_distribution(value, spec)


def _is_single(model: Model[Data], name: str, spec: Field | Table) -> bool:
    """Whether a generator reads a parameter as one number for its whole batch."""
    if not isinstance(spec, Field) or (spec.axes and not spec.choices):
        return False
    return bool(spec.whole or spec.choices or name not in model.fields)


def _sizes(
    model: Model[Data], specs: Specs, values: dict[str, Any], given: dict[str, Any]
) -> dict[str, int]:
    """The length of each axis. Lists and tables set it, and must agree with a stated size."""
    axes = {axis for field in model.fields.values() for axis in field.axes}
    source = {axis: axis for axis in axes if axis in given}
    for name, array in values.get(INSTANCE_SET, {}).items():
        for axis, length in zip(member_fields(model)[name].axes, array.shape[1:], strict=True):
            if axis in source and values[axis] != length:
                raise InputError(
                    f"{INSTANCE_SET}: its {name} has {length} entries, but {source[axis]} "
                    f"sets {axis} to {values[axis]}"
                )
            values[axis], source[axis] = length, INSTANCE_SET
    parameters = (name for name in values if name in specs)
    tables_first = sorted(parameters, key=lambda name: not isinstance(specs[name], Table))
    for name in tables_first:
        spec, value, advice = specs[name], values[name], ""
        if isinstance(spec, Table) and value is not None:
            axis, length = spec.axis, length_of(spec, value)
            if "latitude" in value:
                advice = f"; select a district with {name}.around=[LAT,LON] and {name}.within=3km"
        elif isinstance(spec, Field) and spec.axes and isinstance(given.get(name), list | tuple):
            axis, length = spec.axes[-1], len(value.values)
        else:
            continue
        if axis in source and values[axis] != length:
            raise InputError(
                f"{name}: it has {length} entries, but {source[axis]} sets {axis} to {values[axis]}"
            )
        source.setdefault(axis, name)
        if isinstance(size := specs.get(axis), Field) and length > size.high:
            raise InputError(
                f"{name}: the number of {axis} is {length:,}, past the limit of "
                f"{size.high:,}{advice}"
            )
        values[axis] = length
    return model.derive_sizes({axis: values[axis] for axis in axes if axis in values})
