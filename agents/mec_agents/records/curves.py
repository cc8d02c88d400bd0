"""The learning curve of an outside learner, with the instances and baselines of its points."""

import dataclasses
import math
import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from mec_gym.errors import InputError, within
from mec_gym.files.atomic import plain
from mec_gym.files.documents import check_format, check_keys, read_document

FORMAT = 1
FILE_NAME = "curve.json"
ATTRIBUTE = "validation_curve"
"""Of an SB3 model. It holds plain data, which SB3 saves in the model's zip as JSON."""

Point = dict[str, float]


@dataclass(frozen=True)
class Curve:
    """The results of one run on a fixed set of validation instances."""

    problem: str
    scenario: str
    """With `overrides` and `count`, it draws the instances again. Empty if they were given."""
    overrides: dict[str, Any]
    count: int
    digest: str
    """Of the instances."""
    baselines: dict[str, float]
    """The mean objective of some solvers on them."""
    proven: bool
    """Whether the reference among those is proven optimal on every instance."""
    wrappers: str = ""
    """Those that the learner was trained under, if they may change observations or actions."""
    points: list[Point] = field(default_factory=list)

    def as_document(self) -> dict[str, object]:
        """The content of its file."""
        return plain({"format": FORMAT} | dataclasses.asdict(self))

    @staticmethod
    def from_document(document: Mapping[str, Any]) -> "Curve":
        """The curve that a file holds, checked."""
        kinds = {own.name: own.type for own in dataclasses.fields(Curve)}
        check_format(document.get("format"), FORMAT)
        check_keys(document, ["format", *kinds], kinds)
        for name, kind in kinds.items():
            if not isinstance(document[name], getattr(kind, "__origin__", kind)):  # type: ignore[arg-type]
                raise InputError(f"{name}: the value is of the wrong kind")
        curve = Curve(**{name: document[name] for name in kinds})
        points = [_numbers("points", point) for point in curve.points]
        if not all(point.keys() >= {"steps", "objective"} for point in points):
            raise InputError("points: each needs its steps and its objective")
        baselines = _numbers("baselines", curve.baselines)
        return dataclasses.replace(curve, points=points, baselines=baselines)


def _numbers(name: str, table: object) -> dict[str, float]:
    if not isinstance(table, dict) or not all(
        isinstance(value, int | float | None) for value in table.values()
    ):
        raise InputError(f"{name}: give numbers by name")
    return {key: math.nan if value is None else value for key, value in table.items()}


def curve_of(model: object) -> Curve | None:
    """The curve that `ValidationCallback` has left on an SB3 model."""
    document = getattr(model, ATTRIBUTE, None)
    return Curve.from_document(document) if isinstance(document, dict) else None


def load_curve(path: str | os.PathLike[str]) -> Curve:
    """The curve in a file, or in the folder that a `Validation` wrote."""
    file = Path(path) / FILE_NAME if Path(path).is_dir() else Path(path)
    document = read_document(file)
    with within(file):
        return Curve.from_document(document)
