"""Playing a policy on instances: one greedy pass, or the best of several samples."""

from typing import Any

import numpy as np

import mec_gym
from mec_agents.players.actors import NetworkPolicy, Policy, as_policy, open_choices
from mec_agents.players.over_time import SlotPolicy
from mec_agents.players.rollout_env import Form, RolloutEnv, open_rollout_env
from mec_gym.api.guards import check_instances
from mec_gym.api.problem import Problem
from mec_gym.api.scoring import to_solution
from mec_gym.api.variants import for_action
from mec_gym.core.scoring import as_losses
from mec_gym.core.solver import Proposal, Solution
from mec_gym.envs.observations import pick
from mec_gym.errors import InputError, within
from mec_gym.kernels.arrays import Array, Data
from mec_gym.kernels.rng import Draws, subkeys
from mec_gym.schema.arguments import whole_number
from mec_gym.schema.instances import Instances, instance_keys
from mec_gym.views.progress import bar_if_large

_ENVS = 4096
_OBSERVED_VALUES = 2**25


def run_policy(policy: Any, instances: Instances[Any], samples: int = 1, seed: int = 0) -> Solution:
    """Play a policy on a batch, and score it as `Problem.solve` scores a solver.

    Args:
        policy: One from `load_policy`, an SB3 model, or a function `act(observation, mask)`.
        instances: The batch.
        samples: With 1, the policy takes its likeliest action at each step. With more, it plays
            each instance that many times, drawing its actions, and the best result counts.
        seed: For those draws.
    """
    if not isinstance(instances, Instances):
        raise InputError(f"expected instances, not {instances!r:.60}")
    policy, problem = as_policy(policy), mec_gym.get_problem(instances.problem)
    check_instances(problem, instances)
    samples, form = (
        whole_number("samples", samples, 1, _ENVS),
        policy.form(problem, instances.data),
    )
    problem = for_action(problem, form.action)
    probe = open_rollout_env(problem, instances.data, 1, form)
    policy.admit(probe, samples)
    if samples > 1 and problem.sequential:
        raise InputError("the best of several samples would use knowledge of the future")
    size = max(
        1,
        min(
            _ENVS,
            _OBSERVED_VALUES // (probe.episodes.layout.size or problem.footprint(instances.data)),
        )
        // samples,
    )
    size = 1 if form.decentralised else size
    parts = (instances[start : start + size].data for start in range(0, len(instances), size))
    return Solution.join(
        [
            to_solution(problem.model, part, _decode(policy, form, problem, part, samples, seed))
            for part in parts
        ]
    )


def _decode(
    policy: Policy, form: Form, problem: Problem[Data], data: Data, samples: int, seed: int
) -> Proposal:
    count = len(data[0])
    rows, sample = np.divmod(np.arange(count * samples), samples)
    env, envs = open_rollout_env(problem, data, len(rows), form), np.arange(len(rows))
    env.episodes.start(envs, rows)
    if isinstance(policy, SlotPolicy):
        policy.play(env, seed)
    elif form.decentralised:
        _play_apart(policy, env)
    else:
        _play(
            policy,
            env,
            subkeys(instance_keys(data, seed)[rows], sample)
            if samples > 1 or policy.draws
            else None,
            samples,
        )
    objective, decision = env.episodes.outcome(envs)
    best = as_losses(problem, objective).reshape(-1, samples).argmin(axis=1) + samples * np.arange(
        count
    )
    decision = {name: values[best] for name, values in decision.items()}
    return Proposal(env.episodes.board.choice[best], decision, objective[best])


def _play(policy: Policy, env: RolloutEnv, keys: Array | None, samples: int) -> None:
    episodes, observer = env.episodes, env.observer
    board, player = episodes.board, policy.player(len(episodes.board.done), samples)
    observer.start(np.arange(len(board.done)))
    network = isinstance(policy, NetworkPolicy)
    look = observer.observe_features if network else observer.observe
    with bar_if_large("policy", board.choice.shape[1], episodes.layout.size) as bar:
        while not board.done.all():
            asked = open_choices(board) if network else np.flatnonzero(~board.done)
            actions = board.mask.argmax(axis=1)
            if len(asked):
                noise = None
                if keys is not None:
                    draws = Draws(keys[asked])
                    noise = -np.log(
                        draws.exponential(f"step {board.step.max()}", board.mask.shape[1])
                    )
                chosen = player(observer.layout, look(asked), board.mask[asked], noise, asked)
                with within("the policy"):
                    read = env.actions.read_for(chosen, asked)
                actions = actions if read.ndim == 1 else np.zeros((len(actions), read.shape[1]))
                actions[asked] = read
            episodes.step(actions)
            bar(board.step[0], "")


def _play_apart(policy: Policy, env: RolloutEnv) -> None:
    """All agents with something to decide choose at once, each on its own view."""
    episodes, users = env.episodes, env.observer
    player = policy.player(len(users.masks))
    users.start()
    while not episodes.board.done[0]:
        deciding, views = users.look()
        actions = np.zeros(0, np.int64)
        if len(deciding):
            chosen = player(
                users.layout, pick(views, deciding), users.masks[deciding], None, deciding
            )
            with within("the policy"):
                actions = env.actions.write(env.actions.read(chosen, len(deciding)))
        users.play(deciding, actions, episodes.step)
