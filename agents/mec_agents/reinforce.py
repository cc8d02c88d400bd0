"""REINFORCE that plays each instance several times, and judges each play against their mean."""

import numpy as np
import torch

from mec_agents.actors import network_logits, open_choices
from mec_agents.learner import NetworkLearner
from mec_gym.arrays import Array
from mec_gym.envs.rewards import bounded_returns


class Reinforce(NetworkLearner):
    """Needs no critic: the other plays of the same instance are the baseline."""

    def advance(self, progress: float) -> dict[str, float]:
        problem, rollouts, random = self.problem, self.settings["rollouts"], self.generator()
        instances = problem.generate(self.settings["instances"], self.scenario, self.seed_now(), "train")
        slots = np.arange(len(instances) * rollouts)
        episodes = problem.open_episodes(instances.data, len(slots), trace=False)
        episodes.start(slots, slots // rollouts)
        board = episodes.board

        # Play, keeping the graph of every choice. A forced step needs no network.
        values, places, log_probs, entropies = [], [], [], []
        while not board.done.all():
            actions, free = board.mask.argmax(axis=1), open_choices(board)
            if len(free):
                logits = network_logits(self.network, episodes.layout, board.observation[free], board.mask[free])
                log_policy = logits.log_softmax(dim=1)
                noisy = log_policy.detach().cpu().numpy() + random.gumbel(size=log_policy.shape)
                actions[free] = chosen = noisy.argmax(axis=1)
                places.append(len(values) * len(slots) + free)
                log_probs.append(log_policy[np.arange(len(free)), chosen])
                entropies.append(-(log_policy.exp() * log_policy).sum(dim=1))
            self.steps += int((~board.done).sum())
            values.append(board.value.copy())
            episodes.step(actions)

        # What each step went on to earn, in the units of the objective reward.
        per_unit = (1.0 if problem.maximise else -1.0) / board.scale
        objective = episodes.outcome(slots)[0] - problem.offset(instances.data, board.row)
        returns = bounded_returns(objective * per_unit, problem.loss_limit)
        earned = np.tile(returns, (len(values), 1))
        if self.settings["gamma"] < 1:
            earned = np.diff(np.vstack([np.array(values) * per_unit, returns]), axis=0)
            for step in range(len(earned) - 2, -1, -1):
                earned[step] += self.settings["gamma"] * earned[step + 1]
        if not places:
            return {"return": returns.mean(), "entropy": 0.0}

        advantage = _advantages(earned.reshape(len(earned), -1, rollouts)).ravel()[np.concatenate(places)]
        entropy = torch.cat(entropies).mean()
        gain = (torch.tensor(advantage, dtype=torch.float32, device=self.device) * torch.cat(log_probs)).mean()
        self.descend(-gain - self.settings["entropy"] * (1 - progress) * entropy, progress)
        return {"return": returns.mean(), "entropy": entropy.item()}


def _advantages(earned: Array) -> Array:
    """Each play's lead over the others of its instance. Large leads count by their logarithm, so
    that one ruinous play does not drown the batch."""
    lead = earned - np.median(earned, axis=-1, keepdims=True)
    spread = np.abs(lead).max(axis=-1)
    typical = np.median(spread[spread > 1e-9]) if (spread > 1e-9).any() else np.inf
    lead = np.arcsinh(lead / typical)
    return 2 * (lead - lead.mean(axis=-1, keepdims=True))
