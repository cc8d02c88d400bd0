"""Train one network that all users of the PettingZoo environment share.

Each user acts on its own view. All learn from the team's reward, since a user that minds only its
own cost holds sub-bands for too long. Usage: python examples/shared_policy.py [ROUNDS]
"""

import sys

import numpy as np
import torch
from scipy import stats

import mec_gym
from mec_agents import CandidateNetwork

PLAYS = 4  # of each day; their mean is the baseline
WINDOW = 20  # the steps of team reward by which a choice is judged


def play(env, network, seed, sample):
    """One day. Returns each step's team reward and the log-probability of its joint action."""
    observations, infos = env.reset(seed=seed)
    rewards, log_chances = [], []
    while env.agents:
        deciding = [agent for agent in env.agents if infos[agent]["has_task"]] or env.agents
        views = torch.tensor(np.array([observations[agent] for agent in deciding]))
        masks = torch.tensor(np.array([infos[agent]["action_mask"] for agent in deciding])) > 0
        policy = torch.distributions.Categorical(logits=network.logits(env.layout, views, masks))
        actions = policy.sample() if sample else policy.mode
        observations, reward, _, _, infos = env.step(
            dict(zip(deciding, actions.tolist(), strict=True))
        )
        rewards.append(sum(reward.values()))
        log_chances.append(policy.log_prob(actions).sum())
    return np.array(rewards), torch.stack(log_chances)


def main(rounds):
    torch.manual_seed(0)
    torch.set_num_threads(1)
    env = mec_gym.parallel_env(horizon_s=10)
    network = CandidateNetwork(len(env.layout.features), len(env.layout.context), 16, 0, 5.0, 2.5)
    optimizer = torch.optim.Adam(network.parameters(), lr=4e-3)

    def held_out_costs():
        with torch.no_grad():
            return -np.array([play(env, network, 10**6 + day, False)[0].sum() for day in range(20)])

    before = held_out_costs()
    for day in range(rounds):
        rewards, log_chances = zip(
            *(play(env, network, day, True) for _ in range(PLAYS)), strict=True
        )
        earned = np.array([np.convolve(r, np.ones(WINDOW))[WINDOW - 1 :] for r in rewards])
        advantages = torch.tensor(earned - earned.mean(axis=0), dtype=torch.float32)
        optimizer.zero_grad()
        (-(advantages * torch.stack(log_chances)).mean()).backward()
        optimizer.step()
    saved = before - held_out_costs()
    low, high = stats.ttest_1samp(saved, 0).confidence_interval()
    print(f"A held-out day cost {before.mean():.1f}. Training saved {saved.mean():.1f}, with the")
    print(f"95% interval {low:.2f} to {high:.2f}")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 200)
