"""PPO in plain torch on the vector environment, with masks. It orders the users of `makespan`.

Usage: python examples/recipes/torch_ppo.py [ROUNDS]
"""

import sys

import gymnasium as gym
import torch
from torch import nn

import mec_gym  # noqa: F401  (it registers the environments)
from mec_experiments import compare

ROUNDS = int(sys.argv[1]) if sys.argv[1:] else 300
ENVS, STEPS, BATCH, EPOCHS, LAMBDA, CLIP = 128, 16, 512, 2, 0.9, 0.2

torch.manual_seed(0)
# With "SameStep", an episode's last step already returns the next episode's first observation.
envs = gym.make_vec("mec_gym/Makespan-v0", ENVS, scenario="hard", autoreset_mode="SameStep")
layout = envs.layout


def mlp(inputs):
    return nn.Sequential(nn.Linear(inputs, 64), nn.Tanh(), nn.Linear(64, 1))


actor, critic = mlp(len(layout.features)), mlp(layout.size)  # the actor scores each action's row
optimizer = torch.optim.Adam([*actor.parameters(), *critic.parameters()], lr=3e-3)


def policy(observations, masks):
    logits = actor(layout.candidates(observations))[..., 0]
    return torch.distributions.Categorical(logits=logits.masked_fill(masks == 0, -1e9))


@torch.no_grad()
def collect(observations, infos):
    """Play STEPS steps. Returns the samples, and where the environments then stand."""
    steps, endings = [], []
    for _ in range(STEPS):
        seen, masks = torch.tensor(observations), torch.tensor(infos["action_mask"])
        chances = policy(seen, masks)
        actions = chances.sample()
        observations, rewards, terminated, _, infos = envs.step(actions.numpy())
        steps.append((seen, masks, actions, chances.log_prob(actions), critic(seen)[:, 0]))
        endings.append((torch.tensor(rewards).float(), torch.tensor(~terminated)))
    samples, advantage, following = [], 0, critic(torch.tensor(observations))[:, 0]
    for (*step, value), (reward, goes_on) in zip(steps[::-1], endings[::-1], strict=True):
        advantage = reward - value + goes_on * (following + LAMBDA * advantage)  # no discount
        samples.append((*step, advantage, value + advantage))
        following = value
    return [torch.cat(column) for column in zip(*samples, strict=True)], observations, infos


def learn(seen, masks, actions, old_log_chances, advantages, returns):
    advantages = (advantages - advantages.mean()) / (advantages.std() + 1e-8)
    ratios = (policy(seen, masks).log_prob(actions) - old_log_chances).exp()
    gains = torch.minimum(ratios * advantages, ratios.clamp(1 - CLIP, 1 + CLIP) * advantages)
    optimizer.zero_grad()
    ((critic(seen)[:, 0] - returns).square().mean() - gains.mean()).backward()
    optimizer.step()


@torch.no_grad()
def act(observations, masks):
    return policy(torch.tensor(observations), torch.tensor(masks)).mode.numpy()


def scored():
    solvers = ["random", "tuned-rule"]
    return compare("makespan", {"PPO": act}, scenario="hard", solvers=solvers)


act.batched = True
before, state = scored(), envs.reset(seed=0)
for _ in range(ROUNDS):
    columns, *state = collect(*state)
    for _ in range(EPOCHS):
        for picks in torch.randperm(ENVS * STEPS).split(BATCH):
            learn(*(column[picks] for column in columns))
after = scored()
for row in [before.summary()[-1] | {"name": "untrained"}, *after.summary()]:
    print(f"{row['name']:>12}: a gap of {row['gap']:.2%} to Johnson's rule")
