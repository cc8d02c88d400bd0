"""The config of a new run, from the arguments of `train`."""

import dataclasses
import importlib.metadata
import os
import platform
from collections.abc import Mapping, Sequence
from typing import Any

from gymnasium import spaces

import mec_gym
from mec_agents.records.algorithms import (
    SB3_ALGORITHMS,
    VIEW_SETTINGS,
    check_installed,
)
from mec_agents.records.config import GROUPS, RunConfig
from mec_agents.records.run_settings import settings_for
from mec_agents.records.training_kinds import training_of
from mec_gym.core.choices import SUBSET
from mec_gym.core.scenario import Scenario, ScenarioSource
from mec_gym.envs.actions import open_with_actions
from mec_gym.envs.observations import open_observer
from mec_gym.envs.soundness import check_quickly
from mec_gym.errors import InputError, within
from mec_gym.schema.arguments import read_seed
from mec_gym.schema.instances import Instances
from mec_gym.schema.limits import at_most

_PACKAGES = ("mec-gym", "gymnasium", "numpy", "numba", "torch", "stable-baselines3", "sb3-contrib")
_ROUND_VALUES = 2 * 10**9


def new_config(
    problem: str,
    scenario: ScenarioSource,
    overrides: Mapping[str, object] | None,
    algo: str | None,
    seed: int,
    settings: Mapping[str, Any] | None,
    mix: Sequence[object] = (),
    command: str = "",
    network: str | None = None,
    probe: bool = True,
    **form: str | None,
) -> RunConfig:
    """The config of a new run, from the arguments of `train`. Without `probe`, the arguments are
    only checked: the model is not tried, and the settings that it would give are missing."""
    if isinstance(mix, str | os.PathLike):
        raise InputError("mix: give a list of scenarios")
    training = training_of(model := mec_gym.get_problem(problem))
    first, *others = (model.scenario(one, **(overrides or {})) for one in (scenario, *mix))
    if network is not None:
        form["network"] = network
    if algo is None:
        algo = training.usual_algorithm(network is not None, bool(first.loose_sizes))
    changes = {name: value for name, value in form.items() if value} | dict(settings or {})
    versions = {name: importlib.metadata.version(name) for name in _PACKAGES}
    config = RunConfig(
        problem,
        first.name,
        first.overrides,
        algo,
        read_seed(seed),
        settings_for(algo, problem, changes),
        command,
        versions | {"python": platform.python_version()},
        [{"scenario": other.name, "overrides": other.overrides} for other in others],
    )
    for each in config.scenarios():
        _check_size(config, each)
    check_installed(algo)
    if not probe:
        return config
    check_quickly(*config.resolve())
    found = training.found(algo, first, config.settings, changes)
    return dataclasses.replace(config, settings=settings_for(algo, problem, changes, found))


def inherited(start: RunConfig, algo: str, changes: Mapping[str, object]) -> dict[str, object]:
    """The settings of a run that starts from another's shared network: it keeps the shape of that
    network, and clones no rule over it."""
    shared = algo in ("ppo", "ippo", "mappo") and changes.get("policy") != "mlp"
    has_one = "agents" in start.settings and start.settings.get("policy") != "mlp"
    if not has_one or not (shared or algo == "imitation"):
        return dict(changes)
    names = (*VIEW_SETTINGS, *["critic"] * shared)
    kept = {name: start.settings[name] for name in names if name in start.settings}
    return (
        kept | {"action": start.action} | ({"cloning_share": 0} if shared else {}) | dict(changes)
    )


def _check_size(config: RunConfig, scenario: Scenario) -> None:
    """Refuse a run whose rounds, at the scenario's largest size, would not fit in memory."""
    problem, settings = config.resolve()[0], config.settings
    data = problem.generate(1, dataclasses.replace(scenario, ranges={})).data
    episodes = open_with_actions(problem, data, 1, config.action, False)[0]
    observed = spaces.flatdim(open_observer(episodes, config.observation).space)
    values = training_of(problem).values_kept(episodes, observed, settings)
    # A subset may be closed at once, but `regret` scores each of its items.
    short = (
        not problem.sequential
        and problem.choices
        and problem.choices.kind == SUBSET
        and config.algo != "regret"
    )
    steps = 1 if short else max(1, episodes.board.choice.shape[1])
    groups = GROUPS if scenario.ranges or config.mix else 1
    states = {
        "validation_count": settings["validation_count"] // groups,
        "batch_size": settings.get("batch_size", 0) * (config.algo in SB3_ALGORITHMS),
        "buffer_size": settings.get("buffer_size", 0),
        "envs x n_steps": settings.get("envs", 0) * settings.get("n_steps", 0),
        "instances x steps of an episode": settings.get("instances", 0) // groups * steps,
        "instances x rollouts": settings.get("instances", 0)
        // groups
        * settings.get("rollouts", 0),
    }
    for name, count in states.items():
        with within(f"{config.algo} on {Instances(problem.name, data).describe()}"):
            at_most(f"{name} x values of an observation", count * values, _ROUND_VALUES)
