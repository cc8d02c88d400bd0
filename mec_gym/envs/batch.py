"""What the single, vector and SB3 environments share: a batch of episodes with rewards."""

from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from mec_gym.core.board import BOUND
from mec_gym.core.episodes import Episodes
from mec_gym.core.solver import Solution
from mec_gym.envs.rewards import Ledger
from mec_gym.envs.shards import sharded
from mec_gym.envs.supply import Supply
from mec_gym.errors import InputError, brief, unknown
from mec_gym.kernels.arrays import Array, Decision
from mec_gym.kernels.rng import named_key, subkeys
from mec_gym.kernels.threads import thread_count
from mec_gym.registry import get_problem
from mec_gym.schema.instances import Instances
from mec_gym.views.drawing import new_figure, pixels

RENDER_MODES = ["rgb_array", "ansi"]


class Endings(NamedTuple):
    """The episodes that a step ended."""

    slots: Array
    objective: Array
    decision: Decision


def spaces_of(episodes: Episodes) -> tuple[spaces.Box, spaces.Space[Any]]:
    """The observation and action spaces of one slot."""
    layout = episodes.layout
    observations = spaces.Box(-BOUND, BOUND, (layout.size,), np.float32)
    if episodes.continuous:
        return observations, spaces.Box(-1, 1, (layout.actions,), np.float32)
    return observations, spaces.Discrete(layout.actions)


def checked_actions(episodes: Episodes, actions: Any) -> Array:
    """One action for each slot, as the kernels take them. Any outside the space is refused."""
    slots, count = episodes.board.mask.shape
    array = np.asarray(actions)
    if episodes.continuous:
        if (
            array.shape == (slots, count)
            and array.dtype.kind in "fiu"
            and (abs(array) <= 1 + 1e-6).all()
        ):
            return np.clip(array.astype(np.float64), -1, 1)
        raise InputError(f"an action is {count} numbers from -1 to 1; got {brief(actions)}")
    if array.shape == (slots,) and array.dtype.kind in "iu":
        array = np.ascontiguousarray(array, np.int64)
        if array.view(np.uint64).max() < count:
            return array
    raise InputError(f"an action is a whole number from 0 to {count - 1}; got {brief(actions)}")


class Batch:
    """Slots that play one episode after another. The arguments are those of `gym.make`."""

    def __init__(
        self,
        problem: str,
        slots: int,
        *,
        continuous: bool = False,
        scenario: Any = None,
        instances: Instances | None = None,
        reward: str = "objective",
        oracle: str = "expert",
        dense: bool = True,
        trace: bool = False,
        threads: int | None = None,
        render_mode: str | None = None,
        **overrides: Any,
    ) -> None:
        self.name = problem
        task = get_problem(problem)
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
        self.episodes = task.open_episodes(self.supply.data, slots, continuous, trace)
        self._threads = thread_count(threads)
        self._player = sharded(self.episodes, self._threads)
        task.solver(oracle).admit(oracle, Instances(problem, self.supply.data).sizes)
        self.oracle = oracle if reward == "gap" else None
        self.ledger = Ledger(task, slots, dense)
        self.render_mode = render_mode
        self.all_slots = np.arange(slots)
        self._plan: Array | None = None
        self._has_plan = np.zeros(slots, np.bool_)

    def seed(self, seed: int | str, slots: Array | None = None) -> None:
        """Give each slot a stream of its own. Slot 0 gets that of a single environment."""
        slots = self.all_slots if slots is None else slots
        self.supply.seed(slots, subkeys(named_key("train", seed), slots))

    def seed_slot(self, slot: int, seed: int) -> None:
        """Give one slot the stream of a single environment with this seed."""
        self.supply.seed(np.array([slot]), subkeys(named_key("train", seed), self.all_slots[:1]))

    def restart(self, slots: Array, instances: Instances | None = None) -> None:
        """Start the slots' next episodes, on drawn instances unless some are given."""
        episodes, problem = self.episodes, self.episodes.problem
        if instances is None:
            rows = self.supply.next_rows(slots)
        else:
            problem.expect(instances)
            rows = self.supply.given_rows(slots, instances)
        self._player.start(slots, rows)
        self._has_plan[slots] = False
        if self.oracle is None:
            self.ledger.open_scaled(slots, episodes.board.scale[slots])
        else:
            reference = self._solve(slots, self.oracle).objective
            self.ledger.open_gap(slots, reference - problem.offset(episodes.data, rows))

    def step(self, actions: Array) -> tuple[Array, Endings | None]:
        """Play checked actions. A slot that is done ignores its action, and gets no reward."""
        episodes = self.episodes
        board = episodes.board
        self._player.step(actions)
        rewards, ended = self.ledger.pay(board.value, board.done)
        if len(ended) == 0:
            return rewards, None
        objective, decision = self._player.outcome(ended)
        offset = episodes.problem.offset(episodes.data, board.row[ended])
        rewards[ended] = self.ledger.close(ended, objective - offset)
        return rewards, Endings(ended, objective, decision)

    def final_info(self, endings: Endings, k: int) -> dict[str, Any]:
        """What the last step of ending number k adds to its info."""
        objective = float(endings.objective[k])
        return {
            "objective": objective,
            "feasible": objective == objective,
            "scale": float(self.episodes.board.scale[endings.slots[k]]),
            "decision": {name: values[k].copy() for name, values in endings.decision.items()},
        }

    def instances(self, slots: Array) -> Instances:
        """Copies of the instances that these slots are playing."""
        return Instances(self.name, self.episodes.data)[self.episodes.board.row[slots]]

    def expert_actions(self) -> Array:
        """The expert's action in every slot. It solves each instance once."""
        return self.episodes.expert_actions(self._expert_plan)

    def _expert_plan(self) -> Array:
        if not self._has_plan.all():
            self._solve(np.flatnonzero(~self._has_plan), "expert")
        assert self._plan is not None
        return self._plan

    def _solve(self, slots: Array, solver: str) -> Solution:
        problem, instances = self.episodes.problem, self.instances(slots)
        solution = problem.solve(instances, solver, threads=self._threads)
        if solver in ("expert", problem.expert):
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
