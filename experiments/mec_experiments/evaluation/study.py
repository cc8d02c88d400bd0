"""`compare`: one comparison, or one for each value of a parameter."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from mec_experiments.evaluation.comparison import Comparison
from mec_experiments.evaluation.request import MOST_POINTS
from mec_experiments.evaluation.results import Study
from mec_experiments.evaluation.selection import Policies, by_name, load_players, with_curves
from mec_experiments.tables.scores import is_flat
from mec_gym.benchmark.sets import load_benchmark
from mec_gym.errors import InputError, brief, warn
from mec_gym.files.documents import tidy_keys
from mec_gym.registry.problems import named_by
from mec_gym.schema.arguments import whole_number
from mec_gym.schema.limits import at_most


def with_value(source: object, parameter: str, value: object) -> Any:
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


def _read_vary(
    vary: Mapping[str, object], overrides: Mapping[str, object]
) -> tuple[str, list[Any]]:
    if not isinstance(vary, Mapping) or len(vary) != 1:
        raise InputError(
            'vary: give one parameter and its values, as in {"users": [6, 10]}; a sweep takes more'
        )
    ((parameter, values),) = tidy_keys(vary).items()
    if not isinstance(values, list | tuple | range | np.ndarray) or len(values) == 0:
        raise InputError(f"vary: give a list of values for {parameter}")
    at_most(f"the number of values of {parameter}", len(values), MOST_POINTS)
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
    overrides: Mapping[str, object] | None = None,
    solvers: Sequence[str] | None = None,
    count: int | None = None,
    seed: int = 0,
    benchmark: int | None = None,
    samples: int | None = None,
    trust: bool = False,
    progress: bool = False,
    vary: Mapping[str, Sequence[Any]] | None = None,
    expert: str = "expert",
    benchmark_version: int = 1,
    shift: str | None = None,
    curves: Mapping[str, Any] | None = None,
    **misplaced: object,
) -> Any:
    """Play solvers and policies on the same held-out instances.

    Args:
        problem: The problem's name, or the id of its environment. With an id, a function gets its
            mask in that environment's form.
        policies: By name: an SB3 model, a function `act(observation, mask)`, or anything that
            `load_policy` reads. A list under one name counts as the seeds of one method.
        scenario: The name of a scenario, or the path of a scenario file. By default the problem's
            first.
        overrides: Parameters that differ from the scenario's, by name. A plain number is in SI
            units.
        solvers: Their names; one such as "best@0.01" sets a budget. By default, all but "exact" and
            the slow searches. The expert always plays.
        count: The number of instances: by default 200, or all of an `instance_set`.
        seed: Of the instances.
        benchmark: 1, 2 or 4: play the frozen set of that size, in place of drawn instances.
        samples: On a one-shot problem, each stochastic policy also gets a row for the best of so
            many sampled episodes. By default only this package's networks do, with 16.
        trust: Whether zips of Stable-Baselines3 may be loaded, which can run any code.
        progress: Whether to show a bar.
        vary: One parameter and its values, such as `{"users": [6, 10]}`, to compare at each. A
            policy that plays one size only may then be a mapping by value, or a path that holds
            "{users}".
        expert: The solver that gaps refer to.
        benchmark_version: 1 or 2.
        shift: In version 2 of the benchmark, the name of a set in another setting.
        curves: By policy, its `Validation` or the folder of one; a list for several seeds. Our runs
            and models that had a `ValidationCallback` bring their own.
        **misplaced: Refused, with a word on where it belongs.

    Returns:
        The `Results`, or with `vary` a `Study`.
    """
    for name in misplaced:
        raise InputError(
            f"compare has no argument '{name}'; a parameter of the scenario goes into "
            f"overrides={{'{name}': ...}}"
        )
    (problem, options), frozen = named_by(problem), None
    samples = None if samples is None else whole_number("samples", samples, 1, 4096)
    if benchmark is not None:
        frozen = load_benchmark(problem, scenario, benchmark, benchmark_version, shift)
    elif shift is not None or benchmark_version != 1:
        raise InputError("benchmark_version and shift go with benchmark")

    def prepared(
        given: Policies,
        records: Mapping[str, object],
        changes: Mapping[str, object],
        points: int = 1,
    ) -> Comparison:
        players = with_curves(load_players(given, trust), records)
        players = {name: [p.assuming(options) for p in seeds] for name, seeds in players.items()}
        return Comparison(
            problem,
            players,
            scenario,
            changes,
            solvers,
            count,
            seed,
            frozen,
            samples,
            expert,
            points,
        )

    if vary is None:
        return prepared(policies, curves or {}, overrides or {}).run(progress)
    parameter, values = _read_vary(vary, overrides or {})
    points = []
    for value in values:  # every point is checked before any is run
        own, records = (
            {name: with_value(one, parameter, value) for name, one in given.items()}
            for given in (by_name(policies), curves or {})
        )
        points.append(prepared(own, records, {**(overrides or {}), parameter: value}, len(values)))
    study = Study(parameter, values, [point.run(progress) for point in points])
    if is_flat(study.results):
        warn(f"{parameter} has no effect here: every row has the same results at each value")
    return study
