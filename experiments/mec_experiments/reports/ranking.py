"""The leaderboard's part on declared models, which ranks by the gap to the bound or to `dp`."""

import dataclasses

import numpy as np

import mec_gym
from mec_experiments.evaluation.standings import Standing, with_planners
from mec_experiments.reports.listing import shift_text
from mec_experiments.tables.rows import Row, mean_of
from mec_experiments.tables.scores import gap_estimate
from mec_experiments.tables.table import Table, duration, interval
from mec_gym.benchmark.sets import shifts_of
from mec_gym.core.solver import BOUND

HEAD = """## Models over time

Each cell is the mean gap to the bound, or to `dp`, with its 95% interval. The first columns are the
scenarios, and the others shifts, for which the rules were tuned again. `learned` is one policy for
all columns. A row that exceeds a limit is marked ‡, and gets no gap. The time is that of a decision
for all agents, with the simulator's step, in a batch. In a plot, lower and further left is better.
"""


def per_decision(standing: Standing) -> Standing:
    """A declared model's rows, with the time of one slot in the place of an episode's."""
    frozen, results = standing
    slots = float(frozen.instances.data.horizon.mean())
    rows = [dataclasses.replace(row, seconds=row.seconds / slots) for row in results.rows]
    return Standing(frozen, dataclasses.replace(results, rows=rows))


def _cell(standing: Standing, row: Row) -> str:
    if row.ran.get("over_limit"):
        return "‡"
    return interval(gap_estimate(standing.results.gaps(row, standing.frozen.best), False))


def _planners(title: str, standing: Standing) -> str:
    part = per_decision(with_planners(standing))
    shown = (row for row in part.results.rows if row.learned or row.name in part.frozen.planners)
    figures = "; ".join(
        f"{row.name} {_cell(part, row)} in {duration(row.seconds)}" for row in shown
    )
    return f"On the first {len(part.frozen.best)} episodes of {title}: {figures}."


def section(name: str, sets: dict[str, Standing]) -> str:
    """One problem's table, over its scenarios and then its shifts."""
    problem, shifts = mec_gym.get_problem(name), shifts_of(name)
    cells: dict[str, list[str]] = {}
    firsts: dict[str, Row] = {}
    ranks: dict[str, list[float]] = {}
    for k, standing in enumerate(map(per_decision, sets.values())):
        for row in (row for row in standing.results.rows if row.name != BOUND):
            cells.setdefault(row.name, ["-"] * len(sets))[k] = _cell(standing, row)
            firsts.setdefault(row.name, row)
            if k < len(problem.presets) and not row.ran.get("over_limit"):
                gaps = standing.results.gaps(row, standing.frozen.best)
                ranks.setdefault(row.name, [np.nan] * len(problem.presets))[k] = mean_of(gaps)
    # The scenario on which most rows were played decides the order; the last of equals.
    played = np.sum(~np.isnan(list(ranks.values())), axis=0)
    column = len(played) - 1 - played[::-1].argmax()
    order = sorted(
        cells,
        key=lambda row: np.nan_to_num(ranks[row][column], nan=np.inf) if row in ranks else np.inf,
    )
    lines = [
        [row, *cells[row], duration(firsts[row].seconds), duration(firsts[row].training_s)]
        for row in order
    ]
    frozen = next(iter(sets.values())).frozen
    notes = [
        f"Gaps to {frozen.reference}, on {len(frozen.best)} episodes each, in the order of "
        f"{list(sets)[column]}. "
        + " ".join(f"{shift}: {shift_text(values)}." for shift, values in shifts.items()),
        *(
            _planners(title, standing)
            for title, standing in sets.items()
            if standing.frozen.planners
        ),
    ]
    return Table("", ["name", *sets, "time", "training"], lines, notes).markdown()


def plotted(standing: Standing) -> Standing:
    """The rows that keep the limits, with their times for a decision."""
    frozen, results = per_decision(standing)
    rows = [row for row in results.rows if not row.ran.get("over_limit")]
    return Standing(frozen, dataclasses.replace(results, rows=rows))
