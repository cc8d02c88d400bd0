"""`anneal` on a dense town and on a city. By default both stand on hexagonal cells."""

from typing import Any

import numpy as np

import mec_gym
from mec_experiments.bench.timing import figure, peak_bytes, processor_seconds, verdict
from mec_experiments.tables.table import Table, duration
from mec_gym.core.scenario import Scenario

_TOWN: dict[str, Any] = {"servers": 125, "users": 816, "spacing_m": "130 m"}
_CITY = {"servers": 3000, "users": 10_000, "spacing_m": "500 m"}
_BUDGETS = 0.005 * 2 ** np.arange(10)


def _tenth(scenario: Scenario) -> dict[str, Any]:
    """The overrides that keep a tenth of the users, and the innermost tenth of the servers."""
    kept = {"users": max(1, scenario["users"] // 10), "servers": max(1, scenario["servers"] // 10)}
    if (sites := scenario["sites"]) is None:
        return kept | {"user_positions": None}
    inner = np.hypot(*(angles - np.median(angles) for angles in sites.values())).argsort()
    return kept | {
        "user_positions": None,
        "sites": {k: v[inner[: kept["servers"]]] for k, v in sites.items()},
    }


def _town_row(town: Any) -> list[str]:
    problem = mec_gym.get_problem("multicell")
    one = problem.generate(1, town, **({} if town else _TOWN))
    expert_s, expert = processor_seconds(problem.solve, one, "hjtora")
    for budget in _BUDGETS:
        spent_s, found = processor_seconds(problem.solve, one, "anneal", budget=budget)
        if passed := found.objective[0] > expert.objective[0]:
            break
    ratio = expert_s / spent_s * passed
    sides = (
        f"{s.objective[0]:.1f} in {duration(t)}" for s, t in ((found, spent_s), (expert, expert_s))
    )
    return [
        f"times as quick as hJTORA ({one.describe()})",
        *sides,
        figure(ratio),
        verdict([ratio], 50),
    ]


def _city_rows(city: object) -> list[list[str]]:
    problem = mec_gym.get_problem("multicell")
    scenario = problem.scenario(city, **({} if city else _CITY))
    whole, tenth = problem.generate(1, scenario), problem.generate(1, scenario, **_tenth(scenario))
    runs = [
        processor_seconds(problem.solve, one, "anneal", budget=budget)
        for one, budget in ((whole, 1), (whole, 10), (tenth, 1))
    ]
    usual, longer, small = (f"{s.objective[0]:.1f} in {duration(t)}" for t, s in runs)
    behind = 100 * problem.gap(whole, runs[0][1].objective, runs[1][1].objective)[0]
    growth, size = runs[0][0] / runs[2][0], whole.describe()
    del whole
    peak = (
        peak_bytes(lambda: problem.solve(problem.generate(1, scenario), "anneal", budget=0.01))
        / 1e9
    )
    return [
        [
            f"% behind a ten times longer run ({size})",
            usual,
            longer,
            figure(behind),
            verdict([behind], 1, at_most=True),
        ],
        [
            "times the search of a tenth of it",
            usual,
            small,
            figure(growth),
            verdict([growth], 20, at_most=True),
        ],
        [
            "GB of arrays, to draw and to solve it",
            "-",
            "-",
            figure(peak),
            verdict([peak], 4, at_most=True),
        ],
    ]


def city_table(repeats: int, town: object = None, city: object = None) -> Table:
    """One run of each. `town` and `city` may name scenario files with real sites."""
    problem = mec_gym.get_problem("multicell")
    for solver in ("hjtora", "anneal"):  # compiles
        problem.solve(problem.generate(1), solver, budget=0.01)
    columns = ["measure", "anneal", "reference", "figure", "target"]
    return Table("Towns and cities", columns, [_town_row(town), *_city_rows(city)])
