"""Who takes part in a comparison: solvers, policies with their decodings, and controls."""

import json
import os
from collections.abc import Mapping, Sequence
from typing import Any

from mec_agents.players.actors import NetworkPolicy, Policy, as_policy
from mec_agents.runs.loading import load_policy, shipped_path, untrained
from mec_experiments.evaluation.results import LEARNED, SHIPPED, Row
from mec_experiments.evaluation.scoring import Tally, policy_tally
from mec_gym.api.problem import Problem
from mec_gym.errors import InputError

Policies = Mapping[str, Any] | Sequence[str | os.PathLike[str]]
Players = dict[str, list[Policy]]


def by_name(policies: Policies) -> dict[str, Any]:
    """Policies by name. A path that has no name is its own."""
    if isinstance(policies, str | os.PathLike):
        raise InputError("policies: give a mapping of names, or a list of sources")
    return dict(policies) if isinstance(policies, Mapping) else {str(p): p for p in policies}


def load_players(policies: Policies, trust: bool) -> Players:
    """Each name's policies, one for each seed."""
    players = {}
    for name, given in by_name(policies).items():
        seeds = list(given) if isinstance(given, list | tuple) else [given]
        if not seeds:
            raise InputError(f"'{name}' is an empty list of policies")
        players[name] = [
            load_policy(one, trust) if isinstance(one, str | os.PathLike) else as_policy(one)
            for one in seeds
        ]
    return players


def solver_names(
    task: Problem[Any],
    played: str,
    sizes: dict[str, int],
    asked: Sequence[str] | None,
    taken: Players,
    expert: str,
) -> list[str]:
    """The expert, then the solvers asked for, or else the usual ones that take this size. `played`
    names the policy behind `learned`."""
    if asked is None:
        usual = (
            n for n in task.solvers if task.solver(n).usual and not task.solver(n).why_not(sizes)
        )
        asked = [name for name in usual if name != "exact" and name not in taken]
        asked += [LEARNED] * (shipped_path(task.name, played).is_file() and LEARNED not in taken)
    names = list(dict.fromkeys(task.expert if n == "expert" else n for n in [expert, *asked]))
    for name in taken.keys() & set(names):
        raise InputError(f"two rows would be named '{name}'; rename the policy")
    return names


def _decoded(name: str, samples: int) -> str:
    return name if samples == 1 else f"{name}, best of {samples}"


def policy_tallies(players: Players, samples: int, shipped: Sequence[str]) -> list[list[Tally]]:
    """The seeds of each policy with each decoding, then each distinct network untrained."""
    controls: dict[str, Policy] = {}
    tallies = []
    for name, seeds in players.items():
        networks = all(isinstance(policy, NetworkPolicy) for policy in seeds)
        kind = "solver" if name in shipped else "policy"
        for decoding in sorted({1, samples if all(p.samples for p in seeds) else 1}):
            tallies.append(
                [policy_tally(_decoded(name, decoding), kind, p, decoding) for p in seeds]
            )
        if networks and (stored := seeds[0].stored):
            controls.setdefault(json.dumps(stored.config.network_settings()), untrained(seeds[0]))
    for k, policy in enumerate(controls.values()):
        for decoding in sorted({1, samples}):
            name = _decoded(f"untrained {k + 1}" if k else "untrained", decoding)
            tallies.append([policy_tally(name, "control", policy, decoding)])
    return tallies


def pool_seeds(players: Players, rows: dict[str, Row], samples: int) -> list[Row]:
    """One more row for each group of runs that have names of their own, but differ in nothing
    else than their seed."""
    groups: dict[tuple[str, str], dict[int, str]] = {}
    for name, (policy, *others) in players.items():
        if policy.stored and not others and name not in SHIPPED:
            config = policy.stored.config
            method = [
                config.problem,
                config.scenario,
                config.overrides,
                config.settings,
                config.mix,
            ]
            groups.setdefault((config.algo, json.dumps(method, sort_keys=True)), {})[
                config.seed
            ] = name
    pooled = []
    for (algo, _), by_seed in groups.items():
        title = f"{algo}, {len(by_seed)} seeds"
        if [key[0] for key in groups].count(algo) > 1:
            title += f" ({next(iter(by_seed.values()))} ...)"
        for decoding in sorted({1, samples}):
            members = [rows.get(_decoded(name, decoding)) for name in by_seed.values()]
            if len(members) > 1 and all(members):
                pooled.append(
                    Row.pooled(_decoded(title, decoding), [row for row in members if row])
                )
    return pooled
