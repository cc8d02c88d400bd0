"""A folder of tables, one for each user, as one table."""

import statistics
from collections.abc import Callable
from pathlib import Path

from mec_gym.errors import InputError, warn, within
from mec_gym.files.columns import ID
from mec_gym.files.grid import Grid
from mec_gym.schema.limits import SET_FILES, TABLE_ROWS, at_most


def stacked(folder: Path, read: Callable[[Path], Grid], ids: str | None) -> Grid:
    """The rows of all files. If they name no user, the column `ids` is added: the name of the file,
    or of the folder in `folder` that holds it."""
    paths = []
    for path in folder.rglob("*"):
        if path.is_file() and not any(p.startswith(".") for p in path.relative_to(folder).parts):
            paths.append(path)
            at_most("the number of files", len(paths), SET_FILES)
    if not paths:
        raise InputError("the folder holds no file")
    suffix, grids, rows = statistics.mode(path.suffix for path in sorted(paths)), {}, 0
    for path in sorted(path for path in paths if path.suffix == suffix):
        with within(path.relative_to(folder)):
            grids[path.relative_to(folder)] = grid = read(path)
        at_most("the number of rows", rows := rows + len(grid.rows), TABLE_ROWS)
    titles = statistics.mode(tuple(grid.header.titles) for grid in grids.values())
    first = next(grid for grid in grids.values() if tuple(grid.header.titles) == titles)
    alike = {p: g for p, g in grids.items() if (g.keys, g.units) == (first.keys, first.units)}
    if others := [str(p.relative_to(folder)) for p in paths if p.relative_to(folder) not in alike]:
        warn(f"left out {len(others):,} files of another layout: {', '.join(sorted(others)[:10])}")
    if not all(grid.lines or not grid.rows for grid in alike.values()):
        return first  # it shows none of the columns, as the reader will say
    lines = [f"{line} of {path}" for path, grid in alike.items() for line in grid.lines]
    if ids is None or any(map(ID.fullmatch, first.keys)):
        return first._replace(lines=lines, rows=[row for g in alike.values() for row in g.rows])
    names = {p: p.parts[0] if p.parts[1:] else Path(p.name.removesuffix(".gz")).stem for p in alike}
    return Grid(
        first.header._replace(titles=[*titles, ids]),
        [*first.keys, ids],
        [*first.units, ""],
        lines,
        [[*row[: len(titles)], names[p]] for p, grid in alike.items() for row in grid.rows],
    )
