"""Keeps the module paths of earlier releases importable.

Pickles name the module of every class in them, and users keep pickles: SB3 zips, saved networks,
instances and results. Each old path is another name for the module that holds its classes now.
"""

import importlib
import sys
from collections.abc import Callable, Sequence
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

MOVED = {
    "mec_gym.declared.kinds": "mec_gym.declared.device_kinds",
    "mec_experiments.evaluation.scoring": "mec_experiments.evaluation.accumulator",
    "mec_agents.learners.over_time": "mec_agents.learners.team_learners",
    "mec_agents.players.over_time": "mec_agents.players.team_policies",
    "mec_agents.actors": "mec_agents.players.actors",
    "mec_agents.config": "mec_agents.records.config",
    "mec_agents.decoding": "mec_agents.players.decoding",
    "mec_agents.imitation": "mec_agents.learners.imitation",
    "mec_agents.learner": "mec_agents.learners.learner",
    "mec_agents.network": "mec_agents.networks.candidate",
    "mec_agents.policies": "mec_agents.runs.loading",
    "mec_agents.reinforce": "mec_agents.learners.reinforce",
    "mec_agents.sb3_learner": "mec_agents.learners.sb3",
    "mec_agents.sb3_policy": "mec_agents.sb3.policy",
    "mec_agents.storage": "mec_agents.records.storage",
    "mec_agents.torch_state": "mec_agents.networks.torch_state",
    "mec_agents.training": "mec_agents.runs.training",
    "mec_agents.vec_env": "mec_agents.sb3.vec_env",
    "mec_experiments.comparison": "mec_experiments.evaluation.study",
    "mec_experiments.leaderboard": "mec_experiments.reports.leaderboard",
    "mec_experiments.listing": "mec_experiments.reports.listing",
    "mec_experiments.plots": "mec_experiments.reports.plots",
    "mec_experiments.report": "mec_experiments.reports.report",
    "mec_experiments.results": "mec_experiments.evaluation.results",
    "mec_experiments.scoring": "mec_experiments.evaluation.accumulator",
    "mec_experiments.solving": "mec_experiments.evaluation.solving",
    "mec_experiments.statistics": "mec_experiments.tables.statistics",
    "mec_experiments.sweep": "mec_experiments.sweeps.running",
    "mec_experiments.sweep_plan": "mec_experiments.sweeps.plan",
    "mec_gym.arrays": "mec_gym.kernels.arrays",
    "mec_gym.audit": "mec_gym.maths.audit",
    "mec_gym.board": "mec_gym.core.board",
    "mec_gym.cells": "mec_gym.geo.cells",
    "mec_gym.distributions": "mec_gym.schema.distributions",
    "mec_gym.drawing": "mec_gym.views.drawing",
    "mec_gym.episodes": "mec_gym.core.episodes",
    "mec_gym.fields": "mec_gym.schema.fields",
    "mec_gym.files.instance_files": "mec_gym.registry.instance_files",
    "mec_gym.instances": "mec_gym.schema.instances",
    "mec_gym.jit": "mec_gym.kernels.jit",
    "mec_gym.limits": "mec_gym.schema.limits",
    "mec_gym.prefetch": "mec_gym.kernels.jit",
    "mec_gym.problem": "mec_gym.api.problem",
    "mec_gym.progress": "mec_gym.views.progress",
    "mec_gym.rng": "mec_gym.kernels.rng",
    "mec_gym.rollout": "mec_gym.core.rollout",
    "mec_gym.scenario": "mec_gym.core.scenario",
    "mec_gym.solver": "mec_gym.core.solver",
    "mec_gym.threads": "mec_gym.kernels.threads",
    "mec_gym.units": "mec_gym.schema.units",
    "mec_agents.players.stage": "mec_agents.players.rollout_env",
    "mec_experiments.evaluation.statistics": "mec_experiments.tables.statistics",
    "mec_experiments.reports.tables": "mec_experiments.tables.table",
    "mec_gym.core.catalogue": "mec_gym.registry.problems",
    "mec_gym.envs.rewards": "mec_gym.envs.shaping",
    "mec_gym.envs.snapshots": "mec_gym.envs.state",
    "mec_gym.envs.supply": "mec_gym.envs.sampler",
    "mec_gym.problems.online.agents": "mec_gym.problems.online.users",
    "mec_gym.problems.online.parallel": "mec_gym.envs.parallel",
}
_RENAMED = {
    "mec_gym.core.catalogue": {"find": "get_problem"},
    "mec_gym.envs.rewards": {"Ledger": "RewardShaper"},
    "mec_gym.envs.supply": {"Supply": "InstanceSampler"},
    "mec_gym.problems.online.agents": {"Agents": "Users"},
    "mec_gym.problems.online.parallel": {"OnlineParallelEnv": "ParallelEnvironment"},
}
_SPLIT_OFF = {
    "mec_agents.players.actors": {
        "FunctionPolicy": "mec_agents.players.functions",
        "ModelPolicy": "mec_agents.players.models",
    },
}
_ATTRIBUTES = {
    "_slots": "_envs",
    "_users": "_agents",
    "all_slots": "all_envs",
    "ledger": "shaper",
    "supply": "sampler",
    "survey": "room",
}


def renamed_attributes(state: dict[str, object]) -> dict[str, Any]:
    """The state of a pickled part of an environment, under today's names."""
    return {_ATTRIBUTES.get(name, name): value for name, value in state.items()}


def split_off(module: str) -> Callable[[str], object]:
    """The `__getattr__` of a module, some of whose classes now live in others."""

    def find(name: str) -> object:
        if name not in _SPLIT_OFF[module]:
            raise AttributeError(f"module '{module}' has no attribute '{name}'")
        return getattr(importlib.import_module(_SPLIT_OFF[module][name]), name)

    return find


class Forwarder(MetaPathFinder, Loader):
    """Answers an import of an old path with the module at the new one."""

    def find_spec(
        self, name: str, path: Sequence[str] | None = None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in MOVED else None

    def exec_module(self, module: ModuleType) -> None:
        new = sys.modules[module.__name__] = importlib.import_module(MOVED[module.__name__])
        for old, name in _RENAMED.get(module.__name__, {}).items():
            setattr(new, old, getattr(new, name))
