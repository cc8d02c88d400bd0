"""The files that a path, a folder or a list stands for."""

import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

from mec_gym.errors import InputError, notice
from mec_gym.files.documents import SUFFIXES
from mec_gym.schema.limits import NESTING, SET_FILES, at_most


def sources_in(source: object, reads: Callable[[Path], bool], folder: Path = Path()) -> list[Any]:
    """The files and objects that a source stands for. A folder's files are in natural order: g2
    before g10. One that holds none stands for the folders in it."""
    if isinstance(source, list | tuple):
        if not source:
            raise InputError("the list of sources is empty")
        return [one for item in source for one in sources_in(item, reads, folder)]
    if not isinstance(source, str | os.PathLike):
        return [source]
    path = folder / source
    if not path.is_dir():
        return [path]
    files: list[Path] = []
    others: list[str] = []
    visited: set[Path] = set()

    def visit(place: Path, depth: int) -> None:
        at_most(f"the depth of the folders in {path}", depth, NESTING)
        visited.add(place.resolve())
        entries = sorted((e for e in place.iterdir() if not e.name.startswith(".")), key=_natural)
        at_most(
            f"the number of files in {path}",
            len(entries) + len(files) + len(others) + len(visited) - 1,
            SET_FILES,
        )
        own = {e for e in entries if e.is_file() and (e.suffix.lower() in SUFFIXES or reads(e))}
        for entry in entries:
            if entry in own:
                files.append(entry)
            elif not own and entry.is_dir() and entry.resolve() not in visited:
                visit(entry, depth + 1)
            else:
                others.append(str(entry.relative_to(path)))

    visit(path, 0)
    if not files:
        raise InputError(f"{path}: the folder holds no file of instances")
    if others:
        notice(
            f"{path}: left out {', '.join(others[:10])}{' and more' if len(others) > 10 else ''}."
        )
    return files


def _natural(path: Path) -> str:
    return re.sub(r"\d+", lambda number: number[0].zfill(30), path.name)
