"""What the single, vector and SB3 environments share: a batch of episodes with rewards."""

from collections import UserDict
from typing import Any, NamedTuple

import numpy as np

from mec_gym.api.problem import Problem
from mec_gym.api.scoring import blanked
from mec_gym.core import catalogue
from mec_gym.core.model import unchecked
from mec_gym.core.solver import Solution
from mec_gym.envs.actions import open_with_actions
from mec_gym.envs.observations import open_observer
from mec_gym.envs.rewards import Ledger
from mec_gym.envs.shards import Shards, sharded
from mec_gym.envs.snapshots import Snapshot, restored, saved
from mec_gym.envs.supply import Supply
from mec_gym.errors import InputError, brief, unknown, warn
from mec_gym.kernels.arrays import Array, Arrays, Decision, Outcomes
from mec_gym.kernels.rng import named_key, subkeys
from mec_gym.schema.arguments import thread_count, whole_number
from mec_gym.schema.instances import Instances
from mec_gym.views.drawing import new_figure, pixels

RENDER_MODES = ["rgb_array", "ansi"]


class Endings(NamedTuple):
    """The episodes that a step ended."""

    slots: Array
    objective: Array
    decision: Decision
    outcomes: Outcomes
    cost: Array | None


class Ragged(UserDict[str, Array]):
    """Arrays whose length differs from one episode to the next. Gymnasium's own vector
    environments would try to stack those of a `dict`, but pass this on as it is."""

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Ragged)
            and self.keys() == other.keys()
            and all(
                np.array_equal(values, other[name], equal_nan=True) for name, values in self.items()
            )
        )


def check_options(options: dict[str, Any], known: tuple[str, ...]) -> None:
    """Warn about an option of `reset` that means nothing here."""
    for name in options.keys() - set(known):
        warn(f"reset ignores the option {brief(name)}; it knows {' and '.join(known)}")


class Batch:
    """Slots that play one episode after another. The arguments are those of `gym.make`."""

    def __init__(
        self,
        problem: str,
        slots: int,
        /,
        *,
        continuous: bool = False,
        scenario: Any = None,
        instances: Instances | None = None,
        observation: str = "features",
        action: str | None = None,
        reward: str = "objective",
        expert: str = "expert",
        oracle: str = "expert",
        dense: bool = True,
        trace: bool = False,
        threads: int | None = None,
        render_mode: str | None = None,
        max_episode_steps: int | None = None,
        **overrides: Any,
    ) -> None:
        if continuous and action not in (None, "continuous"):
            raise InputError(f"this id has a continuous action of its own, not {brief(action)}")
        self.action = "continuous" if continuous else "discrete" if action is None else action
        self.problem: Problem[Any] = catalogue.find(problem).for_action(self.action)
        task = self.problem
        if reward not in ("objective", "gap"):
            raise unknown("reward", reward, ("objective", "gap"))
        if render_mode not in (None, *RENDER_MODES):
            raise unknown("render mode", render_mode, RENDER_MODES)
        if not isinstance(slots, int | np.integer) or slots < 1:
            raise InputError(f"num_envs: {brief(slots)} is not a positive whole number")
        if instances is not None:
            task.expect(instances)
            if scenario is not None or overrides:
                raise InputError("give either instances or a scenario and its parameters")
        source = task.scenario(scenario, **overrides) if instances is None else instances
        self.supply = Supply(task, source, slots)
        self._origin = source if instances is None else instances.origin
        self.episodes, self.actions = open_with_actions(
            task, self.supply.data, slots, self.action, trace
        )
        self.observer = open_observer(self.episodes, observation)
        self._threads = thread_count(threads)
        self._player = sharded(self.episodes, self._threads)
        self.expert = task.expert if expert == "expert" else expert
        oracle = self.expert if oracle == "expert" else oracle
        for name in (self.expert, oracle):
            task.solver(name).admit(name, Instances(problem, self.supply.data).sizes)
        self._rule = task.solver(self.expert).act if self.episodes.truncates else None
        if self.episodes.truncates and self._rule is None and self.expert != task.expert:
            rules = [name for name, solver in task.solvers.items() if solver.act]
            raise InputError(
                f"expert: '{expert}' cannot advise step by step; choose from: {', '.join(rules)}"
            )
        self._most_steps = None
        if max_episode_steps not in (None, -1):
            self._most_steps = whole_number("max_episode_steps", max_episode_steps, 1, 2**53)
        self.oracle = oracle if reward == "gap" else None
        self.ledger = Ledger(task, slots, dense and task.shaped)
        self.render_mode = render_mode
        self.all_slots = np.arange(slots)
        self._plan: Array | None = None
        self._has_plan = np.zeros(slots, np.bool_)
        self._playing: Arrays | None = None
        shapes = [array.shape[1:] for array in self.supply.data]
        self._form = (task.name, slots, shapes, self.action, self.expert, self.oracle, dense, trace)

    def seed(self, seed: int | str, slots: Array | None = None) -> None:
        """Give each slot a stream of its own. Slot 0 gets that of a single environment."""
        slots = self.all_slots if slots is None else slots
        self.supply.seed(slots, subkeys(named_key("train", seed), slots))

    def seed_slot(self, slot: int, seed: int) -> None:
        """Give one slot the stream of a single environment with this seed."""
        self.supply.seed(np.array([slot]), subkeys(named_key("train", seed), self.all_slots[:1]))

    def restart(self, slots: Array, instances: Instances | None = None) -> None:
        """Start the slots' next episodes, on drawn instances unless some are given."""
        episodes, problem = self.episodes, self.problem
        if instances is None:
            rows = self.supply.next_rows(slots)
        else:
            problem.expect(instances)
            rows = self.supply.given_rows(slots, instances)
        self._player.start(slots, rows)
        self.observer.start(slots)
        self._has_plan[slots], self._playing = False, None
        if self.oracle is None:
            self.ledger.open_scaled(slots, episodes.scale())
        else:
            reference = self._solve(slots, self.oracle).objective
            self.ledger.open_gap(slots, reference - problem.offset(episodes.data, rows))

    def step(self, actions: Array) -> tuple[Array, Endings | None]:
        """Play checked actions. A slot that is done ignores its action, and gets no reward."""
        episodes = self.episodes
        board = episodes.board
        self._player.step(actions)
        rewards, ended = self.ledger.pay(board.value, board.done)
        if ended is None:
            return rewards, None
        objective, decision = self._player.outcome(ended)
        problem, rows = self.problem, board.row[ended]
        offset = problem.offset(episodes.data, rows)
        all_feasible = self.ledger.close(ended, objective - offset, rewards)
        outcomes = episodes.outcomes(ended, decision)
        if not all_feasible:
            outcomes = blanked(outcomes, ~np.isnan(objective))
        cost = unchecked(problem.costs)(episodes.data, rows, decision) if problem.has_cost else None
        return rewards, Endings(ended, objective, decision, outcomes, cost)

    def cut_off(self) -> Array | None:
        """End the episodes that have reached `max_episode_steps`, and say which those are."""
        if self._most_steps is None:
            return None
        board = self.episodes.board
        cut = board.step >= self._most_steps
        board.done[cut] = True
        self.ledger.drop(cut)
        return cut

    def turn_info(self) -> dict[str, Array]:
        """What the info of every step holds, for each slot. The arrays are not copies."""
        episodes = self.episodes
        board, info = episodes.board, {}
        if not episodes.continuous:
            info = {"action_mask": board.mask, "invalid_action": board.invalid}
        if episodes.takes_turns:
            info["deciding"] = board.deciding
        if self.problem.has_cost:
            info["cost"] = np.zeros(len(board.done))
        return info

    def final_info(self, endings: Endings, k: int) -> dict[str, Any]:
        """What the last step of ending number k adds to its info."""
        objective = float(endings.objective[k])
        info: dict[str, Any] = {
            "objective": objective,
            "feasible": objective == objective,
            "scale": self.episodes.scale().item(endings.slots[k]),
            "decision": {name: values[k].copy() for name, values in endings.decision.items()},
            "outcomes": {name: values[k] for name, values in endings.outcomes.items()},
        }
        if self.episodes.varies:
            info["decision"], info["outcomes"] = Ragged(info["decision"]), Ragged(info["outcomes"])
        if endings.cost is not None:
            info["cost"] = endings.cost.item(k)
        return info

    def snapshot(self) -> Snapshot:
        """A copy of every slot's episode. Copies of one episode share their instance."""
        if self._playing is None:
            self._playing = self.instances(self.all_slots).data
        kept = (
            saved(self.episodes),
            self.ledger.accounts.copy(),
            saved(self._plan),
            self._has_plan.copy(),
        )
        return Snapshot(self._form, self._playing, *kept)

    def restore(self, snapshot: Snapshot) -> None:
        """Go back to a copy, from this batch or from one that was made with the same arguments."""
        if not isinstance(snapshot, Snapshot) or snapshot.form != self._form:
            raise InputError(
                "give a state from clone_state of an environment with the same arguments"
            )
        episodes, rows = self.episodes, self.episodes.board.row.copy()
        changes = snapshot.instances is not self._playing
        if changes:
            rows = self.supply.given_rows(
                self.all_slots, Instances(self.problem.name, snapshot.instances)
            )
        restored(episodes, snapshot.episodes)
        episodes.move_to(rows)
        if isinstance(self._player, Shards):
            self._player.refresh()
        if changes:
            self.observer.start(self.all_slots)
        self.ledger.accounts[:], self._has_plan[:] = snapshot.accounts, snapshot.has_plan
        self._plan, self._playing = saved(snapshot.plan), snapshot.instances

    def instances(self, slots: Array) -> Instances:
        """Copies of the instances that these slots are playing."""
        return Instances(self.problem.name, self.episodes.data, self._origin)[
            self.episodes.board.row[slots]
        ]

    def expert_actions(self) -> Array:
        """The expert's action in every slot. It solves each instance once."""
        if self._rule is not None:
            return self._rule(self.episodes, self._origin)
        return self.episodes.expert_actions(self._expert_plan)

    def _expert_plan(self) -> Array:
        if not self._has_plan.all():
            self._solve(np.flatnonzero(~self._has_plan), self.expert)
        assert self._plan is not None
        return self._plan

    def _solve(self, slots: Array, solver: str) -> Solution:
        problem, instances = self.problem, self.instances(slots)
        if len(self.all_slots) == 1:  # checking the instance again would take as long as solving it
            solution = problem.run(instances, solver)
        else:
            solution = problem.solve(instances, solver, threads=self._threads)
        if solver == self.expert:
            plan = self.episodes.plan_of(instances.data, solution)
            if self._plan is None:
                self._plan = np.zeros((len(self.all_slots), *plan.shape[1:]), plan.dtype)
            self._plan[slots], self._has_plan[slots] = plan, True
        return solution

    def render(self, slot: int) -> Array | str | None:
        """A picture or a text of one slot, as the render mode asks."""
        if self.render_mode == "ansi":
            return self.episodes.text(slot)
        if self.render_mode is None:
            return None
        figure = new_figure()
        self.episodes.picture(figure.add_subplot(), slot)
        return pixels(figure)
