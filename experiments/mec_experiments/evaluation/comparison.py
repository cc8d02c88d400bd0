"""Solvers and policies on the same held-out instances."""

import json
import os
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import mec_gym
from mec_agents.players.actors import NetworkPolicy, Policy, as_policy
from mec_agents.runs.loading import load_policy, shipped_path, shipped_policy, untrained
from mec_experiments.evaluation.results import Results, Row
from mec_experiments.evaluation.scoring import LEARNED, measure, measure_policy, solver_named
from mec_gym.core.problem import Problem
from mec_gym.core.solver import Solution
from mec_gym.errors import InputError
from mec_gym.schema.instances import Instances
from mec_gym.views.progress import progress_bar


def compare(
    problem: str,
    policies: Mapping[str, Any] | Sequence[str | os.PathLike[str]] = (),
    *,
    scenario: Any = None,
    overrides: Mapping[str, Any] | None = None,
    solvers: Sequence[str] | None = None,
    count: int = 200,
    seed: int = 0,
    benchmark: int | None = None,
    samples: int = 16,
    trust: bool = False,
    progress: bool = False,
) -> Results:
    """Compare policies with the expert and with other solvers (by default all but `exact`).

    `policies` maps names to SB3 models, functions, or anything that `load_policy` reads. With
    `benchmark` (1, 2 or 4), the instances are the frozen set of that size.
    """
    task = mec_gym.get_problem(problem)
    if benchmark is None:
        chosen = task.scenario(scenario, **(overrides or {}))
        instances, source = task.generate(count, chosen, seed), f"seed {seed}"
        scenario, overrides = chosen.name, chosen.overrides
    elif overrides:
        raise InputError("a benchmark set is fixed; leave out its parameters")
    else:
        frozen = mec_gym.load_benchmark(problem, scenario, benchmark)
        instances, source = frozen.instances, f"benchmark {frozen.name}"
        scenario, overrides = frozen.scenario, frozen.overrides
    names = _solver_names(task, scenario, instances, solvers)
    runners = {name: solver_named(problem, name, scenario) for name in names if name != LEARNED}
    players = {LEARNED: shipped_policy(problem, scenario)} if LEARNED in names else {}
    named = policies.items() if isinstance(policies, Mapping) else ((str(p), p) for p in policies)
    for name, policy in named:
        if name in names or name in players:
            raise InputError(f"two rows would be named '{name}'; rename the policy")
        players[name] = (
            load_policy(policy, trust)
            if isinstance(policy, str | os.PathLike)
            else as_policy(policy)
        )
        players[name].admit(task.open_episodes(instances.data, 1, players[name].continuous), 1)

    plays = list(_plays(players, 1 if task.episodes.truncates else samples))
    measured: list[tuple[Row, Solution]] = []
    with progress_bar(f"compare {problem}", len(runners) + len(plays), progress) as bar:
        for name, run in runners.items():
            bar(len(measured), name)
            measured.append(measure(name, "solver", run, instances))
        for name, kind, policy, decoding in plays:
            bar(len(measured), name)
            measured.append(measure_policy(name, kind, policy, instances, decoding))
        bar(len(measured), "")
    rows = [row for row, _ in measured]
    rows += _pool_seeds(players, {row.name: row for row in rows}, samples)
    solutions = {row.name: solution for row, solution in measured}
    return Results(
        problem,
        scenario,
        dict(overrides),
        source,
        task.offset(instances.data),
        rows,
        instances,
        solutions,
    )


def _solver_names(
    task: Problem, scenario: str, instances: Instances, asked: Sequence[str] | None
) -> list[str]:
    if asked is None:
        fitting = (
            n
            for n, solver in task.solvers.items()
            if all(instances.sizes[a] <= m for a, m in solver.limits.items())
        )
        asked = [name for name in fitting if name != "exact"] + [LEARNED] * shipped_path(
            task.name, scenario
        ).is_file()
    return list(
        dict.fromkeys([task.expert, *(task.expert if name == "expert" else name for name in asked)])
    )


def _decoded(name: str, samples: int) -> str:
    return name if samples == 1 else f"{name}, best of {samples}"


def _plays(players: dict[str, Policy], samples: int) -> Iterator[tuple[str, str, Policy, int]]:
    """Each policy with each decoding, and each distinct network untrained as a control."""
    controls: dict[str, Policy] = {}
    for name, policy in players.items():
        network = isinstance(policy, NetworkPolicy)
        for decoding in sorted({1, samples if network else 1}):
            yield (
                _decoded(name, decoding),
                "solver" if name == LEARNED else "policy",
                policy,
                decoding,
            )
        if network and policy.stored:
            controls.setdefault(
                json.dumps(policy.stored.config.network_settings()), untrained(policy)
            )
    for k, policy in enumerate(controls.values()):
        for decoding in sorted({1, samples}):
            yield (
                _decoded(f"untrained {k + 1}" if k else "untrained", decoding),
                "control",
                policy,
                decoding,
            )


def _pool_seeds(players: dict[str, Policy], rows: dict[str, Row], samples: int) -> list[Row]:
    """One more row for each group of runs that differ in nothing but their seed."""
    groups: dict[tuple[str, str], dict[int, str]] = {}
    for name, policy in players.items():
        if policy.stored and name != LEARNED:
            config = policy.stored.config
            method = json.dumps(
                [config.scenario, config.overrides, config.settings], sort_keys=True
            )
            groups.setdefault((config.algo, method), {})[config.seed] = name
    pooled = []
    for (algo, _), by_seed in groups.items():
        title = f"{algo}, {len(by_seed)} seeds"
        title += (
            f" ({next(iter(by_seed.values()))} ...)"
            if [key[0] for key in groups].count(algo) > 1
            else ""
        )
        for decoding in sorted({1, samples}):
            members = [rows.get(_decoded(name, decoding)) for name in by_seed.values()]
            if len(members) > 1 and all(members):
                pooled.append(
                    Row.pooled(_decoded(title, decoding), [row for row in members if row])
                )
    return pooled
