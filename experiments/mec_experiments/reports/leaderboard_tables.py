"""The leaderboard's tables, from its lines: a short one for each problem, or full ones by set."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

import mec_gym
from mec_experiments.evaluation.standings import is_search
from mec_experiments.reports.leaderboard_lines import DEFAULT_SEEDS, RAW_CONTROL, SEEDS, Line
from mec_experiments.reports.listing import shift_text
from mec_experiments.tables.rows import LEARNED, mean_of
from mec_experiments.tables.statistics import Estimate
from mec_experiments.tables.summary import gap_name
from mec_experiments.tables.table import FEW, OVER, Table, duration, interval, percent, share_text
from mec_gym.benchmark.sets import SIZES, Benchmark, shifts_of
from mec_gym.core.solver import BOUND

_SLACK = 2.0  # timings wander by this factor, so a search may take so much longer than a policy
_AWAY_NOTE = "and not on this setting"
_DESCRIPTIONS = {
    LEARNED: "our policy",
    "learned-raw": "our policy, without hand-made features",
    "learned-general": "our policy, trained across settings",
    "tuned-rule": "a linear rule, fitted to the policy's features",
    "exact": "the optimum, with a proof",
    "best": "the strongest search",
    "anneal": "simulated annealing",
    DEFAULT_SEEDS: "mec-gym train with its defaults, which first clones the best rule",
    RAW_CONTROL: "stock MaskablePPO, trained as long as learned-raw",
    "MaskablePPO MLP": "stock MaskablePPO, trained as long as learned",
}


def _rank(line: Line) -> tuple[bool, float]:
    return line.infeasible > 0, math.inf if math.isnan(line.gap) else round(line.gap, 4)


def _shown(lines: Sequence[Line], expert: str) -> list[str]:
    """The rules and policies that one set adds to its problem's table."""
    policies = [x.name for x in lines if x.kind == "policy" and ", best of" not in x.name]
    solvers = (x for x in lines if x.kind == "solver" and x.name not in (expert, "dp"))
    rules = sorted((x for x in solvers if not is_search(x.name)), key=_rank)
    learned = next((x for x in lines if x.name == LEARNED and _AWAY_NOTE not in x.note), None)
    rivals = [x for x in rules if learned and not x.infeasible and x.gap <= learned.gap_high]
    return [expert, *(line.name for line in rules[:1] + rivals), *policies]


def _searches(named: Mapping[str, Line]) -> list[str]:
    """The best that is about as quick as `learned`, and the quickest that beats it."""
    if (learned := named.get(LEARNED)) is None:
        return []
    searches = [line for line in named.values() if is_search(line.name)]
    quick = sorted((x for x in searches if x.seconds <= _SLACK * learned.seconds), key=_rank)
    better = sorted((x for x in searches if _rank(x) < _rank(learned)), key=lambda x: x.seconds)
    return [line.name for line in quick[:1] + better[:1]]


def _description(line: Line, expert: str) -> str:
    name, _, budget = line.name.partition("@")
    usual = "another trained policy" if line.kind == "policy" else "a rule"
    text = "the usual baseline" if name == expert else _DESCRIPTIONS.get(name, usual)
    return (
        f"{text}, with {float(budget):.1%} of its usual work".replace(".0%", "%")
        if budget
        else text
    )


def _cell(line: Line | None) -> str:
    """A gap with its interval, and in words whatever a reader must know about it."""
    if line is None:
        return "-"
    remarks = {
        f"without {share_text(line.infeasible)} infeasible": line.infeasible > 0,
        "caused by few instances" if line.gap_low < line.gap_high else "none differs": line.mark
        == FEW,
        "trained on another scenario": _AWAY_NOTE in line.note,
    }
    gap = interval(Estimate(line.gap, line.gap_low, line.gap_high))
    figure = "exceeds a limit" if line.mark == OVER else gap
    return "; ".join([figure, *(text for text, holds in remarks.items() if holds)])


def _reference(frozen: Benchmark) -> str:
    """What the gaps on a set refer to, and how much is known of its optimum."""
    problem = mec_gym.get_problem(frozen.instances.problem)
    text = f"In '{frozen.scenario}', on {len(frozen.best):,} instances, gaps are to "
    if frozen.reference != "best":
        known = {BOUND: "a bound that no policy can beat", "dp": "dynamic programming"}
        loose = "; the bound is too loose to rank by" if BOUND in problem.solvers else ""
        return text + known.get(frozen.reference, f"{frozen.reference}{loose}") + "."
    if frozen.optimal.mean() >= 0.99:
        proven = share_text(frozen.optimal.mean())
        return f"{text}the best known result, which is a proven optimum on {proven}."
    loose = percent(mean_of(np.abs(frozen.bound / frozen.best - 1)), 1)
    return f"{text}the best known result; the optimum may be up to {loose} better."


def _with_seeds(named: dict[str, Line]) -> dict[str, Line]:
    """Three seeds stand in the place of the one that ships, but keep its time, which is fresh."""
    if not {LEARNED, SEEDS} <= named.keys():
        return named
    return named | {LEARNED: named[SEEDS]._replace(seconds=named[LEARNED].seconds)}


def _planners(lines: Sequence[Line], title: str, frozen: Benchmark) -> str:
    """They are slow, and ran on only the first episodes."""
    part = {one.name: one for one in lines if one.set.startswith(f"{title}, first")}
    part = _with_seeds(part)
    shown = {name: part[name] for name in (LEARNED, *frozen.planners) if name in part}
    figures = "; ".join(f"{k} {_cell(one)} in {duration(one.seconds)}" for k, one in shown.items())
    return f"On the first {next(iter(part.values())).instances} of '{title}': {figures}."


def _notes(lines: Sequence[Line], sets: Mapping[str, Benchmark]) -> list[str]:
    problem = mec_gym.get_problem(lines[0].problem)
    notes = [_reference(frozen) for frozen in sets.values()]
    if problem.gap_title:
        notes.append(f"They are taken on the {problem.gap_title}.")
    planned = [_planners(lines, title, one) for title, one in sets.items() if one.planners]
    return [" ".join(notes), *planned[:1]]


def _column(lines: Sequence[Line], title: str, size: int = 1) -> dict[str, Line]:
    return {line.name: line for line in lines if (line.set, line.size) == (title, size)}


def short_table(lines: Sequence[Line], sets: Mapping[str, Benchmark]) -> Table:
    """One problem's scenarios at their own size, in the order of the last."""
    expert = mec_gym.get_problem(lines[0].problem).expert
    columns = [_column(lines, title) for title in sets]
    names = {name for own in columns for name in _shown(list(own.values()), expert)}
    names = (names | set(_searches(columns[-1]))) - {SEEDS}
    pooled = [_with_seeds(own) for own in columns]
    last = {name: line._replace(name=name) for own in pooled for name, line in own.items()}
    rows = [
        [
            name,
            _description(last[name], expert),
            *(_cell(own.get(name)) for own in pooled),
            duration(last[name].seconds),
        ]
        for name in sorted(names, key=lambda n: (n not in pooled[-1], _rank(last[n]), n))
    ]
    notes = _notes(lines, sets)
    if seeded := [repr(title) for title, own in zip(sets, columns, strict=True) if SEEDS in own]:
        notes[0] += f" learned has 3 seeds in {' and '.join(seeded)}."
    return Table("", ["name", "what it is", *sets, "time"], rows, notes)


def full_table(lines: Sequence[Line], title: str, frozen: Benchmark) -> Table:
    """Every row on one scenario, with its mean gap at the larger sizes."""
    own = sorted(_column(lines, title).values(), key=lambda line: _rank(line)[1])
    larger = {f"{size}x the size": c for size in SIZES[1:] if (c := _column(lines, title, size))}
    rows = [
        [
            *(line.name, _cell(line), percent(line.median)),
            *(duration(line.seconds), duration(line.training_s), str(line.seeds)),
            *(_cell(column.get(line.name)) for column in larger.values()),
        ]
        for line in own
    ]
    ran = {
        f"{line.name}{f' at {line.size}x' if line.size > 1 else ''} {line.note}.": None
        for line in lines
        if line.set == title and line.note and ", best of" not in line.name
    }
    gap = gap_name(mec_gym.get_problem(lines[0].problem), frozen.reference)
    columns = ["name", gap, "median", "time", "training", "seeds", *larger]
    return Table("", columns, rows, [*_notes(lines, {title: frozen}), *ran])


def shifts_table(lines: Sequence[Line], sets: Mapping[str, Benchmark]) -> Table:
    """The rules and the greedy policies on each shift, and the search with 1% of its work."""
    columns, shifts = [_column(lines, title) for title in sets], shifts_of(lines[0].problem)
    names = {name: None for column in columns for name in column}
    shown = [n for n in names if n == "best@0.01" or not (is_search(n) or ", best of" in n)]
    rows = [[name, *(_cell(column.get(name)) for column in columns)] for name in shown]
    notes = [
        f"{title}: {shift_text(shifts[title])}; {len(own.best):,} instances, with gaps to "
        f"{own.reference}."
        for title, own in sets.items()
    ]
    return Table("", ["name", *sets], rows, [" ".join(notes)])
