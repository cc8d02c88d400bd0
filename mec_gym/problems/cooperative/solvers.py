"""Algorithm 1 of Xing et al., and their baselines."""

import math

import numpy as np

from mec_gym.core.solver import Effort, Proposal
from mec_gym.kernels.arrays import Array
from mec_gym.kernels.jit import kernel
from mec_gym.kernels.rng import below
from mec_gym.maths.sorting import copy
from mec_gym.problems.cooperative.completion import Frame, least_latency, new_frame, open_frame
from mec_gym.problems.cooperative.model import Instance, load
from mec_gym.problems.cooperative.relaxation import relax

_SAMPLES = 1000
_DRAWS_PER_SAMPLE = 20


def relax_round(inst: Instance, effort: Effort) -> Proposal:
    """Algorithm 1: give each task the node with its largest relaxed share (28)."""
    shares, bound_s, _ = relax(inst)
    return Proposal(shares.argmax(axis=2), bound=bound_s)


def best_channel(inst: Instance, effort: Effort) -> Array:
    """Heuristic 1: all tasks go to the helper whose weaker direction is strongest."""
    helper = np.minimum(inst.offload_gain, inst.download_gain).argmax(axis=1)
    return np.repeat(1 + helper[:, None], inst.input_bits.shape[1], axis=1)


def fastest_helper(inst: Instance, effort: Effort) -> Array:
    """Heuristic 2: each task goes to the helper that computes it soonest."""
    return 1 + (inst.cycles_per_bit / inst.cpu_hz[:, None])[..., 1:].argmin(axis=2)


def all_local(inst: Instance, effort: Effort) -> Array:
    """The user computes everything."""
    return np.zeros(inst.input_bits.shape, np.int64)


@kernel
def _sample(
    inst: Instance, keys: Array, samples: int, frame: Frame, trial: Array, node: Array
) -> None:
    for i in range(len(node)):
        open_frame(inst, i, frame)
        best_s, feasible = math.inf, 0
        for draw in range(samples * _DRAWS_PER_SAMPLE):
            for task in range(len(trial)):
                trial[task] = below(keys[i], draw * len(trial) + task, len(frame.slope))
            load(inst, i, trial, frame.loads)
            latency_s = least_latency(frame)
            if latency_s < best_s:
                best_s = latency_s
                copy(trial, node[i])
            feasible += latency_s < math.inf
            if feasible == samples:
                break


def random_search(inst: Instance, effort: Effort) -> Array:
    """The best of 1,000 random feasible assignments; all local if none is found."""
    node = all_local(inst, effort)
    _sample(inst, effort.keys, effort.work(_SAMPLES), new_frame(inst), node[0].copy(), node)
    return node
