"""Reading stored results."""

import csv
import io
import os
from pathlib import Path
from typing import Any

import numpy as np

import mec_gym
from mec_experiments.evaluation.request import as_number
from mec_experiments.evaluation.results import (
    FILE_NAME,
    FORMAT,
    POINTS,
    STORED,
    Results,
    Study,
    plain_name,
)
from mec_experiments.tables.rows import Row
from mec_gym.errors import InputError, within
from mec_gym.files.documents import check_format, check_keys, read_document
from mec_gym.files.outputs import settle
from mec_gym.files.text import read_text
from mec_gym.schema.limits import DOCUMENT_BYTES


def _load_study(folder: Path, document: dict[str, object]) -> Study:
    names = ("parameter", "values", POINTS)
    check_keys(document, ["format", "version", *names], names)
    parameter, values, points = (document[name] for name in names)
    if not (
        isinstance(values, list) and isinstance(points, list) and 0 < len(values) == len(points)
    ):
        raise InputError("a study needs one point for each value")
    files = (folder / POINTS / plain_name(str(point)) / FILE_NAME for point in points)
    return Study(str(parameter), values, [_load_one(file, read_document(file)) for file in files])


def _study_of_format_1(folder: Path) -> dict[str, Any]:
    """Such a study has no file of its own, but its table lists the values."""
    lines = list(csv.DictReader(io.StringIO(read_text(folder / "table.csv", DOCUMENT_BYTES))))
    if not lines or not {"parameter", "value"} <= lines[0].keys():
        raise InputError("table.csv is not that of a study")
    parameter = lines[0]["parameter"]
    texts = list(dict.fromkeys(str(line["value"]).removeprefix("'") for line in lines))
    points = [plain_name(f"{k}-{parameter}-{text}") for k, text in enumerate(texts)]
    return {"parameter": parameter, "values": list(map(as_number, texts)), POINTS: points}


def load_results(path: str | os.PathLike[str]) -> Any:
    """Read stored results.

    Args:
        path: A `results.json`, or the folder of a report.

    Returns:
        The `Results`, or the `Study` if a parameter was varied.
    """
    file = Path(path) / FILE_NAME if Path(path).is_dir() else Path(path)
    settle(file.parent)
    if not file.exists() and (file.parent / POINTS).is_dir() and file.name == FILE_NAME:
        with within(file.parent):
            return _load_study(file.parent, _study_of_format_1(file.parent))
    if not file.exists() and Path(path).is_dir():
        inner = [*Path(path).glob(f"*/{FILE_NAME}"), *Path(path).glob(f"cells/*/{FILE_NAME}")]
        if inner:
            raise InputError(
                f"{path}: it holds several results; name one, such as {min(inner).parent}"
            )
    document = read_document(file)
    if POINTS not in document:
        return _load_one(file, document)
    with within(file):
        check_format(document.get("format"), FORMAT)
        return _load_study(file.parent, document)


def _load_one(file: Path, document: dict[str, Any]) -> Results:
    with within(file):
        check_format(document.get("format"), FORMAT)
        check_keys(document, ["format", "version", *STORED], STORED)
        mec_gym.get_problem(document["problem"])
        try:
            offset, rows = (
                np.array(document["offset"], np.float64),
                list(map(Row.from_document, document["rows"])),
            )
        except (TypeError, ValueError, AttributeError) as error:
            raise InputError(f"rows: the results are damaged ({error})") from None
        if not rows or any(row.objective.shape[1:] != offset.shape for row in rows):
            raise InputError("rows: every row needs one objective for each instance")
        results = Results(
            document["problem"],
            document["scenario"],
            document["overrides"],
            str(document["source"]),
            offset,
            rows,
        )
        results.check_references()
        return results
