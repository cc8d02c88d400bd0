"""Cloning a solver, with each error weighed by what it would cost."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from mec_agents.learners.deviations import MAX_REGRET, memberships, regrets
from mec_agents.learners.learner import NetworkLearner
from mec_agents.networks.axes import AxisNetwork
from mec_agents.players.actors import as_tensors, network_logits, open_choices
from mec_agents.records.config import RunConfig
from mec_gym.core.choices import ASSIGNMENT, SUBSET
from mec_gym.core.scenario import Scenario
from mec_gym.envs.observations import joined, pick
from mec_gym.errors import InputError
from mec_gym.kernels.arrays import Array

_WRONG = 10.0  # tolerances
_FOCUS = 4.0  # how steeply an action stops counting as right, as its regret passes the tolerance


class TrainingBatch(NamedTuple):
    """States on a solver's way through instances of one size."""

    seen: dict[str, Array]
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
    """Where a set is chosen: `memberships` by instance."""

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


def regret_loss(logits: Tensor, regret: Tensor, tolerance: float) -> Tensor:
    """log(1 + the expected regret over the tolerance), minus the log of the chance of an action
    with next to no regret. The first term fears ruinous actions; the second is cloning's loss, but
    accepts any of several equal actions."""
    cost = (regret / tolerance).log1p()
    return (logits + cost).logsumexp(dim=-1) - (logits - _FOCUS * cost).logsumexp(dim=-1)


class Regret(NetworkLearner):
    """The solver's choice is played, and every other action is scored by the problem itself."""

    def __init__(self, config: RunConfig, device: torch.device) -> None:
        super().__init__(config, device)
        if self.problem.choices is None:
            raise InputError(
                f"regret needs a problem with `choices`, which {self.problem.name} lacks; use "
                "imitation or reinforce"
            )

    def advance(self, progress: float) -> dict[str, float]:
        settings, random = self.settings, self.generator()
        groups = [self._training_batch(scenario, random) for scenario in self.settings_now()]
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
        self, scenario: Scenario, random: np.random.Generator
    ) -> TrainingBatch | None:
        problem, settings = self.problem, self.settings
        assert problem.choices is not None
        count = max(1, settings["instances"] // self.groups)
        instances = problem.generate(count, scenario, int(random.integers(2**31)), "train")
        solution = problem.solve(
            instances, settings["expert"], budget=settings["budget"], threads=settings["threads"]
        )
        plan, envs = solution.choice, np.arange(count)
        space = problem.choices.space(instances.sizes)
        unit = np.abs(solution.objective - problem.offset(instances.data))
        unit = np.where(unit > 0, unit, 1.0) / space.length ** settings["per_item"]
        episodes, observer = self.started(instances.data, envs)
        board, items = episodes.board, space.length * bool(observer.layout.actions.turn)
        tables = np.full((count, items, space.options), MAX_REGRET, np.float32)
        members = memberships(episodes, plan, unit) if space.kind == SUBSET else None
        on_plan, records = solution.feasible.copy(), []
        while not board.done.all():
            actions, free = episodes.planned(plan), open_choices(board)
            on_plan &= board.mask[envs, actions] > 0
            if len(free := free[on_plan[free]]):
                costs = regrets(episodes, space, plan, free, unit, members)
                later = options = np.zeros((len(free), 0), np.int64)
                if items:
                    later = episodes.later()[free]
                    options = episodes.entries(free[:, None], np.arange(costs.shape[1])) - space.low
                    tables[free[:, None], board.deciding[free, None], options] = costs
                seen = observer.observe(free)
                records.append((seen, board.mask[free], costs, free, later, options))
                if members is not None:
                    actions[free] = self._surest(seen, board.mask[free], plan[free])
            self.steps += int((~board.done).sum())
            episodes.step(actions)
            if space.kind == ASSIGNMENT:  # the episodes may not offer what was planned
                plan = np.where(episodes.decided(), board.choice, plan)
        if not records:
            return None
        return TrainingBatch._make([*map(joined, zip(*records, strict=True)), tables, members])

    @torch.no_grad()
    def _surest(self, seen: dict[str, Array], mask: Array, plan: Array) -> Array:
        """The action that admits the planned member whom the network likes best, or else closes
        the set. In a random order, a doubtful item that is left to the end would seldom be a
        member, and the policy, which always leaves it to the end, would learn to close too soon."""
        logits = network_logits(self.network, None, seen, mask).cpu().numpy()
        waiting = np.pad((plan > 0) & (mask[:, 1:] > 0), ((0, 0), (1, 0)))
        return np.where(waiting, logits, -np.inf).argmax(axis=1)

    def _learn(self, batch: TrainingBatch, picks: Array, progress: float) -> tuple[float, float]:
        network, tolerance = self.network, self.settings["tolerance"]
        assert isinstance(network, AxisNetwork)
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
