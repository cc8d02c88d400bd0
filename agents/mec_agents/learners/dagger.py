"""DAgger over time (Ross, Gordon and Bagnell, 2011): a teacher labels the states of episodes, which
it plays at first, and the pupil more and more."""

import functools
from collections.abc import Mapping, Sequence
from typing import Any, Protocol, cast

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from mec_agents.networks.descent import Descent
from mec_agents.networks.own import OwnNetwork
from mec_agents.networks.shared import SharedNetwork, range_misfit
from mec_agents.players.normaliser import Normaliser
from mec_agents.players.rollout_env import RolloutEnv
from mec_agents.players.team import Team
from mec_agents.players.team_policies import (
    ONE_AGENT,
    OwnPolicy,
    SlotPolicy,
    TeamPolicy,
    flat_scores,
)
from mec_agents.records.config import RunConfig
from mec_gym.core.scenario import Scenario
from mec_gym.envs.batch import Batch
from mec_gym.kernels.arrays import Array, NamedArrays, Parts

Columns = dict[str, Array]
"""Arrays with an entry for each state of an environment."""
_EPISODES = 3  # that each environment plays at least, so that the pupil too plays whole ones
_MOST_ROWS = 2048  # that play side by side


class Pupil(Protocol):
    """A network, and how it reads states."""

    settings: Mapping[str, Any]
    """Those of its `Team`."""

    @property
    def network(self) -> torch.nn.Module:
        """What learns."""

    def see(self, team: Team, seen: Parts, progress: float) -> Columns:
        """What it needs of the present state, of which `seen` is the observation."""

    def misfit(self, team: Team, columns: Columns, labels: Tensor) -> Tensor:
        """Its loss on each row of some states."""

    def policy(self, config: RunConfig, team: Team) -> SlotPolicy:
        """The network as a policy."""


class SharedPupil:
    """The shared network. `doubt` is the share of a label that goes to all options alike."""

    def __init__(
        self,
        network: SharedNetwork,
        normaliser: Normaliser,
        settings: Mapping[str, Any],
        doubt: float,
    ) -> None:
        self.network, self.normaliser, self._doubt = network, normaliser, doubt
        self.settings: Mapping[str, Any] = {"critic": "own", **settings}

    def see(self, team: Team, seen: Parts, progress: float) -> Columns:
        views = team.views()
        if progress < 0.5 or not self.normaliser.updates:
            self.normaliser.update(views)
        named = {"own": views[0], "items": views[1]}
        return {name: _by_state(team, values) for name, values in named.items()}

    def misfit(self, team: Team, columns: Columns, labels: Tensor) -> Tensor:
        own, items, masks = (_by_row(columns[name]) for name in ("own", "items", "masks"))
        rows = self.normaliser.rows((own, items, own), masks, critic=False)
        given = torch.tensor(rows, device=labels.device), labels, self._doubt
        return self.network.misfit(team.shape, *given)

    def policy(self, config: RunConfig, team: Team) -> SlotPolicy:
        settings = {**self.settings, "items": team.item_axis}
        given = self.network, self.normaliser, team.shape, "rows"
        return TeamPolicy(config.problem, config.action, settings, *given)


class OwnPupil:
    """A user's network."""

    settings: Mapping[str, Any] = ONE_AGENT

    def __init__(self, network: OwnNetwork) -> None:
        self.network = network

    def see(self, team: Team, seen: Parts, progress: float) -> Columns:
        named = seen.items() if isinstance(seen, dict) else [("", seen)]
        return {f"seen {name}": values for name, values in named}

    def misfit(self, team: Team, columns: Columns, labels: Tensor) -> Tensor:
        seen = {name[5:]: values for name, values in columns.items() if name.startswith("seen ")}
        scores = flat_scores(self.network, team, seen.get("", seen), columns["masks"][:, 0])
        *entries, ranges = scores.split([*team.shape.options, team.shape.continuous], dim=1)
        loss = range_misfit(ranges, labels[:, len(entries) :])
        for k, logits in enumerate(entries):
            loss = loss + functional.cross_entropy(logits, labels[:, k].long(), reduction="none")
        return loss

    def policy(self, config: RunConfig, team: Team) -> SlotPolicy:
        return OwnPolicy(config.problem, config.action, self.network)


def _by_state(team: Team, rows: Array) -> Array:
    return rows.reshape(len(rows) // team.agents, team.agents, *rows.shape[1:])


def _by_row(states: Array) -> Array:
    return states.reshape(len(states) * states.shape[1], *states.shape[2:])


class _Lessons:
    """The environments of one scenario, and the states that the teacher has labelled in them."""

    def __init__(
        self, config: RunConfig, scenario: Scenario, pupil: Pupil, labels: int, seed: int
    ) -> None:
        new_batch = functools.partial(
            Batch, config.problem, scenario=scenario, action=config.action
        )
        probe = new_batch(1)
        agents = Team(probe.episodes, probe.observer, pupil.settings).agents
        rows = min(
            _MOST_ROWS,
            labels // (_EPISODES * int(cast(NamedArrays, probe.episodes.data).horizon.max())),
        )
        expert = config.settings["expert"]
        self.batch = batch = new_batch(max(2, rows // agents), expert=expert)
        batch.seed(seed)
        batch.restart(batch.all_envs)
        self.team = Team(batch.episodes, batch.observer, pupil.settings)
        env = RolloutEnv(batch.episodes, batch.actions, batch.observer)
        self.decide = pupil.policy(config, self.team).decider(env, 0)
        self.memory: Columns = {}

    def remember(self, states: list[Columns], most: int) -> None:
        """Keep the newest `most` rows."""
        known, kept = [self.memory] * bool(self.memory) + states, max(1, most // self.team.agents)
        self.memory = {n: np.concatenate([s[n] for s in known])[-kept:] for n in states[0]}


class Dagger:
    """The run's `expert` teaches a pupil.

    Args:
        config: The run's.
        scenarios: Each gets an equal share.
        pupil: What learns.
        labels: About how many rows will be labelled in all. A row is one agent's slot.
        seed: Of the episodes and the minibatches.
    """

    def __init__(
        self, config: RunConfig, scenarios: Sequence[Scenario], pupil: Pupil, labels: int, seed: int
    ) -> None:
        self._pupil, self._random = pupil, np.random.default_rng(seed)
        self._most = config.settings.get("memory", labels) // len(scenarios)
        self._lessons = [
            _Lessons(config, scenario, pupil, labels // len(scenarios), seed + k)
            for k, scenario in enumerate(scenarios)
        ]
        self.descent = Descent(pupil.network)

    def play(self, rows: int, progress: float, cloning_share: float = 0.3) -> int:
        """Label about so many rows, and return how many. The teacher plays for `cloning_share` of
        the `progress`."""
        labelled = 0
        for lessons in self._lessons:
            batch, team, states = lessons.batch, lessons.team, []
            width = len(batch.all_envs) * team.agents
            for _ in range(max(1, round(rows / len(self._lessons) / width))):
                actions = batch.expert_actions()
                named = {"masks": team.masks(), "labels": team.rows_of(actions)}
                state = self._pupil.see(team, batch.observer.observe(), progress)
                states.append(state | {name: _by_state(team, a) for name, a in named.items()})
                if progress >= cloning_share:
                    with torch.no_grad():
                        actions = lessons.decide()
                if (endings := batch.step(actions)[1]) is not None:
                    batch.restart(endings.envs)
            lessons.remember(states, self._most)
            labelled += len(states) * width
        return labelled

    def learn(self, updates: int, rows: int, rates: Mapping[str, float], progress: float) -> float:
        """Gradient steps on minibatches of so many rows. Returns the mean loss."""
        device, total = next(self._pupil.network.parameters()).device, 0.0
        for update in range(updates):
            lessons = self._lessons[update % len(self._lessons)]
            count = max(1, rows // lessons.team.agents)
            picked = self._random.integers(len(lessons.memory["labels"]), size=count)
            columns = {name: values[picked] for name, values in lessons.memory.items()}
            labels = torch.tensor(_by_row(columns["labels"]), device=device)
            loss = self._pupil.misfit(lessons.team, columns, labels).mean()
            self.descent.step(loss, rates, progress)
            total += loss.item()
        return total / updates
