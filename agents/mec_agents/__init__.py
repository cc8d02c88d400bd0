"""Policies and training for mec-gym. The names in `__all__` are the public interface."""

import importlib
from typing import TYPE_CHECKING, Any

import mec_gym  # noqa: F401  # registers the environments, and the module paths of earlier releases

if TYPE_CHECKING:
    from mec_agents.networks.axes import AxisNetwork
    from mec_agents.networks.candidate import CandidateNetwork
    from mec_agents.players.decoding import run_policy
    from mec_agents.runs.callback import ValidationCallback
    from mec_agents.runs.loading import load_policy, shipped_policy
    from mec_agents.runs.training import resume, train
    from mec_agents.runs.validation import Validation
    from mec_agents.sb3.axis_policy import AxisPolicy
    from mec_agents.sb3.policy import CandidatePolicy
    from mec_agents.sb3.vec_env import NativeVecEnv

__all__ = [
    "AxisNetwork",
    "AxisPolicy",
    "CandidateNetwork",
    "CandidatePolicy",
    "NativeVecEnv",
    "Validation",
    "ValidationCallback",
    "load_policy",
    "resume",
    "run_policy",
    "shipped_policy",
    "train",
]

# Imported when first asked for, so that a bad request is refused before torch has loaded.
_LAZY = {
    "AxisNetwork": "networks.axes",
    "AxisPolicy": "sb3.axis_policy",
    "CandidateNetwork": "networks.candidate",
    "CandidatePolicy": "sb3.policy",
    "NativeVecEnv": "sb3.vec_env",
    "Validation": "runs.validation",
    "ValidationCallback": "runs.callback",
    "load_policy": "runs.loading",
    "resume": "runs.training",
    "run_policy": "players.decoding",
    "shipped_policy": "runs.loading",
    "train": "runs.training",
}


def __getattr__(name: str) -> Any:
    if name not in _LAZY:
        raise AttributeError(f"module 'mec_agents' has no attribute '{name}'")
    return getattr(importlib.import_module(f"mec_agents.{_LAZY[name]}"), name)
