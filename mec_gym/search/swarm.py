"""Particle swarm optimisation on the scores that stand for a choice."""

from typing import NamedTuple

import numpy as np

from mec_gym.core.choices import ASSIGNMENT, ORDER, Space, decode
from mec_gym.kernels.arrays import Array
from mec_gym.kernels.jit import kernel
from mec_gym.kernels.rng import Draws, below, subkey, uniform
from mec_gym.search.driver import Run

_PULL = 1.49  # Clerc and Kennedy's constriction


class Swarm(NamedTuple):
    """By instance and particle."""

    position: Array
    velocity: Array
    memory: Array  # its best position so far
    loss: Array  # there
    code: Array
    scratch: Array


@kernel
def _fly(
    space: Space, keys: Array, step: int, inertia: float, kicks: float, reach: int, swarm: Swarm
) -> None:
    (members, width), options = swarm.position.shape[1:], space.high - space.low + 1
    for i in range(len(keys)):
        for m in range(members):
            leader, key = m, subkey(subkey(keys[i], step), m)
            for near in range(m - reach, m + reach + 1):
                if swarm.loss[i, near % members] < swarm.loss[i, leader]:
                    leader = near % members
            position, velocity = swarm.position[i, m], swarm.velocity[i, m]
            own, led = swarm.memory[i, m], swarm.memory[i, leader]
            for d in range(width):
                pull = uniform(key, 2 * d) * (own[d] - position[d])
                pull += uniform(key, 2 * d + 1) * (led[d] - position[d])
                velocity[d] = inertia * velocity[d] + _PULL * pull
                position[d] = min(1.0, max(-1.0, position[d] + velocity[d]))
            draw = 2 * width
            while uniform(key, draw) < kicks / (1.0 + kicks):
                d = below(key, draw + 1, width)
                position[d] = 2.0 * uniform(key, draw + 2) - 1.0
                if space.kind == ASSIGNMENT:  # one score among many changes nothing unless it leads
                    for rival in range(d - d % options, d - d % options + options):
                        position[rival] = min(position[rival], 0.5)
                    position[d] = 1.0
                draw += 3
            decode(space, position, swarm.scratch, swarm.code[i, m])


def swarm(
    run: Run, members: int = 20, inertia: float = 0.1, kicks: float = 3.0, reach: int = 1
) -> None:
    """Each particle follows its own best position, and the best within `reach` on a ring. In each
    step about `kicks` of its scores are drawn anew, or the swarm would soon stand on one choice."""
    members, space = min(members, max(1, run.evaluations // 10)), run.space
    codes = run.random(members)
    scores = space.scores_of(codes.reshape(-1, space.length)).reshape(len(codes), members, -1)
    noise = Draws(run.keys).uniform("position", members, space.width, low=-1)
    room = 0.5 / space.length if space.kind == ORDER else 0.5
    position = scores * 0.5 + noise * room  # so that it still decodes to its code
    flock = Swarm(
        position=position,
        velocity=np.zeros_like(position),
        memory=position.copy(),
        loss=run.score(codes),
        code=codes,
        scratch=np.zeros(max(space.length, space.options)),
    )
    while run.affords(members):
        _fly(space, run.keys, run.spent, inertia, kicks, reach, flock)
        losses = run.score(flock.code)
        moved = losses <= flock.loss
        if space.kind == ASSIGNMENT:  # or the options that lost would drift up, and mislead
            flock.position[moved] = 0.5 * space.scores_of(flock.code[moved])
        flock.memory[moved], flock.loss[moved] = flock.position[moved], losses[moved]
