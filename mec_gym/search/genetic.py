"""A genetic algorithm with tournaments, uniform crossover, mutation and crowding."""

import numpy as np

from mec_gym.core.choices import Space
from mec_gym.kernels.arrays import Array
from mec_gym.kernels.jit import kernel
from mec_gym.kernels.rng import below, subkey, uniform
from mec_gym.maths.sorting import copy
from mec_gym.search.driver import Run
from mec_gym.search.moves import cross, mutate


@kernel
def _breed(
    space: Space,
    keys: Array,
    generation: int,
    crossing: float,
    mutation: float,
    parents: Array,
    losses: Array,
    children: Array,
) -> None:
    members = parents.shape[1]
    for i in range(len(keys)):
        for m in range(members):
            key, child = subkey(subkey(keys[i], generation), m), children[i, m]
            mate, rival = below(key, 0, members), below(key, 1, members)
            mate = rival if losses[i, rival] < losses[i, mate] else mate
            copy(parents[i, m], child)
            if uniform(key, 2) < crossing:
                cross(space, child, parents[i, mate], 0.5, subkey(key, 3))
            like_parent = like_mate = True
            for item in range(len(child)):
                like_parent &= child[item] == parents[i, m, item]
                like_mate &= child[item] == parents[i, mate, item]
            if like_parent or like_mate:  # a copy would waste its evaluation
                mutate(space, child, subkey(key, 4))
            draw = 5
            while uniform(key, draw) < mutation:
                mutate(space, child, subkey(key, draw + 1))
                draw += 2


def genetic(run: Run, members: int = 90, crossing: float = 0.8, mutation: float = 0.1) -> None:
    """Each member has one child in a generation, which replaces it unless it is worse. `crossing`
    is the chance of a crossover, and `mutation` that of each further mutation."""
    members = min(members, max(1, run.evaluations // 10))
    parents = run.random(members)
    losses, children = run.score(parents), np.empty_like(parents)
    while run.affords(members):
        _breed(run.space, run.keys, run.spent, crossing, mutation, parents, losses, children)
        theirs = run.score(children)
        replaced = theirs <= losses
        parents[replaced], losses[replaced] = children[replaced], theirs[replaced]
