"""A run's settings: the learner's defaults, the problem's own values and the user's, checked."""

from collections.abc import Mapping
from typing import Any

import mec_gym
from mec_agents.records.algorithms import (
    ALGORITHMS,
    CANDIDATE_SETTINGS,
    NETWORK_SETTINGS,
    OPTIONAL,
    PARTS,
    VIEW_SETTINGS,
    renamed,
)
from mec_agents.records.settings import Value
from mec_agents.records.training_kinds import training_of
from mec_gym.api.problem import Problem
from mec_gym.api.scoring import split_budget
from mec_gym.envs.actions import action_names
from mec_gym.envs.observations import OBSERVATIONS, usual_observation
from mec_gym.errors import InputError, unknown, within
from mec_gym.kernels.arrays import Arrays, Data
from mec_gym.schema.fields import Field

_TRAIN_ANY_NETWORK = ("reinforce", "imitation", "regret")


def validation_count(problem: Problem[Arrays]) -> int:
    """The number of instances on which the usual algorithm validates."""
    algo = training_of(problem).usual_algorithm()
    return settings_for(algo, problem.name, {})["validation_count"]


def settings_for(
    algo: str, problem: str, changes: Mapping[str, object], found: Mapping[str, Value] = {}
) -> dict[str, Any]:
    """An algorithm's settings for a problem. Over its defaults lie those `found` by trying the
    model, then the problem's own, and then the checked changes."""
    if algo not in ALGORITHMS:
        raise unknown("algorithm", algo, ALGORITHMS)
    training, changes = training_of(model := mec_gym.get_problem(problem)), renamed(changes)
    takes, names = training.takes(algo), training.parts(algo, changes)
    if usual_observation(model) == "raw" and changes.get("policy") != "candidate":
        changes = {"observation": "raw", **changes}
    raw = changes.get("observation", takes.observations[0]) == "raw"
    if changes.get("policy") == "axes" or (raw and takes.network):
        names.insert(1, "axes")
    elif changes.get("policy") == "candidate" or takes.network:
        names.insert(1, "network")
    for name in model.training_settings.keys() - PARTS.keys():
        raise InputError(f"training_settings: {unknown('part', name, PARTS)}")
    own = [renamed(model.training_settings.get(name, {})) for name in names]
    if model.origin.variant is not None and not model.sequential:
        for table in own:  # its reward comes at the end, which a short view would not reach
            table.pop("gamma", None)
    settings = {k: v for name in names for k, v in PARTS[name].defaults().items()} | dict(found)
    ranges = {k: v.range for name in names for k, v in PARTS[name].settings().items() if v.range}
    ranges["observation"] = Field(choices=OBSERVATIONS)
    ranges["action"] = Field(choices=tuple(dict.fromkeys(("discrete", *action_names(model)))))
    with within("training_settings"):
        for table in own:
            settings |= _checked(algo, model, settings, ranges, table)
    if "axes" in names:
        settings = {k: v for k, v in settings.items() if k not in CANDIDATE_SETTINGS}
    if "network" in changes:
        if algo not in _TRAIN_ANY_NETWORK:
            able = ", ".join(_TRAIN_ANY_NETWORK)
            raise InputError(f"network: {algo} has its own; yours is trained by one of {able}")
        ours = (*NETWORK_SETTINGS, *VIEW_SETTINGS, "ahead", "observation")
        settings = {k: v for k, v in settings.items() if k not in ours}
    settings |= _checked(algo, model, settings, ranges, changes)
    training.check_settings(algo, settings)
    return settings


def _checked(
    algo: str,
    problem: Problem[Data],
    settings: Mapping[str, Value],
    ranges: Mapping[str, Field],
    changes: Mapping[str, Any],
) -> dict[str, Value]:
    """Changes to the settings, each read as its type and refused if it is out of range."""
    read: dict[str, Value] = {}
    for name, value in changes.items():
        if name not in (*settings, *OPTIONAL):
            raise unknown(f"{algo} setting", name, [*settings, *OPTIONAL])
        if name == "expert":
            problem.solver(split_budget(problem, value)[0])
        if name in ("expert", "externality", "network"):  # the learner checks the last two
            read[name] = str(value)
            continue
        whole = isinstance(settings.get(name), int)
        field = ranges.get(name, Field(low=1, high=10**12, whole=True) if whole else Field())
        with within(name):
            number = field.read(value)
        read[name] = field.choices[int(number)] if field.choices else number
    return read
