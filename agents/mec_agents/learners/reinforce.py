"""REINFORCE that plays each instance several times, and judges each play against their mean."""

from typing import Any, NamedTuple

import numpy as np
import torch

from mec_agents.learners.learner import NetworkLearner
from mec_agents.players.actors import look_of, network_logits, open_choices, played_logits
from mec_agents.records.settings import ReinforceSettings
from mec_gym.core.layout import Layout
from mec_gym.core.scenario import Scenario
from mec_gym.envs.observations import joined, pick
from mec_gym.envs.shaping import floor_of
from mec_gym.kernels.arrays import Array
from mec_gym.schema.scaling import RawLayout

_SETTLED = np.log(0.999)  # a choice this likely has no gradient worth computing
_DRIFT = 0.3


class Plays(NamedTuple):
    """The choices that were in doubt, in episodes of one size."""

    layout: Layout | RawLayout
    seen: Any
    masks: Array
    chosen: Array
    log_chance: Array
    advantages: Array


class Reinforce(NetworkLearner):
    """Needs no critic: the other plays of the same instance are the baseline."""

    settings: ReinforceSettings

    def advance(self, progress: float) -> dict[str, float]:
        random, seed = self.generator(), self.seed_now()
        groups = [self._play(s, seed + k, random) for k, s in enumerate(self.scenarios_now())]
        logged = {"return": float(np.mean([mean for mean, _ in groups]))}
        batches = [
            (plays, picks)
            for _, plays in groups
            if plays
            for picks in np.array_split(
                random.permutation(len(plays.chosen)),
                1 + len(plays.chosen) // self.settings["batch_size"],
            )
        ]
        order = random.permutation(len(batches)) if len(groups) > 1 else range(len(batches))
        entropies = [self._learn(*batches[k], progress) for k in order]
        return logged | ({"entropy": float(np.mean(entropies))} if entropies else {})

    def _play(
        self, scenario: Scenario, seed: int, random: np.random.Generator
    ) -> tuple[float, Plays | None]:
        """Play by sampling. Returns the mean return, and every choice that was in doubt."""
        problem, settings = self.problem, self.settings
        count = max(1, settings["instances"] // self.groups)
        instances = problem.generate(count, scenario, seed, "train")
        envs = np.arange(count * settings["rollouts"])
        episodes, observer = self.started(instances.data, envs // settings["rollouts"])
        board = episodes.board
        values: list[Array] = []
        records = []
        while not board.done.all():
            actions, free = board.mask.argmax(axis=1), open_choices(board)
            if len(free):
                seen, masks = look_of(self.network, observer)(free), board.mask[free]
                logits = played_logits(self.network, observer.layout, seen, masks)
                log_policy = logits.log_softmax(dim=1).cpu().numpy()
                actions[free] = chosen = (log_policy + random.gumbel(size=masks.shape)).argmax(1)
                log_chance = log_policy[np.arange(len(free)), chosen]
                record = (seen, masks, chosen, log_chance, len(values) * len(envs) + free)
                records.append([pick(column, log_chance < _SETTLED) for column in record])
            self.steps += int((~board.done).sum())
            values.append(board.value.copy())
            episodes.step(actions)

        # What each step went on to earn, in the units of the objective reward.
        per_unit = (1.0 if problem.maximise else -1.0) / episodes.scale()
        objective = episodes.outcome(envs)[0] - problem.offset(instances.data, board.row)
        returns = floor_of(problem).bound(objective * per_unit)
        earned = np.tile(returns, (len(values), 1))
        if (window := settings["window"]) and problem.origin.shaped:
            so_far = np.array(values) * per_unit
            earned[:-window] = so_far[window:]
            earned -= so_far
        judge = _squashed_leads if settings["advantage"] == "squashed" else _plain_leads
        advantages = judge(earned.reshape(len(earned), -1, settings["rollouts"])).ravel()
        if not any(len(record[1]) for record in records):
            return returns.mean(), None
        seen, masks, chosen, log_chance, places = map(joined, zip(*records, strict=True))
        plays = Plays(observer.layout, seen, masks, chosen, log_chance, advantages[places])
        return returns.mean(), plays

    def _learn(self, plays: Plays, picks: Array, progress: float) -> float:
        """One step, which returns the entropy. A choice stops counting once its chance has drifted
        too far."""
        seen, masks, chosen, log_chance, advantages = (pick(part, picks) for part in plays[1:])
        log_now = network_logits(self.network, plays.layout, seen, masks).log_softmax(dim=1)
        ratio = (log_now[np.arange(len(picks)), chosen] - log_now.new_tensor(log_chance)).exp()
        advantage = log_now.new_tensor(advantages)
        gain = torch.min(ratio * advantage, ratio.clamp(1 - _DRIFT, 1 + _DRIFT) * advantage).mean()
        entropy = -(log_now.exp() * log_now).sum(dim=1).mean()
        self.descend(-gain - self.settings["entropy"] * (1 - progress) * entropy, progress)
        return entropy.item()


def _plain_leads(earned: Array) -> Array:
    """Each play's lead over the others of its instance, in standard deviations."""
    lead = earned - earned.mean(axis=-1, keepdims=True)
    return lead / (lead.std() + 1e-12)


def _squashed_leads(earned: Array) -> Array:
    """Large leads count by their logarithm, so that one ruinous play does not drown the batch.
    That makes the policy too fond of rare, large costs where those are part of normal play."""
    lead = earned - np.median(earned, axis=-1, keepdims=True)
    spread = np.abs(lead).max(axis=-1)
    typical = np.median(spread[spread > 1e-9]) if (spread > 1e-9).any() else np.inf
    lead = np.arcsinh(lead / typical)
    return 2 * (lead - lead.mean(axis=-1, keepdims=True))
