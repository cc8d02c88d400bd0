"""Playing a policy on instances: one greedy pass, or the best of several samples."""

import dataclasses
from typing import Any, NamedTuple

import numpy as np

import mec_gym
from mec_agents.players.actors import NetworkPolicy, Policy, look_of, open_choices
from mec_agents.players.functions import FunctionPolicy
from mec_agents.players.models import ModelPolicy
from mec_agents.players.rollout_env import Form, RolloutEnv, open_rollout_env
from mec_agents.players.team_policies import SlotPolicy
from mec_gym.api.guards import check_instances
from mec_gym.api.problem import Problem
from mec_gym.api.scoring import to_solution
from mec_gym.api.variants import for_action
from mec_gym.core.episodes import Episodes
from mec_gym.core.scoring import as_losses
from mec_gym.core.solver import Proposal, Solution
from mec_gym.envs.batch import Batch
from mec_gym.envs.observations import pick
from mec_gym.errors import InputError, within
from mec_gym.kernels.arrays import Array, Data, Decision, stacked
from mec_gym.kernels.rng import Draws, subkeys
from mec_gym.schema.arguments import whole_number
from mec_gym.schema.instances import Instances, instance_keys
from mec_gym.views.progress import bar_if_large

_ENVS = 4096
_OBSERVED_VALUES = 2**25


def as_policy(candidate: object) -> Policy:
    """A policy, an SB3 model or a function, as a policy."""
    if isinstance(candidate, Policy):
        return candidate
    if hasattr(candidate, "predict") and hasattr(candidate, "get_vec_normalize_env"):
        return ModelPolicy(candidate)
    if callable(candidate):
        return FunctionPolicy(candidate)
    raise InputError(f"{candidate!r:.60} is neither a policy, an SB3 model nor a function")


def run_policy(
    policy: object, instances: Instances[Data], samples: int = 1, seed: int = 0
) -> Solution:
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
    samples = whole_number("samples", samples, 1, _ENVS)
    form = policy.form(problem, instances.data)
    problem = for_action(problem, form.action)
    probe = open_rollout_env(problem, instances.data, 1, form)
    policy.admit(probe, samples)
    if samples > 1 and problem.sequential:
        raise InputError("the best of several samples would use knowledge of the future")
    values = probe.episodes.layout.size or problem.footprint(instances.data)
    size = max(1, min(_ENVS, _OBSERVED_VALUES // values) // samples)
    parts = (instances[start : start + size] for start in range(0, len(instances), size))
    return Solution.join([_decode(policy, form, problem, part, samples, seed) for part in parts])


def rehearse(policy: Policy, instances: Instances[Data]) -> None:
    """Play once, so that nothing is left to compile before a timing. A user's function may keep a
    memory, so random actions take the place of its own."""
    if not isinstance(policy, FunctionPolicy):
        run_policy(policy, instances)
        return
    problem, envs = mec_gym.get_problem(instances.problem), np.arange(len(instances))
    form = policy.form(problem, instances.data)._replace(decentralised=False)
    episodes, _, observer = open_rollout_env(problem, instances.data, len(envs), form)
    episodes.start(envs, envs)
    observer.start(envs)
    observer.observe(envs)
    mixed = episodes.mixed and not problem.sequential  # these have no random actions
    while not (mixed or episodes.board.done.all()):
        episodes.step(episodes.random_actions(envs.astype(np.uint64)))
    if not mixed:
        episodes.outcome(envs)


class _Played(NamedTuple):
    """Finished episodes. `counts` has a row for each: its actions, and the invalid ones."""

    choice: Array
    objective: Array
    decision: Decision
    counts: Array
    actions: Array | None = None

    @staticmethod
    def of(episodes: Episodes[Any], counts: Array, actions: Array | None = None) -> "_Played":
        objective, decision = episodes.outcome(np.arange(len(counts)))
        decision = {name: np.array(values) for name, values in decision.items()}
        return _Played(episodes.board.choice.copy(), objective.copy(), decision, counts, actions)

    @staticmethod
    def join(parts: list["_Played"]) -> "_Played":
        choice, objective, decisions, counts, actions = zip(*parts, strict=True)
        decision = {name: stacked([one[name] for one in decisions]) for name in decisions[0]}
        played = None if actions[0] is None else stacked(actions)
        return _Played(stacked(choice), stacked(objective), decision, stacked(counts), played)


def _decode(
    policy: Policy,
    form: Form,
    problem: Problem[Data],
    instances: Instances[Data],
    samples: int,
    seed: int,
) -> Solution:
    data, count = instances.data, len(instances)
    rows, sample = np.divmod(np.arange(count * samples), samples)
    draws = samples > 1 or policy.draws
    keys = subkeys(instance_keys(data, seed)[rows], sample) if draws else None
    each = [slice(k, k + 1) for k in range(len(rows))]
    if isinstance(policy, ModelPolicy) and policy.wrappers.chain:
        parts = [_play_wrapped(policy, instances[rows[k]], _some(keys, k)) for k in each]
    else:
        turns = each if policy.one_by_one or form.decentralised else [slice(None)]
        env, parts = open_rollout_env(problem, data, len(rows[turns[0]]), form), []
        for turn in turns:
            env.episodes.start(np.arange(len(rows[turn])), rows[turn])
            if form.decentralised:
                parts.append(_Played.of(env.episodes, _play_apart(policy, env)))
            else:
                parts.append(_play(policy, env, _some(keys, turn), samples, seed))
            policy.finish()
    played = _Played.join(parts)
    losses = as_losses(problem, played.objective).reshape(count, samples)
    best = losses.argmin(axis=1) + samples * np.arange(count)
    decision = {name: values[best] for name, values in played.decision.items()}
    proposal = Proposal(played.choice[best], decision, played.objective[best])
    steps, invalid = played.counts.reshape(count, samples, 2).sum(axis=1).T
    solution = to_solution(problem.model, data, proposal)
    actions = (
        played.actions[best] if played.actions is not None and form.action == "discrete" else None
    )
    return dataclasses.replace(solution, steps=steps, invalid_actions=invalid, actions=actions)


def _some(keys: Array | None, index: Array | slice) -> Array | None:
    return None if keys is None else keys[index]


def _gumbel(keys: Array | None, episodes: Episodes[Data]) -> Array | None:
    """The noise that turns the likeliest action into a sample."""
    if keys is None:
        return None
    board = episodes.board
    return -np.log(Draws(keys).exponential(f"step {board.step.max()}", board.mask.shape[1]))


def _play(policy: Policy, env: RolloutEnv, keys: Array | None, samples: int, seed: int) -> _Played:
    """Play episodes that have just begun to their end."""
    episodes, observer = env.episodes, env.observer
    board, counts = episodes.board, np.zeros((len(episodes.board.done), 2), np.int64)

    log: list[Array] = []

    def step(actions: Array) -> None:
        running = ~board.done
        if actions.ndim == 1 and not episodes.problem.sequential:
            log.append(np.where(running, actions, np.nan))
        episodes.step(actions)
        counts[:, 0] += running
        counts[:, 1] += running & board.invalid

    observer.start(np.arange(len(board.done)))
    if isinstance(policy, SlotPolicy):
        policy.play(env, seed, step)
        return _Played.of(episodes, counts)
    player, network = policy.player(len(board.done), samples), isinstance(policy, NetworkPolicy)
    look = (
        look_of(policy.network, observer) if isinstance(policy, NetworkPolicy) else observer.observe
    )
    with bar_if_large("policy", board.choice.shape[1], episodes.layout.size) as bar:
        while not board.done.all():
            asked = open_choices(board) if network else np.flatnonzero(~board.done)
            actions = board.mask.argmax(axis=1)
            if len(asked):
                noise = _gumbel(_some(keys, asked), episodes)
                chosen = player(observer.layout, look(asked), board.mask[asked], noise, asked)
                with within("the policy"):
                    read = env.actions.read_for(chosen, asked)
                actions = actions if read.ndim == 1 else np.zeros((len(actions), read.shape[1]))
                actions[asked] = read
            step(actions)
            bar(board.step[0], "")
    return _Played.of(episodes, counts, np.column_stack(log) if log else None)


def _play_apart(policy: Policy, env: RolloutEnv) -> Array:
    """All agents with something to decide choose at once, each on its own view."""
    episodes, users, counts = env.episodes, env.observer, np.zeros((1, 2), np.int64)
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
        infos = users.play(deciding, actions, episodes.step)
        counts += len(deciding), sum(info.get("invalid_action", False) for info in infos)
    return counts


def _play_wrapped(policy: ModelPolicy, instance: Instances[Data], keys: Array | None) -> _Played:
    """One episode in a plain loop, under the wrappers that the model was trained under."""
    wrappers, counts = policy.wrappers, np.zeros((1, 2), np.int64)
    batch = Batch(instance.problem, 1, instances=instance, trace=True, **wrappers.options)
    player, board, first = policy.player(1), batch.episodes.board, batch.all_envs
    with wrappers.around(batch) as env:
        seen, ended = env.reset(seed=0)[0], False
        while not ended:
            seen = {k: v[None] for k, v in seen.items()} if isinstance(seen, dict) else seen[None]
            masks = np.asarray(env.get_wrapper_attr("action_masks")())[None]
            action = player(None, seen, masks, _gumbel(keys, batch.episodes), first)[0]
            seen, _, terminated, truncated, _ = env.step(action)
            counts += 1, board.invalid[0]
            ended = terminated or truncated
    if not board.done[0]:
        raise InputError(
            f"the model was trained under {' and '.join(wrappers.names)}, which ended an episode "
            "early; only whole episodes have a score"
        )
    return _Played.of(batch.episodes, counts)
