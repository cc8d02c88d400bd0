"""The policies that `train` makes for declared models."""

from abc import abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np
import torch

from mec_agents.networks.own import OwnNetwork
from mec_agents.networks.shared import SharedNetwork, ViewShape
from mec_agents.networks.subset import SubsetNetwork
from mec_agents.networks.torch_state import torch_threads
from mec_agents.players.actors import Policy, check_family, network_logits
from mec_agents.players.normaliser import Normaliser
from mec_agents.players.rollout_env import Form, RolloutEnv
from mec_agents.players.rounding import roundings, subset_logits
from mec_agents.players.team import Team
from mec_agents.records.settings import DrooSettings
from mec_gym.core.layout import Layout
from mec_gym.core.model import Model
from mec_gym.declared.completion import completed
from mec_gym.declared.planners import repeated
from mec_gym.errors import InputError
from mec_gym.kernels.arrays import Array, Data, Parts
from mec_gym.schema.scaling import RawLayout

ONE_AGENT = {"agents": "one", "actor": "own", "critic": "own", "items": ""}
"""The settings of a `Team` that is a single agent."""


class SlotPolicy(Policy):
    """A policy for a declared model, which plays all agents of all episodes at once."""

    def __init__(self, problem: str, action: str) -> None:
        self.problem, self.action = problem, action

    def form(self, problem: Model[Data], data: Any) -> Form:
        return Form("raw", self.action)

    def admit(self, env: RolloutEnv, samples: int) -> None:
        super().admit(env, samples)
        check_family(self.problem, env.episodes.problem)
        self.decider(env, 0)

    def act(
        self, layout: Layout | RawLayout, observations: Parts, masks: Array, noise: Array | None
    ) -> Any:
        raise InputError("play this policy with run_policy or compare")

    @abstractmethod
    def decider(self, env: RolloutEnv, seed: int) -> Callable[[], Array]:
        """What gives the episodes' actions, slot after slot."""

    def play(self, env: RolloutEnv, seed: int, step: Callable[[Array], None]) -> None:
        """Play episodes that have just begun to their end, by calling `step`."""
        with torch.no_grad(), torch_threads(1):
            decide = self.decider(env, seed)
            while not env.episodes.board.done.all():
                step(decide())


class TeamPolicy(SlotPolicy):
    """Each agent acts on its view: by the shared network, or by a model with SB3's `predict`."""

    def __init__(
        self,
        problem: str,
        action: str,
        settings: dict[str, Any],
        actor: Any,
        normaliser: Normaliser,
        shape: ViewShape,
        form: str,
    ) -> None:
        super().__init__(problem, action)
        self._settings, self._actor, self._normaliser = (
            settings | {"critic": "own"},
            actor,
            normaliser,
        )
        self._shape, self._form = shape._replace(extra=0, team=1), form

    def decider(self, env: RolloutEnv, seed: int) -> Callable[[], Array]:
        team, actor = Team(env.episodes, env.observer, self._settings), self._actor
        shape, shared, memory = team.shape, isinstance(actor, SharedNetwork), None
        fits = shape.of_any_size() == self._shape.of_any_size()
        if not (fits if shared else shape._replace(team=1) == self._shape):
            raise InputError(
                "an agent here has another view or action than in training; the shared network "
                "plays any number of agents and of items, and an MLP any number of agents"
            )

        def decide() -> Array:
            nonlocal memory
            masks = team.masks()
            seen = self._normaliser.rows(team.views(), masks, critic=False)
            if not shared:
                more = (
                    {"action_masks": masks}
                    if type(actor).__name__ == "MaskablePPO"
                    else {"state": memory}
                )
                actions, memory = actor.predict(seen, deterministic=True, **more)
                return team.joint(actions, self._form)
            rows = torch.tensor(seen, device=next(actor.parameters()).device)
            return team.joint(actor(shape, rows)[0].cpu().numpy(), self._form)

        return decide


class OwnPolicy(SlotPolicy):
    """A user's network, which reads the environment's observation and gives the flat action."""

    def __init__(self, problem: str, action: str, network: OwnNetwork) -> None:
        super().__init__(problem, action)
        self._network = network

    def decider(self, env: RolloutEnv, seed: int) -> Callable[[], Array]:
        team = Team(env.episodes, env.observer, ONE_AGENT)

        def decide() -> Array:
            scores = flat_scores(self._network, team, env.observer.observe(), team.masks())
            flat, options = scores.cpu().numpy().astype(np.float64), sum(team.shape.options)
            flat[:, :options] /= np.abs(flat[:, :options]).max(axis=1, keepdims=True, initial=1)
            return team.joint(flat.clip(-1, 1), "flat")

        return decide


def flat_scores(network: OwnNetwork, team: Team, seen: Parts, masks: Array) -> torch.Tensor:
    """A score for each option of the whole action, and then a value for each continuous entry."""
    legal = np.pad(masks, ((0, 0), (0, team.shape.continuous)), constant_values=True)
    return network_logits(network, None, seen, legal)


def best_rounding(
    network: SubsetNetwork, env: RolloutEnv, settings: DrooSettings, seed: int
) -> tuple[Any, Array, Array]:
    """LyDROO's decision: of the roundings of the network's choice, and of a noisy copy, the one
    whose completion has the highest "merit". Returns the observations, the choices and the whole
    actions."""
    episodes: Any = env.episodes
    dynamics, envs, seen = (
        episodes.dynamics,
        np.arange(len(episodes.board.done)),
        env.observer.observe(),
    )
    logits = subset_logits(network, seen).cpu().numpy()
    noisy = logits + episodes.draws("policy", seed, envs).normal(
        "logits", logits.shape[1], sigma=settings["noise"]
    )
    tried = np.concatenate(
        [roundings(x)[:, : settings["roundings"]] for x in (logits, noisy)], axis=1
    )
    own, state, noise = repeated(episodes.seen(envs), tried.shape[1])
    actions = completed(dynamics, (own, state, noise), tried.reshape(-1, tried.shape[2]))
    merit = dynamics.step(own, state, dynamics.conceal(noise), actions)[1]["merit"]
    if np.isnan(merit).any():
        raise InputError("droo: the outcome 'merit' must not depend on hidden noise")
    merits = np.reshape(merit, (*tried.shape[:2], -1)).sum(axis=2)
    legal = dynamics.codec.allowed(actions.reshape(*tried.shape[:2], -1), episodes.board.mask).all(
        axis=2
    )
    best = np.where(legal, merits, -np.inf).argmax(axis=1)
    return seen, tried[envs, best], actions[envs * tried.shape[1] + best]


class LyDrooPolicy(SlotPolicy):
    """As in its paper, it scores its roundings by the model in every slot, also after training."""

    def __init__(self, problem: str, network: SubsetNetwork, settings: DrooSettings) -> None:
        super().__init__(problem, "discrete")
        self._network, self._settings = network, settings

    def decider(self, env: RolloutEnv, seed: int) -> Callable[[], Array]:
        return lambda: best_rounding(self._network, env, self._settings, seed)[2]
