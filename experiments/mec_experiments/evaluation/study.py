"""`compare`: one comparison, or one for each value of a parameter."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from mec_experiments.evaluation.comparison import Comparison
from mec_experiments.evaluation.entrants import Policies, by_name, load_players
from mec_experiments.evaluation.results import Study
from mec_gym.errors import InputError, brief
from mec_gym.files.documents import tidy_keys


def with_value(source: Any, parameter: str, value: Any) -> Any:
    """The policy for one value of a parameter: its entry, if the policy is a mapping by value, and
    with the value in the place of "{parameter}" in a path."""
    if isinstance(source, Mapping):
        for key in source:
            if str(key) == str(value):
                return with_value(source[key], parameter, value)
        raise InputError(
            f"a policy is given for {brief(list(source))}, but not for {parameter}={value}"
        )
    if isinstance(source, list | tuple):
        return [with_value(seed, parameter, value) for seed in source]
    if isinstance(source, str | os.PathLike):
        return os.fspath(source).replace(f"{{{parameter}}}", str(value))
    return source


def _read_vary(vary: Mapping[str, Any], overrides: Mapping[str, Any]) -> tuple[str, list[Any]]:
    if not isinstance(vary, Mapping) or len(vary) != 1:
        raise InputError(
            'vary: give one parameter and its values, as in {"users": [6, 10]}; a sweep takes more'
        )
    ((parameter, values),) = tidy_keys(vary).items()
    if not isinstance(values, list | tuple | range | np.ndarray) or len(values) == 0:
        raise InputError(f"vary: give a list of values for {parameter}")
    if parameter in tidy_keys(overrides):
        raise InputError(f"{parameter} is both set and varied; keep one")
    if len(set(map(str, values))) < len(values):
        raise InputError(f"vary: a value of {parameter} is given twice")
    return parameter, [v.item() if isinstance(v, np.generic) else v for v in values]


def compare(
    problem: str,
    policies: Policies = (),
    *,
    scenario: Any = None,
    overrides: Mapping[str, Any] | None = None,
    solvers: Sequence[str] | None = None,
    count: int | None = None,
    seed: int = 0,
    benchmark: int | None = None,
    samples: int = 16,
    trust: bool = False,
    progress: bool = False,
    vary: Mapping[str, Sequence[Any]] | None = None,
    expert: str = "expert",
) -> Any:
    """Compare policies with the expert and with other solvers, and return the `Results`. `expert`
    names another solver for the gaps to refer to.

    `policies` maps names to SB3 models, functions, or anything that `load_policy` reads. A list
    under one name is pooled as seeds. By default `solvers` leaves out `exact` and the general
    searches; a name such as "best@0.01" sets a budget. With `benchmark` (1, 2 or 4), the instances
    are the frozen set of that size. `count` is 200 by default, or all of an `instance_set`.

    With `vary`, such as {"users": [6, 10]}, it compares at each value and returns a `Study`. A
    policy that plays one size only may then be a mapping by value, or a path that holds "{users}".
    """

    def prepared(given: Policies, changes: Mapping[str, Any]) -> Comparison:
        players = load_players(given, trust)
        return Comparison(
            problem, players, scenario, changes, solvers, count, seed, benchmark, samples, expert
        )

    if vary is None:
        return prepared(policies, overrides or {}).run(progress)
    parameter, values = _read_vary(vary, overrides or {})
    points = []
    for value in values:  # every point is checked before any is run
        own = {name: with_value(p, parameter, value) for name, p in by_name(policies).items()}
        points.append(prepared(own, {**(overrides or {}), parameter: value}))
    return Study(parameter, values, [point.run(progress) for point in points])
