"""Cloning a solver, with each error weighed by what it would cost."""

from typing import Any, NamedTuple, cast

import numpy as np
import torch
from torch import Tensor

from mec_agents.learners.learner import NetworkLearner
from mec_agents.networks.axes import AxisNetwork
from mec_agents.players.actors import as_tensors, look_of, network_logits, open_choices
from mec_agents.records.settings import RegretSettings
from mec_gym.core.choices import SUBSET
from mec_gym.core.layout import Layout
from mec_gym.core.scenario import Scenario
from mec_gym.envs.observations import joined, pick
from mec_gym.envs.oracle import ChoiceOracle
from mec_gym.kernels.arrays import Array, Parts
from mec_gym.schema.instances import sizes_of
from mec_gym.schema.scaling import RawLayout

MAX_REGRET = 10.0
"""The regret of an infeasible choice, and the most that any counts."""
_WRONG = 10.0  # tolerances
_FOCUS = 4.0  # how steeply an action stops counting as right, as its regret passes the tolerance


class TrainingBatch(NamedTuple):
    """States of instances of one size, with the regrets of their actions."""

    seen: Any
    masks: Array
    regrets: Array
    instance: Array
    later: Array
    """Where items take turns: those that are seen and still to come, or -1."""
    options: Array
    """The option that each action stands for, counted from 0."""
    tables: Array
    """By instance, item and option, the regrets of the item's turn."""
    members: Array | None
    """Where a set is chosen: `_memberships` by instance."""
    layout: Layout | RawLayout

    def ahead(self, picks: Array, tolerance: float) -> Array:
        """The regrets of the later items, for the actions at hand. Action 0 also stands for any
        option that is out of sight. One that was no longer open at an item's turn is not ruinous
        now, but only wrong."""
        tables = self.tables[self.instance[picks, None], self.later[picks]]
        options = self.options[picks, None]
        seen = np.take_along_axis(tables, options, axis=2)
        np.put_along_axis(tables, options[..., 1:], MAX_REGRET, axis=2)
        seen[..., 0] = tables.min(axis=2)
        return np.where(seen < MAX_REGRET, seen, _WRONG * tolerance)


def _capped(regrets: Array) -> Array:
    """Regrets behind the best along the last axis, up to `MAX_REGRET`."""
    with np.errstate(invalid="ignore"):
        behind = regrets - regrets.min(axis=-1, keepdims=True)
    return np.fmin(behind, MAX_REGRET).astype(np.float32)


def _memberships(oracle: ChoiceOracle, factor: float) -> Array:
    """For the planned set of each environment, the regrets of leaving each item out and of taking
    it in, with the rest as planned. The shape is (envs, items, 2)."""
    plan, loss, _ = oracle.plan
    flipped = oracle.flipped(np.arange(len(plan)), np.ones(plan.shape, np.bool_))
    pairs = np.where(plan[..., None] == np.arange(2), loss[:, None, None], flipped[..., None])
    return _capped(factor * pairs / oracle.unit[:, None, None])


def regret_loss(logits: Tensor, regret: Tensor, tolerance: float) -> Tensor:
    """log(1 + the expected regret over the tolerance), minus the log of the chance of an action
    with next to no regret. The first term fears ruinous actions; the second is cloning's loss, but
    accepts any of several equal actions."""
    cost = (regret / tolerance).log1p()
    return (logits + cost).logsumexp(dim=-1) - (logits - _FOCUS * cost).logsumexp(dim=-1)


class Regret(NetworkLearner):
    """The oracle gives the regret of every action. While cloning, its plan is played; then the
    policy plays."""

    settings: RegretSettings

    def advance(self, progress: float) -> dict[str, float]:
        settings, random = self.settings, self.generator()
        plays = progress >= settings["cloning_share"]
        groups = [self._training_batch(own, random, plays) for own in self.scenarios_now()]
        batches: list[tuple[TrainingBatch, Array]] = []
        for batch in filter(None, groups):
            count, passes = len(batch.masks), settings["passes"]
            order = np.concatenate([random.permutation(count) for _ in range(int(np.ceil(passes)))])
            order = order[: max(1, round(passes * count))]
            pieces = max(1, round(len(order) / settings["batch_size"]))
            batches += [(batch, picks) for picks in np.array_split(order, pieces)]
        shuffled = (batches[int(k)] for k in random.permutation(len(batches)))
        figures = [self._learn(batch, picks, progress) for batch, picks in shuffled]
        return (
            dict(zip(("loss", "regret"), np.mean(figures, axis=0), strict=True)) if figures else {}
        )

    def _training_batch(
        self, scenario: Scenario, random: np.random.Generator, policy_plays: bool
    ) -> TrainingBatch | None:
        settings, choices = self.settings, self.problem.choices
        expert = self.problem.expert if settings["expert"] == "expert" else settings["expert"]
        batch = self.batch_of(scenario, random, oracle=f"{expert}@{settings['budget']}")
        episodes, observer, records = batch.episodes, batch.observer, []
        board, look, oracle = episodes.board, look_of(self.network, observer), batch.judge()
        count, length = board.choice.shape
        factor = length ** settings["per_item"]
        # Only the axis network also predicts the later turns, and the other members of a set.
        ahead = choices is not None and isinstance(self.network, AxisNetwork)
        space = choices.space(sizes_of(episodes.data)) if choices and ahead else None
        items = length if ahead and observer.layout.actions.turn else 0
        tables = np.full((count, items, space.options if space else 0), MAX_REGRET, np.float32)
        members = None
        while not board.done.all():
            actions = board.mask.argmax(axis=1)
            if len(free := open_choices(board)):
                regrets = batch.regrets()
                actions = oracle.best_actions()
                free = free[np.isfinite(regrets[free]).any(axis=1)]
            if len(free):
                seen, masks, costs = look(free), board.mask[free], _capped(factor * regrets[free])
                later = options = np.zeros((len(free), 0), np.int64)
                if space and items:
                    later = episodes.later()[free]
                    options = episodes.entries(free[:, None], np.arange(costs.shape[1])) - space.low
                    tables[free[:, None], board.deciding[free, None], options] = costs
                elif space and space.kind == SUBSET and members is None:
                    members = _memberships(cast(ChoiceOracle, oracle), factor)
                records.append((seen, masks, costs, free, later, options))
                if policy_plays:
                    actions[free] = self.policy().act(observer.layout, seen, masks, None)
                elif choices is not None and choices.kind == SUBSET:
                    plans = cast(ChoiceOracle, oracle).plan.choice[free]
                    actions[free] = self._surest(observer.layout, seen, masks, plans)
            self.steps += int((~board.done).sum())
            batch.step(actions)
        if not records:
            return None
        columns = map(joined, zip(*records, strict=True))
        return TrainingBatch._make([*columns, tables, members, observer.layout])

    @torch.no_grad()
    def _surest(self, layout: Layout | RawLayout, seen: Parts, mask: Array, plan: Array) -> Array:
        """The action that admits the planned member whom the network likes best, or else closes
        the set. In a random order, a doubtful item that is left to the end would seldom be a
        member, and the policy, which always leaves it to the end, would learn to close too soon."""
        logits = network_logits(self.network, layout, seen, mask).cpu().numpy()
        waiting = np.pad((plan > 0) & (mask[:, 1:] > 0), ((0, 0), (1, 0)))
        return np.where(waiting, logits, -np.inf).argmax(axis=1)

    def _learn(self, batch: TrainingBatch, picks: Array, progress: float) -> tuple[float, float]:
        network, tolerance = self.network, self.settings["tolerance"]
        if not isinstance(network, AxisNetwork):
            seen, masks = pick(batch.seen, picks), batch.masks[picks]
            logits = network_logits(network, batch.layout, seen, masks)
            regret = torch.tensor(batch.regrets[picks], device=self.device)
            self.descend(loss := regret_loss(logits, regret, tolerance).mean(), progress)
            return loss.item(), regret.gather(1, logits.argmax(dim=1, keepdim=True)).mean().item()
        seen = as_tensors(pick(batch.seen, picks), self.device)
        mask, regret = (
            torch.tensor(values, device=self.device)
            for values in (batch.masks[picks] > 0, batch.regrets[picks])
        )
        tables = network.tables(network.encode(seen, mask))
        logits = network.deciding(tables, seen, mask)
        total = loss = regret_loss(logits, regret, tolerance).mean()
        if batch.tables.shape[1] and self.settings["ahead"]:
            # One pass then teaches the turns to come as well, from the state at hand.
            later = torch.tensor(batch.later[picks] >= 0, device=self.device)
            theirs = torch.tensor(batch.ahead(picks, tolerance), device=self.device)
            losses = regret_loss(tables, theirs, tolerance)
            total = loss + self.settings["ahead"] * (losses * later).sum() / (1 + later.sum())
        if batch.members is not None and self.settings["ahead"]:
            # Each waiting item against closing the set: every item then teaches in every state.
            pairs = torch.stack(torch.broadcast_tensors(tables[:, 0, :1], tables[:, 0, 1:]), dim=2)
            theirs = torch.tensor(batch.members[batch.instance[picks]], device=self.device)
            theirs[..., 1] = theirs[..., 1].minimum(regret[:, 1:])
            losses = regret_loss(pairs, theirs, tolerance) * mask[:, 1:]
            total = loss + self.settings["ahead"] * losses.sum(dim=1).mean()
        self.descend(total, progress)
        return loss.item(), regret.gather(1, logits.argmax(dim=1, keepdim=True)).mean().item()
