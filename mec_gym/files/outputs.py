"""The one way to write an output folder: try it, lock it, and replace the old result only when the
new one is whole.

A new result is written into a hidden folder. Renaming that folder marks it as whole. Only then do
the old files go and the new ones move into their place, so the two are never mixed. If a kill comes
during those moves, whatever opens the folder next finishes them.
"""

import contextlib
import os
import shutil
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Self

import filelock

from mec_gym.errors import InputError, within
from mec_gym.files.atomic import write_json
from mec_gym.files.documents import check_format, read_document

FORMAT = 1
"""Of a list of files."""
_LOCK, _NEW, _WHOLE = ".mec-gym.lock", ".mec-gym.new", ".mec-gym.whole"
_TO_REMOVE = ".mec-gym.remove.json"
_WAIT_S = 30


def claim_folder(path: str | os.PathLike[str], overwrite: bool) -> Path:
    """A folder for output. One that holds anything is refused unless `overwrite` is set."""
    folder = Path(path)
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder}: this is a file; name a folder")
    entries = folder.iterdir() if folder.is_dir() else ()
    if not overwrite and any(entry.name not in (_LOCK, _NEW) for entry in entries):
        raise InputError(
            f"{folder}: the folder is not empty; name another, or pass --overwrite (in Python, "
            "overwrite=True)"
        )
    return folder


class OutputFolder:
    """A folder that this process alone may write, while it is entered. Enter it before the work
    begins, so that a folder which cannot be written wastes none."""

    def __init__(self, path: str | os.PathLike[str], overwrite: bool) -> None:
        self.path, self._overwrite = Path(path), overwrite

    def __enter__(self) -> Self:
        claim_folder(self.path, True)
        with contextlib.ExitStack() as undo:
            for made in reversed([p for p in (self.path, *self.path.parents) if not p.exists()]):
                undo.callback(_remove_if_empty, made)
            try:
                self.path.mkdir(parents=True, exist_ok=True)
                undo.enter_context(_locked(self.path, 0))
            except OSError as error:
                raise InputError(f"{self.path}: it cannot be written ({error.strerror})") from None
            _move_into_place(self.path)
            claim_folder(self.path, self._overwrite)
            self._undo = undo.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._undo.close()

    def replacement(
        self, kind: str = "", old: Iterable[Path] = ()
    ) -> contextlib.AbstractContextManager[Path]:
        """`replacement` in this folder."""
        return replacement(self.path, kind, old)


@contextlib.contextmanager
def _locked(folder: Path, wait_s: float) -> Iterator[None]:
    path = folder / _LOCK
    path.open("ab").close()  # on Windows, a lock that cannot be written looks like one that is held
    lock = filelock.FileLock(path)
    try:
        lock.acquire(timeout=wait_s)
    except filelock.Timeout:
        raise InputError(
            f"{folder}: another command is writing this folder; wait for it, or name another"
        ) from None
    except NotImplementedError:  # a file system without locks
        pass
    try:
        yield
    finally:
        with contextlib.suppress(OSError):  # first, so that nobody locks a file that is about to go
            path.unlink()
        lock.release()


def _remove_if_empty(folder: Path) -> None:
    with contextlib.suppress(OSError):
        folder.rmdir()


@contextlib.contextmanager
def replacement(folder: Path, kind: str = "", old: Iterable[Path] = ()) -> Iterator[Path]:
    """Gives an empty folder for a new result, which then takes the old one's place. Other files
    stay.

    Args:
        folder: One that the caller holds.
        kind: Of the result, such as "report". If it is given, the folder keeps a list of the
            result's files, by which the next one of that kind knows what to remove.
        old: The files of the old result, where there is no such list.
    """
    _move_into_place(folder)
    new, listed = folder / _NEW, f".mec-gym.{kind}.json"
    shutil.rmtree(new, ignore_errors=True)
    try:
        new.mkdir(parents=True)
        yield new
        files = _files_in(new)
        for name in files:
            places = [folder / parent for parent in Path(name).parents]
            if (folder / name).is_dir() or any(place.is_file() for place in places):
                raise InputError(f"{folder / name}: something else is in the way of this file")
        if kind and (folder / listed).is_file():
            old = _read_list(folder / listed, folder)
        _write_list(new / _TO_REMOVE, [path.relative_to(folder).as_posix() for path in old])
        if kind:
            _write_list(new / listed, files)
        new.replace(folder / _WHOLE)
        _move_into_place(folder)
    finally:
        _move_into_place(folder)  # after an interrupt in the midst of the moves
        shutil.rmtree(new, ignore_errors=True)


def settle(folder: Path) -> None:
    """Before a folder is read: finish a replacement that a kill has cut short."""
    if (folder / _WHOLE).is_dir():
        with _locked(folder, _WAIT_S):
            _move_into_place(folder)


def _files_in(folder: Path) -> list[str]:
    return sorted(p.relative_to(folder).as_posix() for p in folder.rglob("*") if p.is_file())


def _write_list(path: Path, files: list[str]) -> None:
    write_json(path, {"format": FORMAT, "files": files})


def _read_list(path: Path, folder: Path) -> list[Path]:
    document = read_document(path)
    with within(path):
        check_format(document.get("format"), FORMAT)
        names = document.get("files")
        if not isinstance(names, list) or not all(isinstance(name, str) for name in names):
            raise InputError("files: give a list of names")
        if any(Path(name).anchor or ".." in Path(name).parts for name in names):
            raise InputError("files: one lies outside the folder")
    return [folder / name for name in names]


def _move_into_place(folder: Path) -> None:
    """Each step may be done again, so this goes on wherever it was stopped."""
    if not (whole := folder / _WHOLE).is_dir():
        return
    if (whole / _TO_REMOVE).is_file():
        for path in _read_list(whole / _TO_REMOVE, folder):
            if path.is_file():
                path.unlink()
            for parent in path.relative_to(folder).parents[:-1]:
                _remove_if_empty(folder / parent)
        (whole / _TO_REMOVE).unlink()
    for name in _files_in(whole):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (whole / name).replace(folder / name)
    shutil.rmtree(whole)
