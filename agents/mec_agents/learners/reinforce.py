"""REINFORCE that plays each instance several times, and judges each play against their mean."""

import numpy as np
import torch

from mec_agents.learners.learner import NetworkLearner
from mec_agents.players.actors import network_logits, open_choices
from mec_gym.envs.rewards import bounded_returns
from mec_gym.kernels.arrays import Array

_SETTLED = np.log(0.999)  # a choice this likely has no gradient worth computing
_DRIFT = 0.3


class Reinforce(NetworkLearner):
    """Needs no critic: the other plays of the same instance are the baseline."""

    def advance(self, progress: float) -> dict[str, float]:
        problem, settings, random = self.problem, self.settings, self.generator()
        instances = problem.generate(settings["instances"], self.scenario, self.seed_now(), "train")
        slots = np.arange(len(instances) * settings["rollouts"])
        episodes = problem.open_episodes(instances.data, len(slots), trace=False)
        episodes.start(slots, slots // settings["rollouts"])
        board, layout = episodes.board, episodes.layout

        # Play by sampling, and record every choice that was in doubt.
        values: list[Array] = []
        records = []
        while not board.done.all():
            actions, free = board.mask.argmax(axis=1), open_choices(board)
            if len(free):
                seen, masks = board.observation[free, : layout.size - layout.rest], board.mask[free]
                with torch.no_grad():
                    log_policy = (
                        network_logits(self.network, layout, seen, masks)
                        .log_softmax(dim=1)
                        .cpu()
                        .numpy()
                    )
                actions[free] = chosen = (log_policy + random.gumbel(size=masks.shape)).argmax(
                    axis=1
                )
                log_chance = log_policy[np.arange(len(free)), chosen]
                record = (seen, masks, chosen, log_chance, len(values) * len(slots) + free)
                records.append([column[log_chance < _SETTLED] for column in record])
            self.steps += int((~board.done).sum())
            values.append(board.value.copy())
            episodes.step(actions)

        # What each step went on to earn, in the units of the objective reward.
        per_unit = (1.0 if problem.maximise else -1.0) / episodes.scale()
        objective = episodes.outcome(slots)[0] - problem.offset(instances.data, board.row)
        returns = bounded_returns(objective * per_unit, problem.loss_limit)
        earned = np.tile(returns, (len(values), 1))
        if (window := settings["window"]) and problem.shaped:
            so_far = np.array(values) * per_unit
            earned[:-window] = so_far[window:]
            earned -= so_far
        judge = _squashed_leads if settings["advantage"] == "squashed" else _plain_leads
        advantages = judge(earned.reshape(len(earned), -1, settings["rollouts"])).ravel()
        if not any(len(record[0]) for record in records):
            return {"return": returns.mean()}

        # One pass over the records. A choice stops counting once its chance has drifted too far.
        seen, masks, chosen, log_chance, places = map(np.concatenate, zip(*records, strict=True))
        entropies = []
        for picks in np.array_split(
            random.permutation(len(chosen)), 1 + len(chosen) // settings["batch_size"]
        ):
            log_now = network_logits(self.network, layout, seen[picks], masks[picks]).log_softmax(
                dim=1
            )
            ratio = (
                log_now[np.arange(len(picks)), chosen[picks]]
                - log_now.new_tensor(log_chance[picks])
            ).exp()
            advantage = log_now.new_tensor(advantages[places[picks]])
            gain = torch.min(
                ratio * advantage, ratio.clamp(1 - _DRIFT, 1 + _DRIFT) * advantage
            ).mean()
            entropy = -(log_now.exp() * log_now).sum(dim=1).mean()
            self.descend(-gain - settings["entropy"] * (1 - progress) * entropy, progress)
            entropies.append(entropy.item())
        return {"return": returns.mean(), "entropy": float(np.mean(entropies))}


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
