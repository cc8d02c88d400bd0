"""Writing a file whole or not at all."""

import csv
import io
import itertools
import json
import math
import os
import uuid
from collections.abc import Container, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from mec_gym.errors import within
from mec_gym.files.documents import check_values
from mec_gym.schema.limits import DOCUMENT_BYTES, at_most


def write_file(path: str | os.PathLike[str], content: str | bytes) -> None:
    """Write beside `path`, then rename: a crash or a full disk leaves the old file whole."""
    path = Path(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.partial")
    try:
        with partial.open("wb") as file:
            file.write(content.encode() if isinstance(content, str) else content)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from error
    finally:
        partial.unlink(missing_ok=True)


def plain(value: object) -> Any:
    """A tree of arrays and numbers as JSON can hold it. NaN and infinities become `None`."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def write_json(path: str | os.PathLike[str], document: dict[str, object]) -> None:
    """Write strict JSON with one line for each top-level key, unless it could not be read again."""
    lines = (f"  {json.dumps(k)}: {json.dumps(v, allow_nan=False)}" for k, v in document.items())
    text = "{\n" + ",\n".join(lines) + "\n}\n"
    with within(f"{path} is not written, since it could not be read again"):
        check_values(text)
        at_most("its size in bytes", len(text), DOCUMENT_BYTES)
    write_file(path, text)


def write_csv(
    path: str | os.PathLike[str], columns: Sequence[str], rows: Iterable[Sequence[object]]
) -> None:
    """Write a table. NaN is an empty cell, and text that a spreadsheet would run gets a leading
    '."""

    def cell(value: object) -> object:
        if isinstance(value, str):
            return f"'{value}" if value.lstrip().startswith(("=", "+", "-", "@")) else value
        return "" if value != value else value

    text = io.StringIO()
    csv.writer(text).writerows(map(cell, row) for row in itertools.chain([columns], rows))
    write_file(path, text.getvalue())


def write_log(
    path: str | os.PathLike[str],
    axes: Sequence[str],
    columns: Mapping[str, Any],
    whole: Container[str] = (),
) -> None:
    """Write arrays of one shape as a table, with a row for each entry that is not padding in the
    first. `axes` names the columns that say which entry it is."""
    entries = np.nonzero(~np.isnan(next(iter(columns.values()))))
    values = (v[entries].astype(int if name in whole else float) for name, v in columns.items())
    write_csv(path, [*axes, *columns], zip(*(v.tolist() for v in (*entries, *values)), strict=True))
