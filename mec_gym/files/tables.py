"""The one reader of tables: which column gives which quantity, and its values in SI units."""

import contextlib
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mec_gym.errors import InputError, brief, warn, within
from mec_gym.files.cells import Faults, read_fields
from mec_gym.files.columns import CLOCK, ID, match_columns
from mec_gym.files.grid import Grid, letters_of, preamble_of, read_grid, split_title
from mec_gym.files.moments import Series, in_order_of_time, join_dates
from mec_gym.files.names import doubt_spellings, name_of
from mec_gym.files.sources import Source, open_source
from mec_gym.files.stacks import stacked
from mec_gym.files.summaries import check_values
from mec_gym.files.times import (
    is_dated,
    window,
)
from mec_gym.kernels.arrays import Array
from mec_gym.schema.fields import Field
from mec_gym.schema.limits import TABLE_ROWS

_FLAGS = {"true": True, "false": False}


class Options(NamedTuple):
    """How to read a table. `start` and `end` are those of a window in time."""

    header: bool | None = None
    sheet: str | None = None
    skip_invalid: bool = False
    start: object = None
    end: object = None
    skip_lines: int = 0


def take_options(section: dict[str, Any], names: Collection[str]) -> Options:
    """Remove these options from a table's section."""
    given = {name: section.pop(name) for name in names if name in section}
    for name in given.keys() & {"header", "skip_invalid"}:
        if (flag := _FLAGS.get(str(given[name]).strip().lower())) is None:
            raise InputError(f"{name}: give true or false, not {brief(given[name])}")
        given[name] = flag
    if "sheet" in given:
        given["sheet"] = str(given["sheet"])
    if "skip_lines" in given:
        with within("skip_lines"):
            given["skip_lines"] = Field(low=0, high=TABLE_ROWS, whole=True).read(
                given["skip_lines"]
            )
    return Options(**given)


class Loaded(NamedTuple):
    """A table's values, and what a user should be told about them."""

    columns: dict[str, list[float]]
    sources: dict[str, str]  # the title or the product that gave each
    ignored: list[str]
    remarks: list[str]
    names: list[str] | None = None
    """Those that the numbers in the column of whole numbers stand for, if it held names."""
    origin_s: float | None = None
    """The Unix time that its times count from, if they were dates."""
    labels: Mapping[str, list[str]] = {}
    """If each row is one user: the columns that could name them, by title."""
    slots: Array | None = None
    """In a series: which of its moments were read, and were not left out as invalid."""
    moments_s: Array | None = None
    """And the Unix times of them all, if it has dates."""


def read_table(
    source: object,
    fields: Mapping[str, Field],
    needed: Collection[str] = (),
    *,
    extras: Collection[str] = (),
    either: Sequence[Collection[str]] = (),
    mapping: Mapping[str, str] | None = None,
    times: Collection[str] = (),
    ids: str | None = None,
    most_rows: int = TABLE_ROWS,
    entity: str | None = None,
    series: bool = False,
    options: Options = Options(),  # noqa: B008, since it cannot change
) -> Loaded:
    """The columns of a file or a data frame that give these fields.

    A column gives the field of its name, unless `mapping` names another, or a product such as
    "Tokens * 200 B". Without a mapping, a title that resembles a field other than the `extras` is
    refused as misspelt. Of the groups of fields in `either`, one is read. Columns of `times` may
    hold dates or Unix times, and the column `ids` holds names even if they are numbers. `entity`
    names what each row is one of, if no two rows may describe the same. The rows of a `series` are
    one for each moment.
    """
    mapping = mapping or {}
    with within(source if isinstance(source, Path) else "the data frame"), _advice(source, options):
        factors = (part for text in mapping.values() for part in (text, *text.split("*")))
        asked = [name.strip() for name in (*fields, *factors)]
        wanted = {split_title(name)[0] for name in asked} | {*map(letters_of, asked)} - {""}
        if ids is not None and isinstance(source, Path) and source.is_dir():
            opened = Source("")
            grid = stacked(
                source,
                lambda path: open_grid(path, wanted, most_rows, options)[0],
                None if ids in mapping else ids,
            )
        else:
            grid, opened = open_grid(source, wanted, most_rows, options, series)
        joined = join_dates(grid) if times or series else {}
        hidden = [key if k not in joined.values() else "" for k, key in enumerate(grid.keys)]
        if any(CLOCK.fullmatch(grid.keys[k]) for k in joined):  # one of the two is the guess
            grid = grid._replace(
                keys=[a if a in wanted else b for a, b in zip(grid.keys, hidden, strict=True)]
            )
        guessed = {ids: ID} | dict.fromkeys(times, CLOCK) if ids else {}
        try:
            recipes = match_columns(
                grid,
                fields,
                needed,
                mapping,
                extras=extras,
                either=either,
                guessed=guessed,
                header=options.header,
            )
        except InputError as error:  # the columns may be on another sheet
            raise InputError("; ".join([str(error), *opened.remarks])) from None
        used = {k for recipe in recipes.values() for k in recipe.columns}
        faults, remarks = Faults(grid, options.skip_invalid), list(opened.remarks)
        columns, clocks = read_fields(grid, recipes, fields, times, ids, faults)
        kept, origin_s, names = ~faults.bad, None, None
        for k, date in joined.items():
            if used & {k, date}:
                used |= {k, date}
                remarks.append(
                    f"'{grid.header.titles[k]}' has its dates from '{grid.header.titles[date]}'"
                )
        if faults.first:
            warn(
                f"left out {faults.bad.sum():,} of {len(kept):,} rows as invalid, such as "
                f"{faults.first}"
            )
        start = opened.start_s if options.start is None else options.start
        for name, clock in clocks.items():
            columns[name], kept, origin_s, said = window(
                name, columns[name], kept, clock, start, options.end
            )
            remarks += said
        ordered = in_order_of_time(grid, used) if series else Series(np.arange(len(kept)))
        rows, remarks = ordered.order[kept[ordered.order]], [*remarks, *ordered.remarks]
        columns = {name: values[rows] for name, values in columns.items()}
        for name in [name for name, values in columns.items() if values.dtype == object]:
            numbers = {cell: k for k, cell in enumerate(dict.fromkeys(columns[name]))}
            columns[name], names = (
                np.array([numbers[cell] for cell in columns[name]]),
                list(numbers),
            )
            remarks.append(f"the {len(numbers):,} names in {name} are numbered as they appear")
            doubt_spellings(numbers)
        if series or not kept.all():
            grid = grid._replace(
                lines=[grid.lines[k] for k in rows], rows=[grid.rows[k] for k in rows]
            )
        if entity is not None:
            _doubt_rows(grid, used, entity)
        label = next((k for k in range(len(grid.keys)) if k not in used), None)
        # In a trace, a late row is often as large as the sum of some early ones.
        if not (times or series) or (label is not None and grid.rows[-1][label] == ""):
            check_values(grid.lines, None if label is None else grid.cells(label), columns)
    ignored = [title for k, title in enumerate(grid.header.titles) if title and k not in used]
    sources = {
        name: recipe.text if grid.header.line else f"column {recipe.text}"
        for name, recipe in recipes.items()
    }
    plain = {name: values.astype(fields[name].dtype).tolist() for name, values in columns.items()}
    labels = {
        grid.header.titles[k]: list(map(name_of, grid.cells(k)))
        for k, key in enumerate(grid.keys)
        if entity == "users" and k not in used and ID.fullmatch(key)
    }
    slots = kept[ordered.order] if series else None
    return Loaded(plain, sources, ignored, remarks, names, origin_s, labels, slots, ordered.seconds)


def open_grid(
    source: object, wanted: Collection[str], most_rows: int, options: Options, series: bool = False
) -> tuple[Grid, Source]:
    """The cells of a file or a data frame."""
    opened = open_source(source, options.sheet)
    if skipped := options.skip_lines:  # comments in their place keep the others' numbers
        *_, rest = lines = opened.text.split("\n", skipped)
        if len(lines) <= skipped or not rest.strip():
            raise InputError(f"skip_lines: nothing follows the first {skipped:,} lines")
        opened = opened._replace(text="#\n" * skipped + rest)
    return read_grid(opened, wanted, most_rows, options.header is not False, series), opened


@contextlib.contextmanager
def _advice(source: object, options: Options) -> Iterator[None]:
    """Let a refusal name `skip_lines`, if lines above the table may be its cause."""
    try:
        yield
    except InputError as error:
        lines = 0
        with contextlib.suppress(InputError):
            if isinstance(source, Path) and source.is_file() and not options.skip_lines:
                lines = preamble_of(open_source(source, options.sheet).text)
        row = re.match(r"row (\d+)", str(error))
        if lines and (int(row[1]) <= lines + 1 if row else "column" in str(error)):
            raise InputError(
                f"{error}. If the first {lines} lines are no part of the table, set "
                f"skip_lines = {lines}"
            ) from None
        raise


def _doubt_rows(grid: Grid, used: set[int], entity: str) -> None:
    """Warn if the rows look like a log of a few users' moves, and not like one for each."""
    ids, clocks = [], []
    for k, (key, title) in enumerate(zip(grid.keys, grid.header.titles, strict=True)):
        cells = list(filter(None, grid.cells(k))) if k not in used else []
        if ID.fullmatch(key) and len(set(cells)) < len(cells):
            ids.append(f"'{title}' repeats its values")
        elif len(set(cells)) > 1 and (CLOCK.fullmatch(key) or is_dated(cells)):
            clocks.append(f"'{title}' holds times")
    # Lists of sites often have a date of building, or a row for each sector of a mast.
    if (ids and clocks) if entity == "servers" else (ids or clocks):
        warn(
            f"column {' and '.join(ids + clocks)}, but each of the {len(grid.rows):,} rows counts "
            f"as one of the {entity}. If the table records movement, keep one row for each, or "
            "give it to `online` as routes"
        )
