"""Export an expert's episodes as a Minari data set, load it back, and clone the expert.

It needs the `minari` extra. The set goes to MINARI_DATASETS_PATH, by default ~/.minari/datasets.
Usage: python examples/recipes/minari_cloning.py [EPISODES]
"""

import sys

import gymnasium as gym
import minari
import numpy as np
import torch
from minari.data_collector import EpisodeBuffer

import mec_gym  # noqa: F401  (it registers the environments)
from mec_agents import CandidateNetwork
from mec_experiments import compare

EPISODES = int(sys.argv[1]) if sys.argv[1:] else 1000
NAME = f"mec-gym/makespan/best-{EPISODES}-v0"
env = gym.make("mec_gym/Makespan-v0", scenario="hard", expert="best")


def expert_episode(seed):
    steps, ended = [], False
    observation, info = env.reset(seed=seed)
    observations, masks = [observation], [info["action_mask"]]
    while not ended:
        action = env.unwrapped.expert_action()
        observation, reward, ended, truncated, info = env.step(action)
        steps.append((action, reward, ended, truncated))
        observations.append(observation)
        masks.append(info["action_mask"])
    columns = map(list, zip(*steps, strict=True))
    columns = dict(zip(("actions", "rewards", "terminations", "truncations"), columns, strict=True))
    infos = {"action_mask": np.array(masks)}
    return EpisodeBuffer(seed=seed, observations=observations, infos=infos, **columns)


if NAME in minari.list_local_datasets():
    print(f"{NAME} exists, and is used as it is.")
else:
    minari.create_dataset_from_buffers(
        NAME,
        [expert_episode(seed) for seed in range(EPISODES)],
        env=env,
        eval_env=env,
        algorithm_name="best",
        description="Orders of the users of makespan hard, from mec-gym's strongest search.",
    )

dataset = minari.load_dataset(NAME)
layout = dataset.recover_environment().unwrapped.layout
columns = [(e.observations[:-1], e.infos["action_mask"][:-1] > 0, e.actions) for e in dataset]
seen, masks, actions = (torch.tensor(np.concatenate(c)) for c in zip(*columns, strict=True))

torch.manual_seed(0)
network = CandidateNetwork(len(layout.features), len(layout.context))
optimizer = torch.optim.Adam(network.parameters(), lr=2e-3)


@torch.no_grad()
def act(observations, masks):
    logits = network.logits(layout, torch.tensor(observations), torch.tensor(masks) > 0)
    return logits.argmax(dim=1).numpy()


def scored():
    return compare("makespan", {"clone": act}, scenario="hard", solvers=["tuned-rule", "best"])


act.batched = True
before = scored()
for _ in range(20):
    for picks in torch.randperm(len(actions)).split(256):
        logits = network.logits(layout, seen[picks], masks[picks])
        optimizer.zero_grad()
        torch.nn.functional.cross_entropy(logits, actions[picks]).backward()
        optimizer.step()
after = scored()
for row in [before.summary()[-1] | {"name": "untrained"}, *after.summary()]:
    print(f"{row['name']:>12}: a gap of {row['gap_to_best']:.2%} to the best known result")
