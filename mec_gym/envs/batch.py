"""What the single, vector and SB3 environments share: a batch of episodes with rewards."""

import copy
import functools
from collections.abc import Mapping
from typing import Any

import numpy as np

from mec_gym.api.guards import check_instances
from mec_gym.api.partial import as_shown
from mec_gym.api.problem import Problem
from mec_gym.api.scoring import blanked, split_budget
from mec_gym.api.variants import for_action
from mec_gym.core.scenario import Scenario
from mec_gym.core.scoring import costs_of
from mec_gym.declared.regrets import SlotOracle
from mec_gym.envs.actions import open_with_actions
from mec_gym.envs.endings import Endings, Ragged
from mec_gym.envs.history import History, partial_of
from mec_gym.envs.observations import open_observer
from mec_gym.envs.oracle import Oracle
from mec_gym.envs.sampler import InstanceSampler
from mec_gym.envs.shaping import RegretShaper, RewardShaper, compressed
from mec_gym.envs.shards import Shards, sharded
from mec_gym.envs.state import Snapshot, load_state, save_state
from mec_gym.envs.teachers import Expert, NoRegretsError, copied, has_discrete_steps, open_oracle
from mec_gym.errors import InputError, brief, unknown, warn
from mec_gym.kernels.arrays import Array, Arrays
from mec_gym.kernels.rng import named_key, subkeys
from mec_gym.moved import renamed_attributes
from mec_gym.registry.problems import get_problem
from mec_gym.schema.arguments import read_flag, thread_count, whole_number
from mec_gym.schema.instances import Instances, sizes_of
from mec_gym.views.drawing import new_figure, pixels

RENDER_MODES = ["rgb_array", "ansi"]
REWARDS = ("objective", "gap", "regret")


def check_options(options: dict[str, object], known: tuple[str, ...]) -> None:
    """Warn about an option of `reset` that means nothing here."""
    for name in options.keys() - set(known):
        warn(f"reset ignores the option {brief(name)}; it knows {' and '.join(known)}")


_BEFORE: dict[str, object] = {
    **dict.fromkeys(("_direct", "compress_losses", "horizon_terminates", "sampling_mask"), False),
    **dict.fromkeys(("_history", "_judge", "_regret_pay", "_named_oracle")),
    **{"tells_result": True, "options": {}},
}
"""The attributes that an environment lacks if an earlier release pickled it. As defaults of the
class they would slow every step."""


class Batch:
    """Environments that play one episode after another. The arguments are those of `gym.make`."""

    def __init__(
        self,
        problem: str,
        envs: int,
        /,
        *,
        continuous: bool = False,
        scenario: Any = None,
        instances: Instances | None = None,
        observation: str | None = None,
        action: str | None = None,
        reward: str = "objective",
        expert: str = "expert",
        oracle: str | None = None,
        dense: bool = True,
        compress_losses: bool = False,
        horizon_terminates: bool = False,
        in_order: bool = False,
        sampling_mask: bool = False,
        final_info: bool = True,
        trace: bool = False,
        threads: int | None = None,
        render_mode: str | None = None,
        max_episode_steps: int | None = None,
        **overrides: Any,
    ) -> None:
        if continuous and action not in (None, "continuous"):
            raise InputError(f"this id has a continuous action of its own, not {brief(action)}")
        self.action = "continuous" if continuous else "discrete" if action is None else action
        self.problem: Problem[Arrays] = for_action(get_problem(problem), self.action)
        model = self.problem
        model.episodes.before_opening()
        if reward not in REWARDS:
            raise unknown("reward", reward, REWARDS)
        if render_mode not in (None, *RENDER_MODES):
            raise unknown("render mode", render_mode, RENDER_MODES)
        if not isinstance(envs, int | np.integer) or envs < 1:
            raise InputError(f"num_envs: {brief(envs)} is not a positive whole number")
        if instances is not None:
            check_instances(model, instances)
            if scenario is not None or overrides:
                raise InputError("give either instances or a scenario and its parameters")
        elif in_order:
            raise InputError("in_order: give the `instances` to play")
        self.compress_losses = read_flag("compress_losses", compress_losses)
        self.horizon_terminates = read_flag("horizon_terminates", horizon_terminates)
        self.tells_result = read_flag("final_info", final_info)
        self.sampling_mask = read_flag("sampling_mask", sampling_mask)
        source = model.scenario(scenario, **overrides) if instances is None else instances
        self.sampler = InstanceSampler(model, source, envs, read_flag("in_order", in_order))
        self._origin: Any = source if instances is None else instances.origin
        self.episodes, self.actions = open_with_actions(
            model, self.sampler.data, envs, self.action, trace
        )
        if render_mode == "rgb_array":
            self.episodes.expect_pictures()
        self.observer = open_observer(self.episodes, observation)
        self._threads = thread_count(threads)
        self._player = sharded(self.episodes, self._threads)
        self.expert = model.expert if expert == "expert" else expert
        self._named_oracle = oracle = self.expert if oracle == "expert" else oracle
        self.oracle = (oracle or self.expert) if reward == "gap" else None
        """The solver that the gap reward refers to."""
        self._judge: Oracle | SlotOracle | None = None
        self._open_teachers(reward == "regret")
        self._most_steps = None
        if max_episode_steps not in (None, -1):
            self._most_steps = whole_number("max_episode_steps", max_episode_steps, 1, 2**53)
        self._regret_pay = RegretShaper(model, envs, dense) if reward == "regret" else None
        self.shaper = RewardShaper(model, envs, dense and model.origin.shaped)
        # A reward is then just the slot's objective, so that no account need be kept.
        self._direct = (
            self.episodes.pays_by_slot and dense and model.origin.shaped and self.oracle is None
        )
        # The arguments that say how it is played, whatever its instances are.
        self.options: Mapping[str, Any] = {
            "observation": observation,
            "action": self.action,
            "reward": reward,
            "expert": expert,
            "oracle": oracle,
            "dense": dense,
            "compress_losses": compress_losses,
            "horizon_terminates": horizon_terminates,
            "sampling_mask": sampling_mask,
        }
        self.render_mode = render_mode
        self.all_envs = np.arange(envs)
        self._playing: Arrays | None = None
        shapes = [array.shape[1:] for array in self.sampler.data]
        self._form: tuple[Any, ...] = (
            model.name,
            envs,
            shapes,
            self.action,
            self.expert,
            self.oracle,
            dense,
            trace,
        )
        if reward == "regret" or (oracle and reward != "gap"):
            self._form += (reward, oracle)

    def _open_teachers(self, needs_regrets: bool) -> None:
        """Refuse an expert or an oracle that cannot serve, before any episode begins."""
        model, episodes, oracle = self.problem, self.episodes, self._named_oracle
        for name in filter(None, (self.expert, self.oracle)):
            own = split_budget(model, name)[0]
            model.solver(own).admit(own, sizes_of(self.sampler.data))
        self._history = History.if_needed(episodes)
        self._teacher = Expert(episodes, self.expert, self._origin, self._threads)
        self._teacher.prepare()
        if needs_regrets:
            self.judge()
        elif oracle is not None and self.oracle is None:
            model.solver(split_budget(model, oracle)[0])
            try:
                self.judge()
            except NoRegretsError as error:
                warn(f"oracle has no effect without reward='gap' here, since {error}")

    def judge(self) -> Oracle | SlotOracle:
        """The oracle of the regrets. It is made when it is first needed."""
        if self._judge is None:
            given = self.episodes, self._history, self._named_oracle, self._threads, self._origin
            self._judge = open_oracle(*given)
        return self._judge

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(_BEFORE | renamed_attributes(state))
        if "_teacher" not in state:  # an older pickle
            self._teacher = Expert(
                self.episodes, self.expert, vars(self).get("_origin"), self._threads
            )
            self._teacher.plan, self._teacher.has_plan = state["_plan"], state["_has_plan"]

    @functools.cached_property
    def has_limits(self) -> bool:
        """Whether each slot has a cost."""
        return self.episodes.cost_of_step() is not None

    @functools.cached_property
    def reported(self) -> tuple[str, ...]:
        """The outcomes of a slot that go into its info."""
        return tuple(self.episodes.shown_outcomes())

    @property
    def source(self) -> Scenario | Instances[Arrays]:
        """What its instances are drawn from."""
        return self.sampler.source

    def seed(self, seed: int | str, envs: Array | None = None) -> None:
        """Give each environment a stream of its own. The first gets that of `gym.make`."""
        envs = self.all_envs if envs is None else envs
        self.sampler.seed(envs, subkeys(named_key("train", seed), envs))

    def seed_env(self, env: int, seed: int) -> None:
        """Give one environment the stream of a single environment with this seed."""
        self.sampler.seed(np.array([env]), subkeys(named_key("train", seed), self.all_envs[:1]))

    def restart(self, envs: Array, instances: Instances | None = None) -> None:
        """Start the environments' next episodes, on drawn instances unless some are given."""
        episodes, problem = self.episodes, self.problem
        if instances is None:
            rows = self.sampler.next_rows(envs)
        else:
            check_instances(problem, instances)
            rows = self.sampler.given_rows(envs, instances)
        self._player.start(envs, rows)
        self.observer.start(envs)
        self._teacher.forget(envs)
        self._playing = None
        for kept in (self._history, self._judge, self._regret_pay):
            if kept is not None:
                kept.forget(envs)
        if self._direct:
            return
        if self.oracle is None:
            self.shaper.open_scaled(envs, episodes.scale())
        else:
            reference = self._teacher.solve(envs, self.oracle).objective
            self.shaper.open_gap(envs, reference - problem.offset(episodes.data, rows))

    def step(self, actions: Array) -> tuple[Array, Endings | None]:
        """Play checked actions. An environment that is done ignores its action, and gets no
        reward."""
        episodes: Any = self.episodes
        board, regret_pay = episodes.board, self._regret_pay
        if regret_pay is not None:
            regret_pay.add(self.judge().regret_of(actions))
        if self._history is not None:
            self._history.add(actions)
        self._player.step(actions)
        if self._direct:
            gained, ended = episodes.gained, episodes.ended
            rewards = gained.copy() if episodes.problem.maximise else 0.0 - gained
        else:
            rewards, ended = self.shaper.pay(board.value, board.done)
        if ended is None:
            rewards = rewards if regret_pay is None else regret_pay.pay(board.done)
            return compressed(rewards) if self.compress_losses else rewards, None
        objective, decision = self._player.outcome(ended)
        problem, rows = episodes.problem, board.row[ended]
        offset = problem.offset(episodes.data, rows)
        all_feasible = self._direct or self.shaper.close(ended, objective - offset, rewards)
        outcomes = episodes.outcomes(ended, decision)
        if not all_feasible:
            outcomes = blanked(outcomes, ~np.isnan(objective))
        rewards = rewards if regret_pay is None else regret_pay.pay(board.done)
        if self.compress_losses:
            rewards = compressed(rewards)
        cost = costs_of(problem, episodes.data, rows, decision)
        cut = problem.sequential and not self.horizon_terminates and episodes.truncated(ended)
        return rewards, Endings(ended, objective, decision, outcomes, cost, cut)

    def cut_off(self) -> Array | None:
        """End the episodes that have reached `max_episode_steps`, and say which those are."""
        if self._most_steps is None:
            return None
        board = self.episodes.board
        cut = board.step >= self._most_steps
        board.done[cut] = True
        self.shaper.drop(cut)
        return cut

    def turn_info(self) -> dict[str, Array]:
        """What the info of every step holds, for each environment. The arrays are not copies."""
        episodes = self.episodes
        board, info = episodes.board, {}
        if not episodes.continuous:
            info = {"action_mask": board.mask, "invalid_action": board.invalid}
        if episodes.takes_turns:
            info["deciding"] = board.deciding
        if self.problem.origin.has_cost:
            info["cost"] = np.zeros(len(board.done))
        elif (cost := episodes.cost_of_step()) is not None:
            info["cost"] = cost
        return info | episodes.shown_outcomes() if self.reported else info

    def final_info(self, endings: Endings, k: int) -> dict[str, Any]:
        """What the last step of ending number k adds to its info."""
        if not self.tells_result:
            return {} if endings.cost is None else {"cost": endings.cost.item(k)}
        objective = float(endings.objective[k])
        info: dict[str, Any] = {
            "objective": objective,
            "feasible": objective == objective,
            "scale": self.episodes.scale().item(endings.envs[k]),
            "decision": {name: values[k].copy() for name, values in endings.decision.items()},
            "outcomes": {name: values[k] for name, values in endings.outcomes.items()},
        }
        if self.episodes.varies:
            info["decision"], info["outcomes"] = Ragged(info["decision"]), Ragged(info["outcomes"])
        if endings.cost is not None:
            info["cost"] = endings.cost.item(k)
        return info

    def snapshot(self) -> Snapshot:
        """A copy of every environment's episode. Copies of one episode share their instance."""
        if self._playing is None:
            self._playing = self.instances(self.all_envs).data
        kept = (
            save_state(self.episodes),
            self.shaper.accounts.copy(),
            copy.copy(self._teacher.plan),
            self._teacher.has_plan.copy(),
            copied(self._knowledge(), self.episodes),
        )
        return Snapshot(self._form, self._playing, *kept)

    def restore(self, snapshot: Snapshot) -> None:
        """Go back to a copy, from this batch or from one that was made with the same arguments."""
        if not isinstance(snapshot, Snapshot) or snapshot.form != self._form:
            raise InputError(
                "give a state from clone_state of an environment with the same arguments"
            )
        if snapshot.instances is not self._playing:
            instances = Instances(self.problem.name, snapshot.instances)
            self._player.start(self.all_envs, self.sampler.given_rows(self.all_envs, instances))
            self.observer.start(self.all_envs)
        load_state(self.episodes, snapshot.episodes)
        if isinstance(self._player, Shards):
            self._player.refresh()
        self.shaper.accounts[:], self._playing = snapshot.accounts, snapshot.instances
        self._teacher.plan, self._teacher.has_plan[:] = copy.copy(snapshot.plan), snapshot.has_plan
        known = copied(snapshot.knowledge, None, self.episodes)
        self._history, self._judge, self._regret_pay, advised = known or (None, None, None, {})
        self._teacher.advised = advised

    def _knowledge(self) -> tuple[object, ...] | None:
        """What is kept beside the episodes, for the teachers alone."""
        known = self._history, self._judge, self._regret_pay
        return (*known, self._teacher.advised) if any(known) else None

    def instances(self, envs: Array) -> Instances:
        """Copies of the instances that these environments are playing."""
        return Instances(self.problem.name, self.episodes.data, self._origin)[
            self.episodes.board.row[envs]
        ]

    def expert_actions(self) -> Array:
        """The expert's action in every environment."""
        return self._teacher.actions(self._history)

    def regrets(self, proven: bool = False) -> Any:
        """By environment and action, the regret; if asked, also whether each is proven."""
        regrets, proofs = self.judge().regrets()
        return (regrets, proofs) if read_flag("proven", proven) else regrets

    def partial_choices(self) -> Array:
        """By environment, what has been decided, as `Problem.solve` takes it for `fixed`."""
        episodes = self.episodes
        if (
            self.problem.sequential
            or self.problem.choices is None
            or not has_discrete_steps(episodes)
        ):
            raise InputError(
                "only a problem with `choices` and discrete actions has partial choices"
            )
        return as_shown(partial_of(episodes, self._history))

    def render(self, env: int) -> Array | str | None:
        """A picture or a text of one environment, as the render mode asks."""
        if self.render_mode == "ansi":
            return self.episodes.text(env)
        if self.render_mode is None:
            return None
        figure = new_figure()
        self.episodes.picture(figure.add_subplot(), env)
        return pixels(figure)
