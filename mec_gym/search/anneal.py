"""Simulated annealing whose temperature follows a falling share of accepted setbacks.

A fixed schedule of temperatures would need to know the objective's scale, which spans hundreds of
decades on some problems, and is unknown on a variant.
"""

import math

import numpy as np

from mec_gym.core.choices import Space
from mec_gym.kernels.arrays import Array, record
from mec_gym.kernels.jit import kernel
from mec_gym.kernels.rng import subkey, uniform
from mec_gym.maths.sorting import copy
from mec_gym.search.driver import Run
from mec_gym.search.moves import mutate

_CHAIN = record("loss", "heat")
_STARTS = 20
_ADAPTATION = 0.2  # the fall in the log temperature at each accepted setback


@kernel
def _advance(
    space: Space,
    keys: Array,
    step: int,
    share: float,
    chains: Array,
    codes: Array,
    trials: Array,
    losses: Array,
) -> None:
    """Accept or reject each chain's trial, and propose the next."""
    for i in range(len(keys)):
        chain, key = chains[i], subkey(keys[i], step)
        setback = losses[i] - chain.loss
        accepted = losses[i] <= chain.loss
        if 0.0 < setback < math.inf:
            if chain.heat == 0.0 or step < 2 * _STARTS:  # start from the smallest setback
                chain.heat = min(setback, chain.heat) if chain.heat > 0.0 else setback
            else:
                accepted = setback < -chain.heat * math.log(uniform(key, 9))
                chain.heat *= math.exp(_ADAPTATION * (share - accepted))
        if accepted:
            chain.loss = losses[i]
            copy(trials[i], codes[i])
        copy(codes[i], trials[i])
        mutate(space, trials[i], key)


def anneal(run: Run, first_share: float = 0.06, last_share: float = 0.002) -> None:
    """One chain, from the best of a few random codes and of any that were scored before."""
    run.score(run.random(min(_STARTS, run.evaluations - run.spent)))
    codes, trials, losses = run.best.copy(), run.best.copy(), run.best_loss.copy()
    chains, steps = np.zeros(len(codes), _CHAIN), run.evaluations - run.spent
    chains["loss"] = losses
    for step in range(steps):
        share = first_share * (last_share / first_share) ** (step / steps)
        _advance(run.space, run.keys, step, share, chains, codes, trials, losses)
        losses = run.score(trials[:, None]).ravel()
