"""Policies and training for mec-gym. The names in `__all__` are the public interface."""

from mec_agents.decoding import run_policy
from mec_agents.network import CandidateNetwork
from mec_agents.policies import load_policy, shipped_policy
from mec_agents.sb3_policy import CandidatePolicy
from mec_agents.training import resume, train
from mec_agents.vec_env import NativeVecEnv

__all__ = [
    "CandidateNetwork",
    "CandidatePolicy",
    "NativeVecEnv",
    "load_policy",
    "resume",
    "run_policy",
    "shipped_policy",
    "train",
]
