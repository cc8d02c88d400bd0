"""The solvers that every declared model has, beside its own controllers."""

import dataclasses
import functools
import time
from collections.abc import Iterator
from typing import Any

import numpy as np

from mec_gym.core.generation import draw_batch, sample_ranges
from mec_gym.core.scenario import Scenario
from mec_gym.core.scoring import as_losses
from mec_gym.core.sequential import Rule
from mec_gym.core.solver import BOUND, Effort, Proposal, Solver, Tuning
from mec_gym.declared import dp, planners
from mec_gym.declared.controller import for_running
from mec_gym.declared.dynamics import Dynamics, call
from mec_gym.declared.episodes import DeclaredEpisodes
from mec_gym.declared.grid import Grid
from mec_gym.declared.model import KEY, TRACE, declares, own_part, read_only
from mec_gym.declared.search import Outlook, actions_of
from mec_gym.errors import InputError, ModelError, notice
from mec_gym.kernels.arrays import Array, Arrays, NamedArrays, stacked
from mec_gym.kernels.rng import Draws, named_key

_PATIENCE_S = 5.0


def _first_instance(model: Any, scenario: Scenario | None) -> NamedArrays:
    key = np.array([named_key("validation", "dp")])
    return draw_batch(model, sample_ranges(model, scenario or model.scenario(), key), key)


def _watched(name: str, act: Any, episodes: DeclaredEpisodes, envs: Array, effort: Effort) -> Array:
    """A planner's actions. Once it has run for a while, it says now and then how far it is."""
    began, said = episodes.plans.setdefault(f"{name} began", (time.monotonic(), _PATIENCE_S / 2))
    if (spent := time.monotonic() - began) > 2 * said:
        slot, slots = episodes.board.step[envs].max(), episodes.state.horizon[envs].max()
        notice(
            f"{name}: slot {slot:,} of {slots:,} in {len(envs):,} episodes, after {spent:.0f} s."
        )
        episodes.plans[f"{name} began"] = began, spent
    return act(episodes, envs, effort)


def _hindsight(episodes: DeclaredEpisodes, envs: Array, effort: Effort) -> Array:
    found = dp.hindsight(episodes, envs, effort) if declares(episodes.problem, "grid") else None
    return planners.rollout(True, episodes, envs, effort) if found is None else found


def _best_of(model: Any, solvers: list[Any], data: NamedArrays, effort: Effort) -> Proposal:
    """In each episode, the play that turned out best. The search alone is only as good as the
    expert that it builds on, and a weak reference would flatter a policy."""
    plays, count = [solver.run(data, effort) for solver in solvers], len(effort.keys)
    objective = np.concatenate([play.objective for play in plays])
    best = as_losses(model, objective).reshape(-1, count).argmin(axis=0) * count + np.arange(count)
    log = {name: stacked([p.decision[name] for p in plays])[best] for name in plays[0].decision}
    slots = max(1, log["slots"].max())
    log = {name: values[:, :slots] if values.ndim > 1 else values for name, values in log.items()}
    return Proposal(plays[0].choice, log, objective[best])


def _traced(sizes: dict[str, int]) -> bool:
    return any(length for axis, length in sizes.items() if axis.startswith(TRACE))


class _Dp:
    """Plans are kept between calls only for a built-in model, since only its code is known."""

    def __init__(self, model: Any) -> None:
        self._model, self._plans = model, dict[bytes, dp.Plan]()

    def outlooks(
        self, episodes: DeclaredEpisodes, envs: Array, effort: Effort
    ) -> Iterator[Outlook]:
        kept = self._plans if self._model.origin.built_in else None
        return dp.outlooks(kept, episodes, envs, effort)

    def act(self, episodes: DeclaredEpisodes, envs: Array, effort: Effort) -> Array:
        return actions_of(
            self.outlooks(episodes, envs, effort), envs, episodes.dynamics.codec.width
        )

    def refusal(self, sizes: dict[str, int]) -> str | None:
        if _traced(sizes):
            return "needs noise that is drawn afresh in each slot, which a trace is not"
        model = self._model
        own = {a: n for a, n in sizes.items() if a in model.presets[model.default_scenario]}
        try:
            data = _first_instance(model, model.scenario(**own))
        except InputError:  # the default scenario may list a value for each user
            return None
        return dp.why_no_dp(Dynamics(model, data), data)

    def report(self, scenario: Scenario | None) -> Tuning:
        """The value of `dp` on one instance, and how far it moves on a coarser grid."""
        model, data = self._model, _first_instance(self._model, scenario)
        dynamics = Dynamics(model, data)
        plan = dp.plan_for(dynamics, data, 0, self._plans if model.origin.built_in else {})
        value = plan.expected
        coarse, doubt = value, "That is no bound"
        if Grid(dynamics, 2).size < Grid(dynamics).size:
            coarse = dp.solve_instance(dynamics, data, 0, 2).expected
            moved = f"{abs(coarse / value - 1):.2%}" if value else model.show(abs(coarse))
            doubt = f"That moves by {moved} on a grid with half the points, and is no bound"
        note = f"expects {model.show(value)} on one instance, by its samples of the noise. {doubt}"
        return Tuning("", note, {"dp_value": value, "dp_value_coarse": coarse})


def _bound(model: Any, data: NamedArrays, effort: Effort) -> Proposal:
    dynamics, count, slots = Dynamics(model, data), len(effort.keys), int(data.horizon.max())
    if (data.horizon != slots).any():
        raise InputError("the bound takes instances of one horizon")
    noise = dynamics.all_noise(data, np.arange(count), slots)
    draws = Draws(getattr(data, KEY).astype(np.uint64) ^ named_key("bound"))
    given = read_only((own_part(model, data), noise))
    values = np.asarray(call("bound", model.bound, *given, draws), float)
    if values.shape != (count,) or not np.isfinite(values).all():
        raise ModelError(
            f"bound: give one finite number for each of {count} episodes, not {values.shape}"
        )
    return Proposal(np.zeros((count, 0), np.int64), {}, values)


def references(model: Any) -> dict[str, Solver[Any]]:
    """The general solvers that this model gets, by name."""

    def rule(act: Any, **options: Any) -> Rule[Any]:
        return Rule(decide=functools.partial(for_running, act), **options).bound_to(model)

    causal, rollout = {"prepare": planners.prepare}, functools.partial(planners.rollout, False)
    solvers: dict[str, Solver[Arrays]] = {
        "myopic": rule(planners.myopic, **causal),
        "random": rule(planners.random),
        "rollout": rule(functools.partial(_watched, "rollout", rollout), usual=False, **causal),
        "hindsight": rule(
            functools.partial(_watched, "hindsight", _hindsight),
            usual=False,
            sees_future=True,
            **causal,
        ),
    }
    rules = (own.bound_to(model) for own in model.algorithms.values())
    tried = [solvers["hindsight"], solvers["myopic"], *rules]
    solvers["hindsight"] = dataclasses.replace(
        tried[0], run=functools.partial(_best_of, model, tried)
    )
    if declares(model, "grid"):
        planner = _Dp(model)
        solvers["dp"] = rule(
            planner.act, refusal=planner.refusal, tune=planner.report, outlooks=planner.outlooks
        )
    if declares(model, "bound"):
        solvers[BOUND] = Solver(
            functools.partial(_bound, model),
            refusal=lambda sizes: (
                "holds for the model's noise, and not for a trace" if _traced(sizes) else None
            ),
        )
    return solvers
