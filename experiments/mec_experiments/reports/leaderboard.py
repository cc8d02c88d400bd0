"""The leaderboard: every solver, shipped policy and entry on the frozen benchmark."""

import dataclasses
import os
from collections.abc import Sequence
from pathlib import Path
from urllib.parse import quote

import mec_gym
from mec_experiments.evaluation.standings import PLOTTED, Standing, Standings, with_planners
from mec_experiments.reports.frontier import write_frontier
from mec_experiments.reports.leaderboard_lines import (
    Line,
    lines_of,
    per_decision,
    with_useful_reference,
)
from mec_experiments.reports.leaderboard_tables import full_table, shifts_table, short_table
from mec_gym.benchmark.sets import sets_of
from mec_gym.files.atomic import write_csv
from mec_gym.views.progress import progress_bar

HEAD = """# Leaderboard

Each cell is a mean gap with its 95% interval, on version {version} of
[the benchmark](reference/sets.md). Lower is better. The time is for one instance; on a model that
runs in slots, for one decision of all agents.
"""
SHORT = """A table has a column for each scenario, and the time in the last. It shows the paper's
algorithm, the trained policies, the best rule, and every rule that our policy does not beat. It
also has the best search in up to twice the policy's time, and the quickest that beats it.
[The CSV file]({link}) has every row, with medians, larger sizes and other settings.
"""
PLOTS = f"""In a plot, lower and further left is better. A search's line joins its budgets, and a
policy's joins one pass to the best of 16 samples. It covers the first {PLOTTED} instances. Its
scale is linear near zero, and ends at 1,000%. A hollow marker leaves out infeasible results.
"""


def leaderboard(
    entry_paths: Sequence[Path],
    problems: Sequence[str],
    progress: bool = True,
    searches: bool = False,
    version: int = 1,
    plots: Path | None = None,
    beside: Path = Path(),
    keep: Path | None = None,
    csv: Path | None = None,
) -> str:
    """The page, as Markdown. `searches` adds the general ones to the tables, which takes long.
    `plots` is a folder for the plots, which the page links to from the folder `beside`. With `csv`,
    the page is short, and that file has the rest."""

    def link(path: Path) -> str:
        return quote(Path(os.path.relpath(path, beside)).as_posix())

    standings = Standings(entry_paths, version, searches, keep)
    names, every_line = problems or list(mec_gym.list_problems()), list[Line]()
    page = [HEAD.format(version=version), *([SHORT.format(link=link(csv))] if csv else [])]
    page += [PLOTS] if plots else []
    with progress_bar("leaderboard", len(names), progress) as bar:
        for k, name in enumerate(names):
            wanted, lines = sets_of(name, version), list[Line]()
            if problems and not wanted and sets_of(name, 2):
                mec_gym.load_benchmark(name, None, 1, version)  # refuses, and names the version
            scenarios, shifts = dict[str, Standing](), dict[str, Standing]()
            for done, (scenario, size, shift) in enumerate(wanted):
                bar(k + done / len(wanted), f"{name} {shift or scenario}, size {size}")
                standing = with_useful_reference(standings.of_set(name, scenario, size, shift))
                lines += lines_of(standing, shift or scenario, size)
                (shifts if shift else scenarios).setdefault(shift or scenario, standing)
            if not wanted:
                continue
            picture = []
            if plots is not None:
                _plot(standings, list(scenarios.values()), path := plots / f"{name}.png")
                picture = [f"![Gap against time on {name}]({link(path)})\n"]
            sets, every_line = {s: own.frozen for s, own in scenarios.items()}, every_line + lines
            if csv is not None:
                page += [f"## {name}\n", short_table(lines, sets).markdown(), *picture]
                continue
            page += picture
            for title, frozen in sets.items():
                page += [f"## {name}, {title}\n", full_table(lines, title, frozen).markdown()]
            if shifted := {s: own.frozen for s, own in shifts.items()}:
                page += [f"## {name}, shifts\n", shifts_table(lines, shifted).markdown()]
        bar(len(names), "")
    if csv is not None:
        write_csv(csv, Line._fields, every_line)
    return "\n".join(page)


def _plot(standings: Standings, sets: list[Standing], path: Path) -> None:
    if sets[0].results.task.episodes.pays_by_slot:
        write_frontier([_within_limits(per_decision(own)) for own in sets], path, "a decision")
    else:
        write_frontier(
            [with_planners(s) if s.frozen.planners else standings.at_budgets(s) for s in sets], path
        )


def _within_limits(standing: Standing) -> Standing:
    rows = [row for row in standing.results.rows if not row.ran.get("over_limit")]
    return Standing(standing.frozen, dataclasses.replace(standing.results, rows=rows))
