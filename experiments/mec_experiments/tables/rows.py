"""One row of a comparison: the results of a solver or a policy, and a record of what ran."""

import dataclasses
import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mec_gym.errors import warn
from mec_gym.files.atomic import plain
from mec_gym.kernels.arrays import Array, stacked

MEAN = "mean_"
"""Before an outcome's name, this names its mean over the users or tasks."""
PRESENT, FUTURE = "present", "future"
"""What a row of a problem over time `sees`."""
NO_BOUND = "no_bound"
"""In the first row's `ran`: why the table has no bound."""
INVALID = "invalid_actions"
"""The metric of a policy that gives the share of its actions which were masked and replaced."""
LEARNED = "learned"
SHIPPED = {LEARNED: None, "learned-general": "general", "learned-raw": "raw"}
"""The solvers that are one greedy pass of a shipped policy, with the end of its file's name. That
of `learned` depends on the scenario."""


@dataclass(frozen=True)
class Row:
    """One solver or policy. Its arrays have a line for each run, and a column for each instance."""

    name: str
    kind: str  # "solver", "policy" or "control"
    objective: Array
    seconds: float  # of processor time, for each instance
    metrics: dict[str, float]
    command: str = ""
    training_s: float = math.nan
    curves: list[list[list[float]]] = field(default_factory=list)  # steps and validation objective
    # These two are not stored: each metric by run and instance, and a sample of users' latencies.
    samples: dict[str, Array] = field(default_factory=dict)
    latency_s: Array | None = None
    ran: dict[str, Any] = field(default_factory=dict)
    """What ran: a policy's `weights` with digests of them and of its `training`, what a baseline is
    `tuned_for`, a search's `evaluations`, whether all results are `proven`, and a `note` on
    whatever is not obvious."""

    series: dict[str, Array] = field(default_factory=dict)
    """Not stored either. Over time, each outcome and state of some episodes, by slot."""
    limits: dict[str, float] = field(default_factory=dict)
    """Nor is this: by outcome, the mean of its limit."""
    validations: list[dict[str, Any]] = field(default_factory=list)
    """For each of `curves`, what it was measured on: the fields of
    `mec_agents.records.curves.Curve` but for its points, and which of those are `doubtful` for
    infeasible results or an excess."""

    def __setstate__(self, state: dict[str, object]) -> None:
        missing: dict[str, object] = {
            "ran": {},
            "series": {},
            "samples": {},
            "limits": {},
            "validations": [],
        }
        vars(self).update({"latency_s": None} | missing | state)  # older pickles

    @property
    def title(self) -> str:
        """The row's name in a table. That of an untrained network says whose it is."""
        name, comma, decoding = self.name.partition(", best of")
        return (
            f"{name} ({self.ran['owner']}){comma}{decoding}" if "owner" in self.ran else self.name
        )

    @property
    def learned(self) -> bool:
        """Whether it is a policy, whose runs are seeds of its training."""
        return self.kind == "policy" or self.name.partition(",")[0] in SHIPPED

    @staticmethod
    def pooled(name: str, rows: list["Row"]) -> "Row":
        """One row for several runs of one method."""
        latencies = [row.latency_s for row in rows if row.latency_s is not None]
        return Row(
            name,
            rows[0].kind,
            np.vstack([row.objective for row in rows]),
            float(np.mean([row.seconds for row in rows])),
            {
                key: mean_of(np.array([row.metrics.get(key, math.nan) for row in rows]))
                for key in rows[0].metrics
            },
            rows[0].command,
            float(np.mean([row.training_s for row in rows])),
            [curve for row in rows for curve in row.curves],
            {key: np.vstack([row.samples[key] for row in rows]) for key in rows[0].samples},
            np.concatenate(latencies) if latencies else None,
            _pooled_record(name, [row.ran for row in rows]),
            {key: stacked([row.series[key] for row in rows]) for key in rows[0].series},
            rows[0].limits,
            [validation for row in rows for validation in row.validations],
        )

    @staticmethod
    def from_document(document: Any) -> "Row":
        """The row that a file holds."""
        row = Row(**document)
        return dataclasses.replace(
            row,
            name=str(row.name),
            ran=dict(row.ran),
            objective=np.array(row.objective, np.float64, ndmin=2),
            seconds=_number(row.seconds),
            metrics={key: _number(value) for key, value in row.metrics.items()},
            training_s=_number(row.training_s),
        )

    def as_document(self) -> dict[str, object]:
        """The row as a file holds it."""
        unstored = ("samples", "latency_s", "series", "limits")
        return plain({name: value for name, value in vars(self).items() if name not in unstored})


def _pooled_record(name: str, records: list[dict[str, Any]]) -> dict[str, Any]:
    """The record of several runs. Unless they are seeds of one training, it says so."""
    values = {
        key: list(dict.fromkeys(record[key] for record in records if key in record))
        for record in records
        for key in record
    }
    digests, doubt = [record["digest"] for record in records if "digest" in record], ""
    if len({record.get("training") for record in records} - {None}) > 1:
        doubt = "pools runs that differ in more than their seed, so it measures no one method"
    elif len(set(digests)) < len(digests):
        doubt = "counts the same weights as several seeds, so its interval is too narrow"
    if doubt:
        warn(f"{name} {doubt}; give each a name of its own")
        values["note"] = [*values.get("note", ()), doubt]
    if not all(record.get("proven") for record in records):
        values.pop("proven", None)
    return {
        key: ("; it " if key == "note" else ", ").join(own) if isinstance(own[0], str) else max(own)
        for key, own in values.items()
    }


def _number(value: Any) -> float:
    return math.nan if value is None else float(value)


def mean_of(values: Array) -> float:
    """The mean of the values that are not NaN."""
    known = values[~np.isnan(values)]
    return float(known.mean()) if len(known) else math.nan
