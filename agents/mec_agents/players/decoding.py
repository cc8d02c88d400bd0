"""Playing a policy on instances: one greedy pass, or the best of several samples."""

from typing import Any

import numpy as np

import mec_gym
from mec_agents.players.actors import NetworkPolicy, Policy, as_policy, open_choices
from mec_gym.core.episodes import Episodes
from mec_gym.core.rollout import play
from mec_gym.core.solver import Proposal, Solution
from mec_gym.envs.batch import checked_actions
from mec_gym.errors import InputError, within
from mec_gym.kernels.arrays import Array
from mec_gym.kernels.rng import Draws, content_keys, subkeys
from mec_gym.schema.fields import Field
from mec_gym.schema.instances import Instances

_SLOTS = 4096
_OBSERVED_VALUES = 2**25


def run_policy(policy: Any, instances: Instances, samples: int = 1, seed: int = 0) -> Solution:
    """Score a policy as `Problem.solve` scores a solver.

    With `samples` above 1 it plays each instance that many times, drawing its actions, and keeps
    the best result.
    """
    policy, problem = as_policy(policy), mec_gym.get_problem(instances.problem)
    with within("samples"):
        samples = int(Field(low=1, high=_SLOTS, whole=True).read(samples))
    probe = problem.open_episodes(instances.data, 1, policy.continuous)
    policy.admit(probe, samples)
    if samples > 1 and probe.truncates:
        raise InputError("the best of several samples would use knowledge of the future")
    size = max(1, min(_SLOTS, _OBSERVED_VALUES // probe.layout.size) // samples)
    parts = (instances[start : start + size] for start in range(0, len(instances), size))
    return Solution.join(
        [problem.assess(part, _decode(policy, part, samples, seed)) for part in parts]
    )


def _decode(policy: Policy, instances: Instances, samples: int, seed: int) -> Proposal:
    problem = mec_gym.get_problem(instances.problem)
    rows, sample = np.divmod(np.arange(len(instances) * samples), samples)
    keys = subkeys(content_keys(instances.data, seed)[rows], sample)

    def act(episodes: Episodes) -> Array:
        board, layout = episodes.board, episodes.layout
        asked = (
            open_choices(board)
            if isinstance(policy, NetworkPolicy)
            else np.flatnonzero(~board.done)
        )
        if len(asked) == 0:
            return board.mask.argmax(axis=1)
        noise = None
        if samples > 1:
            noise = -np.log(
                Draws(keys[asked]).exponential(f"step {board.step.max()}", layout.actions)
            )
        chosen = policy.act(layout, board.observation[asked], board.mask[asked], noise)
        if episodes.continuous:
            return checked_actions(episodes, chosen)
        if chosen.shape != asked.shape or chosen.dtype.kind not in "iu":
            raise InputError(
                f"the policy must give one whole number for each observation, not {chosen!r:.60}"
            )
        actions = board.mask.argmax(axis=1)
        actions[asked] = chosen
        return checked_actions(episodes, actions)

    played = play(problem.open_episodes(instances.data, len(rows), policy.continuous), rows, act)
    assert played.objective is not None and played.decision is not None
    loss = np.nan_to_num(-played.objective if problem.maximise else played.objective, nan=np.inf)
    best = loss.reshape(-1, samples).argmin(axis=1) + samples * np.arange(len(instances))
    decision = {name: values[best] for name, values in played.decision.items()}
    return Proposal(played.choice[best], decision, played.objective[best])
