"""The leaderboard as data: one line for each row on each set of the benchmark."""

import dataclasses
import math
from typing import NamedTuple

import numpy as np

from mec_experiments.evaluation.standings import Standing, with_planners
from mec_experiments.tables.rows import mean_of
from mec_experiments.tables.scores import gap_estimate
from mec_experiments.tables.table import FEW, OVER
from mec_gym.core.solver import BOUND
from mec_gym.kernels.arrays import Array

SEEDS = "learned, 3 seeds"
"""The entry that holds the shipped policy, and the same training with two more seeds."""
DEFAULT_SEEDS = "ppo, 3 seeds"
"""The entry that holds `mec-gym train` with its defaults, on a declared model."""
RAW_CONTROL = "MaskablePPO MLP, time of learned-raw"
_LOOSE = 1.0  # a bound that the best row misses by this gap tells no rows apart


class Line(NamedTuple):
    """A row on one set. Gaps are fractions, and `note` says whatever is not obvious of what ran."""

    problem: str
    set: str
    size: int
    instances: int
    name: str
    kind: str
    gap: float
    gap_low: float
    gap_high: float
    median: float
    infeasible: float
    seconds: float
    training_s: float
    seeds: int
    mark: str
    note: str


def _short(value: float, digits: int = 6) -> float:
    return float(f"{value:.{digits}g}")


def _median(gaps: Array) -> float:
    return math.nan if np.isnan(gaps).all() else float(np.nanmedian(gaps))


def per_decision(standing: Standing) -> Standing:
    """If episodes run in slots: the rows with the time of one slot in the place of an episode's."""
    frozen, results = standing
    if not results.task.episodes.pays_by_slot:
        return standing
    slots = float(frozen.instances.horizon.mean())
    rows = [dataclasses.replace(row, seconds=row.seconds / slots) for row in results.rows]
    return Standing(frozen, dataclasses.replace(results, rows=rows))


def with_useful_reference(standing: Standing) -> Standing:
    """A set whose bound is too loose to rank by gets its best row as the reference."""
    frozen, results = standing
    rows = [r for r in results.rows if r.name != BOUND and not r.ran.get("over_limit")]
    if frozen.reference != BOUND or not rows:
        return standing
    best = min(rows, key=lambda row: mean_of(results.gaps(row, frozen.best)))
    if not mean_of(results.gaps(best, frozen.best)) > _LOOSE:
        return standing
    mean = best.objective.mean(axis=0)
    return Standing(dataclasses.replace(frozen, reference=best.name, best=mean), results)


def lines_of(standing: Standing, title: str, size: int = 1) -> list[Line]:
    """Every row of a set; and on the episodes that its planners played, those and the policies."""
    lines, whole = [], len(standing.frozen.best)
    by_slot = standing.results.task.episodes.pays_by_slot
    parts = [standing, *([with_planners(standing)] if standing.frozen.planners else [])]
    for (frozen, results), is_part in zip(map(per_decision, parts), (False, True), strict=False):
        for row in results.rows:
            if row.name == BOUND or (is_part and not (row.learned or row.name in frozen.planners)):
                continue
            gaps, over = results.gaps(row, frozen.best), row.ran.get("over_limit")
            few = not by_slot and row.name != frozen.reference
            few = few and results.rests_on_few(row, frozen.best, all(frozen.optimal))
            figures = (*gap_estimate(gaps, frozen.reference == "best"), _median(gaps))
            gap, low, high, median = (math.nan if over else round(x, 6) for x in figures)
            name = f"{title}, first {len(frozen.best)} of {whole}" if is_part else title
            lines.append(
                Line(
                    results.problem,
                    name,
                    size,
                    len(frozen.best),
                    row.name,
                    "policy" if row.learned else row.kind,
                    gap,
                    low,
                    high,
                    median,
                    _short(np.isnan(row.objective).mean()),
                    _short(row.seconds, 2),
                    _short(row.training_s, 2),
                    len(row.objective),
                    OVER if over else FEW if few else "",
                    str(row.ran.get("note") or ""),
                )
            )
    return lines
