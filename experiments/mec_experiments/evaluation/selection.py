"""Choosing the rows of a comparison: solvers, policies (greedy and sampled), and untrained
controls."""

import copy
import json
import os
import re
from collections.abc import Collection, Mapping, Sequence
from typing import Any

from mec_agents.players.actors import NetworkPolicy, Policy
from mec_agents.players.decoding import as_policy
from mec_agents.players.functions import FunctionPolicy
from mec_agents.players.models import ModelPolicy
from mec_agents.records.curves import load_curve
from mec_agents.runs.loading import load_policy, shipped_path, untrained
from mec_agents.runs.validation import Validation
from mec_experiments.evaluation.accumulator import MetricAccumulator
from mec_experiments.evaluation.methods import Method, policy_method
from mec_experiments.tables.rows import LEARNED, Row
from mec_gym.api.problem import Problem
from mec_gym.core.solver import BOUND
from mec_gym.errors import InputError, brief, notice, unknown
from mec_gym.kernels.arrays import Data

Policies = Mapping[str, Any] | Sequence[str | os.PathLike[str]]
Players = dict[str, list[Policy]]

_RESERVED = re.compile(r"expert|(best|exact)(@.*)?|untrained( \d+)?(, best of \d+)?", re.IGNORECASE)


def by_name(policies: Policies) -> dict[str, Any]:
    """Policies by name. A path that has no name is its own."""
    if isinstance(policies, str | os.PathLike):
        raise InputError("policies: give a mapping of names, or a list of sources")
    return dict(policies) if isinstance(policies, Mapping) else {str(p): p for p in policies}


def check_name(name: object) -> None:
    """Refuse a policy's name that tables would take for the reference or for a control."""
    if not isinstance(name, str) or _RESERVED.fullmatch(name.strip()):
        raise InputError(
            f"a policy cannot be named {brief(name)}, which means something else in a table; "
            "rename it"
        )


def _listed(given: object) -> list[Any]:
    return list(given) if isinstance(given, list | tuple) else [given]


def load_players(policies: Policies, trust: bool) -> Players:
    """Each name's policies, one for each seed."""
    players = {}
    for name, given in by_name(policies).items():
        check_name(name)
        if not (seeds := _listed(given)):
            raise InputError(f"'{name}' is an empty list of policies")
        players[name] = [
            load_policy(one, trust) if isinstance(one, str | os.PathLike) else as_policy(one)
            for one in seeds
        ]
    return players


def with_curves(players: Players, curves: Mapping[str, object]) -> Players:
    """The policies, each with the curve of its `Validation`, or of the folder that one wrote."""
    for name in curves.keys() - players.keys():
        raise InputError(f"curves: {unknown('policy', name, players)}")
    players = dict(players)
    for name, given in curves.items():
        if len(own := _listed(given)) != len(players[name]):
            raise InputError(f"curves: '{name}' has {len(players[name])} seeds; give one for each")
        players[name] = list(map(copy.copy, players[name]))
        for policy, one in zip(players[name], own, strict=True):
            if not isinstance(one, Validation | str | os.PathLike):
                raise InputError(f"curves: give a Validation or its folder, not {brief(one)}")
            policy.curve = one.record if isinstance(one, Validation) else load_curve(one)
    return players


def solver_names(
    problem: Problem[Data],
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
            n
            for n in problem.solvers
            if problem.solver(n).usual and not problem.solver(n).why_not(sizes)
        )
        asked = [name for name in usual if name != "exact"]
        if shipped_path(problem.name, played).is_file():
            asked.append(LEARNED)
        for name in taken.keys() & set(asked):
            notice(f"Your policy '{name}' takes the place of the built-in row of that name.")
        asked = [name for name in asked if name not in taken]
    names = list(dict.fromkeys(problem.expert if n == "expert" else n for n in [expert, *asked]))
    for name in taken.keys() & set(names):
        raise InputError(f"two rows would be named '{name}'; rename the policy")
    return names


def why_no_bound(problem: Problem[Data], sizes: dict[str, int]) -> str:
    """Why a problem over time has no row "bound" at these sizes, if it could have had one."""
    if BOUND in problem.solvers:
        return f"the bound {problem.solver(BOUND).why_not(sizes)}"
    return problem._why_no_solver(BOUND) or ""


def _decoded(name: str, samples: int) -> str:
    return name if samples == 1 else f"{name}, best of {samples}"


def policy_accumulators(
    methods: Mapping[str, list[Method]], samples: int, shipped: Collection[str], asked: bool
) -> list[list[MetricAccumulator]]:
    """The seeds of each policy with each decoding, then each distinct network untrained. A function
    or an SB3 model is sampled only if that was `asked` for."""
    controls: dict[str, tuple[Policy, list[str]]] = {}
    accumulators = []

    def decoded(method: Method, decoding: int) -> Method:
        assert method.policy is not None
        return method._replace(run=policy_method(method.policy, decoding).run)

    for name, own in methods.items():
        seeds = [method.policy for method in own if method.policy]
        kind = "solver" if name in shipped else "policy"
        sampled = all(
            p.samples and (asked or not isinstance(p, FunctionPolicy | ModelPolicy)) for p in seeds
        )
        if asked and samples > 1 and not sampled and kind == "policy":
            notice(f"'{name}' draws no actions, so it gets no row for the best of {samples}.")
        for decoding in sorted({1, samples if sampled else 1}):
            title = _decoded(name, decoding)
            accumulators.append(
                [MetricAccumulator(title, kind, decoded(method, decoding)) for method in own]
            )
        if all(isinstance(policy, NetworkPolicy) for policy in seeds) and seeds[0].stored:
            control = untrained(seeds[0])
            control.source = "untrained axis network" if control.draws else "untrained network"
            form = json.dumps(seeds[0].stored.config.network_settings())
            controls.setdefault(form, (control, []))[1].append(name)
    for k, (policy, owners) in enumerate(controls.values()):
        note = "likes all actions alike, and draws a legal one" if policy.draws else ""
        for decoding in sorted({1, samples}):
            name = _decoded(f"untrained {k + 1}" if k else "untrained", decoding)
            method = policy_method(policy, decoding, note, " and ".join(owners))
            accumulators.append([MetricAccumulator(name, "control", method)])
    return accumulators


def pool_seeds(players: Players, rows: dict[str, Row], samples: int) -> list[Row]:
    """One more row for each group of runs that have names of their own, but differ in nothing
    else than their seed."""
    groups: dict[tuple[str, str], dict[int, str]] = {}
    for name, (policy, *others) in players.items():
        if policy.stored and not others:
            config = policy.stored.config
            seeds = groups.setdefault((config.algo, policy.stored.training_digest()), {})
            seeds.setdefault(config.seed, name)
    pooled = []
    for (algo, _), by_seed in groups.items():
        title = f"{algo}, {len(by_seed)} seeds"
        if [key[0] for key in groups].count(algo) > 1:
            title += f" ({next(iter(by_seed.values()))} ...)"
        for decoding in sorted({1, samples}) if title not in rows else ():
            members = [rows.get(_decoded(name, decoding)) for name in by_seed.values()]
            if len(members) > 1 and all(members):
                pooled.append(
                    Row.pooled(_decoded(title, decoding), [row for row in members if row])
                )
    return pooled
