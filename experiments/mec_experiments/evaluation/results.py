"""The results of a comparison, and their file."""

import json
import os
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import mec_gym
from mec_experiments.tables.rows import Row as Row
from mec_experiments.tables.scores import Scores
from mec_experiments.tables.summary import main_table, metric_tables, study_table
from mec_experiments.tables.table import Table
from mec_gym.core.solver import Solution
from mec_gym.errors import unknown
from mec_gym.files.atomic import plain, write_json
from mec_gym.kernels.arrays import NamedArrays
from mec_gym.markup import html_table
from mec_gym.schema.instances import Instances

FORMAT = 3
"""Format 2 adds each row's `ran` and the file of a study, and format 3 each row's `validations`."""
FILE_NAME = "results.json"


@dataclass(frozen=True)
class Results(Scores):
    """What `compare` found: a row for each solver and policy, on the same instances.

    Attributes:
        problem: The problem's name.
        scenario: The scenario's.
        overrides: The parameters that differ from the scenario's.
        source: The name of the benchmark set, or the seed of the instances.
        offset: Of shape (instances,): the part of each objective that no decision changes, and that
            gaps leave out.
        rows: The expert's comes first. A row has a `name`, an `objective` of shape (seeds,
            instances) in the problem's unit, and the `seconds` of processor time for an instance.
        instances: The instances, unless they are very many or the results come from a file.
        solutions: Likewise, each row's `Solution` by name.
    """

    instances: Instances[NamedArrays] | None = None
    solutions: dict[str, Solution] = field(default_factory=dict)

    def __repr__(self) -> str:
        names = ", ".join(row.name for row in self.rows)
        return f"<Results on {len(self.offset)} {self.problem} instances: {names}>"

    def __str__(self) -> str:
        return main_table(self).text()

    def _repr_html_(self) -> str:
        return _as_html(main_table(self))

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "task"}

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the file that `load_results` reads.

        Args:
            path: A JSON file.
        """
        document = {name: getattr(self, name) for name in STORED} | {
            "rows": [r.as_document() for r in self.rows]
        }
        write_json(path, plain({"format": FORMAT, "version": mec_gym.__version__} | document))


@dataclass(frozen=True)
class Study:
    """What `compare` found at each value of one parameter. `study[10]` gives the `Results` at 10.

    Attributes:
        parameter: Its name.
        values: Its values.
        results: The `Results` for each.
    """

    parameter: str
    values: list[Any]
    results: list[Results]

    def _table(self) -> Table:
        return study_table(self.parameter, self.values, self.results)

    def __str__(self) -> str:
        return self._table().text()

    def _repr_html_(self) -> str:
        return _as_html(self._table())

    def __getitem__(self, value: object) -> Results:
        names = [str(own) for own in self.values]
        if str(value) not in names:
            raise unknown(f"value of {self.parameter}", value, names)
        return self.results[names.index(str(value))]

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write the files that `load_results` reads.

        Args:
            folder: It gets a `results.json`, which lists one more for each value.
        """
        names = [plain_name(f"{k}-{self.parameter}-{v}") for k, v in enumerate(self.values)]
        for name, results in zip(names, self.results, strict=True):
            results.save(Path(folder, POINTS, name, FILE_NAME))
        values = json.loads(json.dumps(plain(self.values), default=str))
        study = {"parameter": self.parameter, "values": values, POINTS: names}
        write_json(
            Path(folder, FILE_NAME), {"format": FORMAT, "version": mec_gym.__version__} | study
        )

    def summary(self) -> list[dict[str, Any]]:
        """`Results.summary` at every value. Each line also has the parameter's name and value."""
        return [
            {"parameter": self.parameter, "value": value, self.parameter: value} | line
            for value, results in zip(self.values, self.results, strict=True)
            for line in results.summary()
        ]


POINTS = "points"
STORED = ("problem", "scenario", "overrides", "source", "offset", "rows")


def _as_html(table: Table) -> str:
    return html_table(table.title, table.columns, table.rows, table.notes)


def plain_name(text: str) -> str:
    """A text as the name of a folder."""
    return re.sub(r"[^\w.-]+", "_", text)[:80]


def tables_of(results: Results | Study) -> list[Table]:
    """The main table, and those that follow it."""
    if isinstance(results, Study):
        return [results._table(), *map(main_table, results.results)]
    return [main_table(results), *metric_tables(results)]
