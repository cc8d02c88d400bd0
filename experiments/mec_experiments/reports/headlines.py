"""The short tables at the top of the leaderboard, and the search that each policy stands beside."""

import math
from collections.abc import Sequence

import numpy as np

from mec_experiments.evaluation.standings import Standing, is_search
from mec_experiments.tables.rows import LEARNED, Row, mean_of
from mec_experiments.tables.table import Table, duration, percent, share_text
from mec_gym.kernels.arrays import Array

SEEDS = "learned, 3 seeds"
"""The entry that holds the shipped policy, and the same training with two more seeds."""
RAW_CONTROL = "MaskablePPO MLP, time of learned-raw"
SLACK = 2.0  # timings wander by this factor, and the doubt goes to the search
_TIE = 5e-5  # gaps are printed to this precision


def median_of(gaps: Array) -> float:
    """The median of the gaps that are not NaN."""
    return math.nan if np.isnan(gaps).all() else float(np.nanmedian(gaps))


def noted(text: str, gaps: Array) -> str:
    """A cell that stands far from any column of infeasible shares."""
    failed = float(np.isnan(gaps).mean())
    return f"{text}, without {share_text(failed)} infeasible" if failed else text


def _gap(standing: Standing, row: Row) -> float:
    return mean_of(standing.results.gaps(row, standing.frozen.best))


def _searches(standing: Standing) -> list[Row]:
    """The searches that are always feasible, quickest first. The expert counts as one, since it is
    often a local search, and far better than a general search that is cut as short."""
    results = standing.results
    rows = (row for row in results.rows if is_search(row.name) or row.name == results.task.expert)
    return sorted((r for r in rows if not np.isnan(r.objective).any()), key=lambda r: r.seconds)


def _search_text(standing: Standing, row: Row | None) -> str:
    if row is None:
        return "none"
    return f"{row.name}: {percent(_gap(standing, row))} in {duration(row.seconds)}"


def _beside_searches(standing: Standing, policy: Row, seconds: float) -> list[str]:
    searches, own = _searches(standing), _gap(standing, policy)
    quick = (row for row in searches if row.seconds <= SLACK * seconds)
    as_quick = min(quick, key=lambda row: round(_gap(standing, row), 6), default=None)
    better = next((row for row in searches if _gap(standing, row) < own - _TIE), None)
    return [duration(seconds), _search_text(standing, as_quick), _search_text(standing, better)]


def _line(standing: Standing, control: str, policy: str) -> list[str] | None:
    frozen, results = standing
    rows, problem = {row.name: row for row in results.rows}, results.task
    if policy not in rows:
        return None

    def cell(name: str) -> str:
        if name not in rows:
            return "-"
        gaps = results.gaps(rows[name], frozen.best)
        return noted(f"{percent(mean_of(gaps))} ({percent(median_of(gaps))})", gaps)

    shown = SEEDS if policy == LEARNED and SEEDS in rows else policy
    title = f"{results.problem} {results.scenario}" + f" ({problem.gap_title})" * bool(
        problem.gap_title
    )
    line = [title, f"{problem.expert}: {cell(problem.expert)}", cell(control), cell(shown)]
    line.append(str(len(rows[shown].objective)))
    if frozen.reference != "best":
        return [*line, cell("learned-general"), cell("learned-raw")]
    return line + _beside_searches(standing, rows[shown], rows[policy].seconds)


def headlines(standings: Sequence[Standing]) -> list[Table]:
    """`learned` and `learned-raw` where there is a best known result, and then the others."""
    searched = ["its time", "best search in up to twice that", "quickest search that beats it"]
    to_best = "Mean gap to the best known result, with the median in brackets."
    to_baseline = (
        "Mean gap to the tuned baseline, with the median in brackets. No optimum is known."
    )
    kinds = [
        (True, "tuned-rule", LEARNED, searched, to_best),
        (True, RAW_CONTROL, "learned-raw", searched, to_best),
        (False, "tuned-rule", LEARNED, ["learned-general", "learned-raw"], to_baseline),
    ]
    tables = []
    for has_best, control, policy, more, note in kinds:
        own = (s for s in standings if (s.frozen.reference == "best") == has_best)
        lines = [line for standing in own if (line := _line(standing, control, policy))]
        columns = ["scenario", "expert", control, policy, "seeds", *more]
        tables += [Table("", columns, lines, [note])] * bool(lines)
    return tables
