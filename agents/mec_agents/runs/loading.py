"""Finding and loading policies: runs, weights, shipped weights, functions and SB3 archives."""

import os
import re
from pathlib import Path
from typing import Any

import torch

import mec_gym
from mec_agents.learners.droo import Droo
from mec_agents.learners.imitation import Imitation
from mec_agents.learners.iteration import PolicyIteration
from mec_agents.learners.learner import Learner
from mec_agents.learners.lydroo import LyDroo
from mec_agents.learners.marl import Maddpg, Mixed
from mec_agents.learners.off_policy import D3qn
from mec_agents.learners.regret import Regret
from mec_agents.learners.reinforce import Reinforce
from mec_agents.learners.sb3 import CLASSES, Sb3Learner
from mec_agents.learners.team_imitation import TeamImitation
from mec_agents.learners.team_learners import TeamLearner, TeamPpo
from mec_agents.networks.axes import AxisNetwork
from mec_agents.networks.own import find_class
from mec_agents.networks.torch_state import kept_random_state
from mec_agents.players.actors import NetworkPolicy, Policy
from mec_agents.players.decoding import as_policy
from mec_agents.records import storage
from mec_agents.records.algorithms import SB3_ALGORITHMS
from mec_agents.records.config import RunConfig
from mec_agents.records.training_kinds import training_of
from mec_gym.declared.model import DeclaredModel
from mec_gym.envs.observations import OBSERVATIONS
from mec_gym.errors import InputError, unknown, within
from mec_gym.files.modules import import_named
from mec_gym.files.outputs import settle

SHIPPED = Path(__file__).parents[1] / "weights"
_OWN: dict[str, type[Learner]] = {
    "imitation": Imitation,
    "reinforce": Reinforce,
    "regret": Regret,
    "policy-iteration": PolicyIteration,
    "droo": Droo,
}
_OVER_TIME: dict[str, type[Learner]] = {
    "droo": LyDroo,
    "imitation": TeamImitation,
    "d3qn": D3qn,
    "vdn": Mixed,
    "qmix": Mixed,
    "maddpg": Maddpg,
}
_FUNCTION = re.compile(r"([A-Za-z_][\w.]*):([A-Za-z_][\w.]*)")


def new_learner(config: RunConfig, device: torch.device, trust: bool = False) -> Learner:
    """The learner of a run, before any training. With `trust`, a user's network is imported."""
    if "network" in config.settings:
        find_class(config.settings["network"], trust)
    if isinstance(mec_gym.get_problem(config.problem), DeclaredModel):
        usual = TeamPpo if config.settings.get("policy") == "shared" else TeamLearner
        return _OVER_TIME.get(config.algo, usual)(config, device)
    if config.algo in SB3_ALGORITHMS:
        return Sb3Learner(config, device)
    return _OWN[config.algo](config, device)


def load_weights(learner: Learner, stored: storage.Stored) -> None:
    """Put a file's weights into a learner, or say that they do not fit."""
    try:
        learner.load_weights(stored.state["weights"])
    except (KeyError, RuntimeError) as error:
        detail = " ".join(str(error).split())[:200]
        raise InputError(f"the weights do not fit this network ({detail})") from None


def is_function(source: str | os.PathLike[str]) -> bool:
    """Whether a policy's source is of the form module:callable."""
    return not Path(source).exists() and _FUNCTION.fullmatch(str(source)) is not None


def read_weights(source: str | os.PathLike[str]) -> storage.Stored:
    """The weights of a run folder, or of a weights file."""
    settle(path := Path(source))
    return storage.load(path / storage.WEIGHTS if path.is_dir() else path)


def load_policy(source: str | os.PathLike[str], trust: bool = False) -> Policy:
    """A policy for `run_policy` and `compare`.

    Args:
        source: A run folder, a weights file, "module:callable", or a zip of Stable-Baselines3.
        trust: A zip holds pickles, which can run any code, so it is loaded only if this is true.
            The same holds for importing the class of a run's own network.
    """
    policy = _load(Path(source), source, trust)
    policy.source = os.fspath(source)
    return policy


def _load(path: Path, source: str | os.PathLike[str], trust: bool) -> Policy:
    if is_function(source):
        with within(source):
            return as_policy(import_named(*str(source).split(":")))
    if not path.exists():
        raise InputError(
            f"{source}: no such run folder or file, and not of the form module:callable"
        )
    if path.suffix.lower() == ".zip" and path.is_file():
        with within(path):
            return as_policy(_load_archive(path, trust))
    stored = read_weights(path)
    with within(path), kept_random_state():
        learner = new_learner(stored.config, torch.device("cpu"), trust)
        load_weights(learner, stored)
    policy = learner.policy()
    policy.stored = stored
    return policy


def shipped_path(problem: str, scenario: str | None = None, observation: str = "features") -> Path:
    """Where the shipped weights of a scenario are, if there are any."""
    name = training_of(mec_gym.get_problem(problem)).shipped_name(scenario, observation)
    return SHIPPED / f"{name}.safetensors"


def shipped_policy(
    problem: str, scenario: str | None = None, observation: str = "features"
) -> Policy:
    """A policy that ships with the package. It plays instances of any size.

    Args:
        problem: The problem's name.
        scenario: The built-in scenario that it was trained on. On `multicell` and `online`,
            "general" gives the policy that was trained across settings. A declared model has one
            policy for all its scenarios.
        observation: "raw" gives the policy that reads raw observations, which is one for all
            scenarios.
    """
    if observation not in OBSERVATIONS:
        raise unknown("observation", observation, OBSERVATIONS)
    path = shipped_path(problem, scenario, observation)
    if not path.is_file():
        raise InputError(f"no policy is shipped for {path.stem}; train one with `mec-gym train`")
    policy = load_policy(path)
    policy.source = path.stem
    return policy


def untrained(policy: Policy) -> Policy:
    """The same network as before its training. An axis network then likes all actions alike, so it
    draws one: its likeliest would be the first, which often means to stay local."""
    assert isinstance(policy, NetworkPolicy) and policy.stored is not None
    with kept_random_state():
        if isinstance(policy.network, AxisNetwork):  # its logits start at 0, whatever its size
            blank = AxisNetwork(policy.network.grids.layout, 4, 0)
            control = NetworkPolicy(blank, policy.problem, policy.action)
            control.draws = True
            return control
        return new_learner(policy.stored.config, torch.device("cpu")).policy()


def _load_archive(path: Path, trust: bool) -> Any:
    from stable_baselines3.common.save_util import load_from_zip_file

    if not trust:
        raise InputError(
            "an SB3 zip holds pickles, which can run any code; if you trust it, pass "
            "trust=True, or --trust on the command line"
        )
    try:
        data = load_from_zip_file(path, device="cpu")[0] or {}
    except ValueError as error:
        raise InputError(str(error)) from None
    for name, algorithm in CLASSES.items():
        base = next(iter(algorithm.policy_aliases.values()))  # that of an MLP
        if issubclass(data.get("policy_class", object), base) and (
            name != "ppo" or "clip_range" in data
        ):
            return algorithm.load(path, device="cpu")
    raise InputError(f"the archive holds none of {', '.join(CLASSES)}; wrap it in a function")
