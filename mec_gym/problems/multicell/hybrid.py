"""The hybrid action, which also sets the power and the CPU share, and the reference for it."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from mec_gym.core.choices import Space
from mec_gym.core.model import Model, OneShotModel
from mec_gym.core.scoring import as_losses, score_choices
from mec_gym.core.solver import Effort, Proposal, Solution
from mec_gym.kernels.arrays import Array, Decision
from mec_gym.kernels.jit import kernel
from mec_gym.kernels.rng import below, normal, subkey, subkeys, uniform
from mec_gym.maths.sorting import copy, fill
from mec_gym.problems.multicell import search
from mec_gym.problems.multicell.episode import MultiCellEpisodes
from mec_gym.problems.multicell.model import Instance, complete
from mec_gym.schema.instances import sizes_of
from mec_gym.schema.scaling import Scaling
from mec_gym.search.moves import mutate

POWER_DECADES = 2.0
"""An action a sends at the cap times 10^(POWER_DECADES (a - 1)): from 40 dB below it, up to it."""
LOG_WEIGHT = 3.0
"""An action a claims a share of the server in proportion to exp(LOG_WEIGHT a)."""
_CAPS = (1.0, 0.1, 0.01)  # the search starts once from each of these shares of the caps
_TRIALS = 4
_STEPS_PER_USER = 100


class Plans(NamedTuple):
    """By plan and user: its channel, and the two continuous parts of its action."""

    channel: Array
    level: Array
    claim: Array


@kernel
def _allocate(
    inst: Instance, rows: Array, plans: Plans, claims: Array, power_w: Array, cpu_hz: Array
) -> None:
    subbands = inst.gain.shape[3]
    for k in range(len(rows)):
        i, channel = rows[k], plans.channel[k]
        fill(claims, 0.0)
        for u in range(len(channel)):
            if channel[u] >= 0:
                power_w[k, u] = inst.max_power_w[i, u] * 10.0 ** (
                    POWER_DECADES * (plans.level[k, u] - 1.0)
                )
                cpu_hz[k, u] = math.exp(LOG_WEIGHT * plans.claim[k, u])
                claims[channel[u] // subbands] += cpu_hz[k, u]
        for u in range(len(channel)):
            if channel[u] >= 0:
                cpu_hz[k, u] *= (
                    inst.server_hz[i, channel[u] // subbands] / claims[channel[u] // subbands]
                )


def decision_of(inst: Instance, rows: Array, plans: Plans) -> Decision:
    """The powers and CPU shares that plans stand for."""
    server, subband = np.divmod(plans.channel, inst.gain.shape[3])
    subband[plans.channel < 0] = -1
    power_w, cpu_hz = np.zeros(server.shape), np.zeros(server.shape)
    _allocate(inst, rows, plans, np.empty(inst.server_hz.shape[1]), power_w, cpu_hz)
    return {"server": server, "subband": subband, "power_w": power_w, "cpu_hz": cpu_hz}


def plans_of(inst: Instance, channel: Array, decision: Decision) -> Plans:
    """The plans nearest to a decision. A user who is local gets full power and an even claim."""
    placed, server = channel >= 0, decision["server"]
    share = np.where(placed, decision["power_w"] / inst.max_power_w, 1.0)
    log_hz = np.log(np.where(placed, decision["cpu_hz"], 1.0))
    rows, shape = np.arange(len(channel))[:, None], (len(channel), inst.server_hz.shape[1] + 1)
    most, least = np.full(shape, -np.inf), np.full(shape, np.inf)
    np.maximum.at(most, (rows, server), log_hz)
    np.minimum.at(least, (rows, server), log_hz)
    middle = np.maximum(
        (most[rows, server] + least[rows, server]) / 2, most[rows, server] - LOG_WEIGHT
    )
    level, claim = 1 + np.log10(share) / POWER_DECADES, (log_hz - middle) / LOG_WEIGHT
    return Plans(channel.copy(), level.clip(-1, 1), claim.clip(-1, 1))


class HybridEpisodes(MultiCellEpisodes):
    """The action is a channel as in `MultiCellEpisodes`, a power level and a claim on the CPU."""

    mixed = True
    rescoring = {"true_interference": True}
    scratch = MultiCellEpisodes.scratch
    thread_envs = 0

    def __init__(self, problem: Model[Instance], data: Instance, envs: int, trace: bool) -> None:
        super().__init__(problem, data, envs, trace)
        self._level, self._claim = np.zeros((2, *self.board.choice.shape))

    @property
    def action_space(self) -> spaces.Space[Any]:
        return spaces.Tuple([super().action_space, spaces.Box(-1, 1, (2,), np.float32)])

    def state_arrays(self) -> list[Array]:
        return [*super().state_arrays(), self._level, self._claim]

    def step(self, actions: Array) -> None:
        board, live = self.board, np.flatnonzero(~self.board.done)
        self._level[live, board.deciding[live]] = actions[live, 1]
        self._claim[live, board.deciding[live]] = actions[live, 2]
        super().step(actions[:, 0].astype(np.int64))
        if self.problem.origin.shaped and len(live):  # the kernel's estimate is at full power
            board.value[live] = self.outcome(live)[0]

    def raw_layout(self) -> dict[str, Scaling]:
        return super().raw_layout() | dict.fromkeys(
            ("level", "claim"), Scaling(("users",), "asinh")
        )

    def raw_state(self) -> dict[str, Array]:
        placed = self.board.choice >= 0
        return super().raw_state() | {"level": self._level * placed, "claim": self._claim * placed}

    def outcome(self, envs: Array) -> tuple[Array, Decision]:
        rows, decision = self.board.row[envs], self._decision(envs)
        return self.problem.score(self.data, rows, decision), decision

    def preview(self, env: int) -> Decision:
        return self._decision(np.array([env]))

    def plan_of(self, data: Instance, solution: Solution) -> Array:
        return np.stack(plans_of(data, solution.choice, solution.decision), axis=-1)

    def planned(self, plan: Array) -> Array:
        return plan[np.arange(len(plan)), self.board.deciding] + [1, 0, 0]

    def expert_actions(self, plan: Callable[[], Array]) -> Array:
        actions = self.planned(plan())
        masked = self.board.mask[np.arange(len(actions)), actions[:, 0].astype(np.int64)] == 0
        actions[masked, 0] = self.myopic_actions()[masked]
        return actions

    def _decision(self, envs: Array) -> Decision:
        plans = Plans(self.board.choice[envs], self._level[envs], self._claim[envs])
        return decision_of(self.data, self.board.row[envs], plans)


@kernel
def _vary(space: Space, keys: Array, step: int, plans: Plans, trials: Plans) -> None:
    """Each trial changes its plan's channels, one power, all powers, or one claim."""
    for t in range(len(trials.channel)):
        k = t // _TRIALS
        key, level = subkey(subkey(keys[k], step), t % _TRIALS), trials.level[t]
        copy(plans.channel[k], trials.channel[t])
        copy(plans.level[k], level)
        copy(plans.claim[k], trials.claim[t])
        kind, u = uniform(key, 5), below(key, 6, len(level))
        change = 0.5 * 0.02 ** uniform(key, 7) * normal(key, 8)
        if kind < 0.1:
            trials.claim[t, u] = min(1.0, max(-1.0, trials.claim[t, u] + change))
            continue
        if kind < 0.55:
            mutate(space, trials.channel[t], key)
        for v in range(len(level)):
            moved = trials.channel[t, v] != plans.channel[k, v]
            if moved or kind > 0.97 or (kind >= 0.55 and v == u):
                level[v] = min(1.0, max(-1.0, level[v] + change * (3.0 if moved else 1.0)))


def tune_powers(
    problem: OneShotModel[Instance], inst: Instance, effort: Effort, found: Proposal
) -> Proposal:
    """Hill climbing on channels, powers and claims together, under the problem's own objective. It
    starts from the choice found, and from those that suit lower power caps."""
    assert problem.choices is not None
    count, users = found.choice.shape
    own, starts = np.arange(count), []
    for share in _CAPS:
        capped = inst._replace(max_power_w=share * inst.max_power_w)
        channel = (
            found.choice
            if share == 1
            else search.best(capped, Effort(effort.keys, effort.budget / 20)).choice
        )
        starts.append(plans_of(inst, channel, complete(capped, own, channel)))
    plans = Plans(*map(np.concatenate, zip(*starts, strict=True)))
    rows = np.tile(own, len(_CAPS))
    keys = subkeys(effort.keys[rows], np.arange(len(rows)) // count)
    trials = Plans(*(part.repeat(_TRIALS, axis=0) for part in plans))
    space, score = problem.choices.space(sizes_of(inst)), problem.model.score

    def losses_of(rows: Array, plans: Plans) -> Array:
        return as_losses(problem, score(inst, rows, decision_of(inst, rows, plans)))

    losses, trial_rows = losses_of(rows, plans), rows.repeat(_TRIALS)
    for step in range(effort.work(_STEPS_PER_USER * min(users, 50))):
        _vary(space, keys, step, plans, trials)
        tried = losses_of(trial_rows, trials)
        leader = tried.reshape(-1, _TRIALS).argmin(axis=1) + _TRIALS * np.arange(len(rows))
        better = tried[leader] <= losses
        for part, changed in zip((*plans, losses), (*trials, tried), strict=True):
            part[better] = changed[leader[better]]
    best = losses.reshape(-1, count).argmin(axis=0) * count + own
    tuned = decision_of(inst, own, Plans(*(part[best] for part in plans)))
    objective, plain = score_choices(problem, inst, own, found.choice)
    kept = (as_losses(problem, objective) < losses[best])[
        :, None
    ]  # its powers may lie out of reach
    decision = {name: np.where(kept, plain[name], tuned[name]) for name in plain}
    return Proposal(np.where(kept, found.choice, plans.channel[best]), decision)
