"""Policies and training for mec-gym. The names in `__all__` are the public interface."""

from mec_agents.networks.axes import AxisNetwork
from mec_agents.networks.candidate import CandidateNetwork
from mec_agents.players.decoding import run_policy
from mec_agents.runs.loading import load_policy, shipped_policy
from mec_agents.runs.training import resume, train
from mec_agents.sb3.axis_policy import AxisPolicy
from mec_agents.sb3.policy import CandidatePolicy
from mec_agents.sb3.vec_env import NativeVecEnv

__all__ = [
    "AxisNetwork",
    "AxisPolicy",
    "CandidateNetwork",
    "CandidatePolicy",
    "NativeVecEnv",
    "load_policy",
    "resume",
    "run_policy",
    "shipped_policy",
    "train",
]
