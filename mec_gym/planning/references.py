"""The solvers that every declared model has, beside its own controllers."""

import dataclasses
import functools
from collections.abc import Callable, Iterator
from typing import TypeVar

from mec_gym.core.scenario import Scenario
from mec_gym.core.sequential import Rule
from mec_gym.core.solver import BOUND, Effort, Solver, Tuning
from mec_gym.declared import planners
from mec_gym.declared.controller import for_running
from mec_gym.declared.dynamics import Dynamics
from mec_gym.declared.episodes import DeclaredEpisodes
from mec_gym.declared.model import Declared, declares
from mec_gym.declared.pacing import Pacing
from mec_gym.declared.search import Outlook, actions_of
from mec_gym.errors import InputError
from mec_gym.kernels.arrays import Array, NamedArrays
from mec_gym.kernels.threads import core_count
from mec_gym.planning import dp, hindsight
from mec_gym.planning.bound import has_trace, own_bound, shared_bound
from mec_gym.planning.grid import Grid
from mec_gym.planning.samples import first_instance, instance_of_size
from mec_gym.planning.study import Acts, Looks, Planner, Study, act_on, study_of
from mec_gym.views.progress import TimeLeft

Result = TypeVar("Result")


def _study_in(episodes: DeclaredEpisodes, effort: Effort) -> Study:
    if (key := f"study at {effort.budget}") not in episodes.plans:
        given = episodes.data, effort.scenario, effort.budget, effort.threads
        episodes.plans[key] = study_of(episodes.problem, *given)
    return episodes.plans[key]


def _study_for(model: Declared, scenario: Scenario | None, budget: float) -> Study:
    return study_of(model, first_instance(model, scenario), scenario, budget, core_count())


def _watched(
    name: str, act: Acts, episodes: DeclaredEpisodes, envs: Array, effort: Effort
) -> Array:
    """A planner's actions. Once it has run for a while, it says now and then how far it is."""
    actions, slots = act(episodes, envs, effort), episodes.board.step[envs]
    if (key := f"watch {name}") not in episodes.plans or not slots.any():
        episodes.plans[key] = TimeLeft(name, "slots")
    episodes.plans[key](int(slots.max()), int(episodes.state.horizon[envs].max()))
    return actions


def _paced(looks: Looks, episodes: DeclaredEpisodes, envs: Array, effort: Effort) -> Array:
    """The actions of a planner without a grid, which keeps the limits as `myopic` does."""
    pacing: Pacing | None = _study_in(episodes, effort).myopic if episodes.problem.limits else None
    own = (
        pacing
        if looks is planners.myopic
        else pacing and pacing.firm(int(episodes.data.horizon[0]))
    )
    return act_on(looks, own, episodes, envs, effort)


def _rollout(
    pacing: Pacing | None, episodes: DeclaredEpisodes, envs: Array, effort: Effort
) -> Iterator[Outlook]:
    futures = max(2, effort.work(planners.FUTURES))
    reach = planners.Reach(episodes.problem.expert, planners.ROLLOUT_SLOTS, futures)
    return planners.rollout(reach, pacing, episodes, envs, effort)


def _report_myopic(model: Declared, scenario: Scenario | None, budget: float = 1.0) -> Tuning:
    study = _study_for(model, scenario, budget)
    assert study.myopic is not None
    return Tuning(
        "",
        "is drift plus penalty: it keeps the limits by virtual queues, which were tuned on "
        f"{study.episodes} validation episodes",
    )


def _report_best(model: Declared, scenario: Scenario | None, budget: float = 1.0) -> Tuning:
    study = _study_for(model, scenario, budget)
    note = f"plays {study.best.title}, which did best on {study.episodes} validation episodes"
    lacks = f". It cannot plan on a grid: {study.on_grid}" * isinstance(study.on_grid, str)
    return Tuning("", note + lacks * declares(model, "grid"))


def _dp_with_limits(episodes: DeclaredEpisodes, effort: Effort) -> Planner:
    if "dp admits" not in episodes.plans:
        episodes.plans["dp admits"] = dp.why_no_dp(episodes.dynamics, episodes.data)
    found = episodes.plans["dp admits"] or _study_in(episodes, effort).on_grid
    if isinstance(found, str):
        raise InputError(f"solver 'dp' {found}")
    return found


def _dp_outlooks(episodes: DeclaredEpisodes, envs: Array, effort: Effort) -> Iterator[Outlook]:
    if episodes.problem.limits:
        return _dp_with_limits(episodes, effort).outlooks(episodes, envs, effort)
    return dp.looks(None, episodes, envs, effort)


def _dp_act(episodes: DeclaredEpisodes, envs: Array, effort: Effort) -> Array:
    width = episodes.dynamics.codec.width
    return actions_of(_dp_outlooks(episodes, envs, effort), envs, width, effort.threads)


def _dp_refusal(model: Declared, sizes: dict[str, int]) -> str | None:
    if has_trace(sizes):
        return dp.NEEDS_FRESH_NOISE
    data = instance_of_size(model, sizes)
    return None if data is None else dp.why_no_dp(Dynamics(model, data), data)


def _report_dp(model: Declared, scenario: Scenario | None, budget: float = 1.0) -> Tuning:
    """The value of `dp` on one instance, and how far it moves on a coarser grid."""
    if model.limits:
        return Tuning("", "keeps the limits by virtual queues, so it is near the optimum at best")
    dynamics = Dynamics(model, data := first_instance(model, scenario))
    known, key = dp.kept_plans(dynamics), dp.key_of(dynamics, data, 0)
    known = {} if known is None else known
    if key not in known:
        known[key] = dp.solve_instance(dynamics, data, 0)
    coarse, doubt = (value := known[key].expected), "That is no bound"
    if Grid(dynamics, 2).size < Grid(dynamics).size:
        coarse = dp.solve_instance(dynamics, data, 0, 2).expected
        moved = f"{abs(coarse / value - 1):.2%}" if value else model.show(abs(coarse))
        doubt = f"That moves by {moved} on a grid with half the points, and is no bound"
    note = f"expects {model.show(value)} on one instance, by its samples of the noise. {doubt}"
    return Tuning("", note, {"dp_value": value, "dp_value_coarse": coarse})


def _best_outlooks(episodes: DeclaredEpisodes, envs: Array, effort: Effort) -> Iterator[Outlook]:
    return _study_in(episodes, effort).best.outlooks(episodes, envs, effort)


def _best_act(episodes: DeclaredEpisodes, envs: Array, effort: Effort) -> Array:
    return _study_in(episodes, effort).best.act(episodes, envs, effort)


def references(model: Declared) -> dict[str, Solver[NamedArrays]]:
    """The general solvers that this model gets, by name."""

    def rule(name: str, act: Acts) -> Rule[NamedArrays]:
        watched = functools.partial(_watched, name, act)
        return Rule(decide=functools.partial(for_running, watched), prepare=planners.prepare)

    def of_model(function: Callable[..., Result]) -> Callable[..., Result]:
        return functools.partial(function, model)

    def paced(name: str, looks: Looks) -> Rule[NamedArrays]:
        return rule(name, functools.partial(_paced, looks))

    change, every_rule = dataclasses.replace, functools.partial(planners.prepare, every_rule=True)
    tunes = of_model(_report_myopic) if model.limits else None
    rules = {
        "myopic": change(paced("myopic", planners.myopic), tune=tunes),
        "random": Rule(decide=functools.partial(for_running, planners.random)),
        "rollout": change(paced("rollout", _rollout), usual=False),
        "hindsight": change(paced("hindsight", hindsight.looks), usual=False, sees_future=True),
    }
    if declares(model, "grid"):
        rules["dp"] = change(
            rule("dp", _dp_act),
            prepare=every_rule if model.limits else None,
            refusal=of_model(_dp_refusal),
            tune=of_model(_report_dp),
            outlooks=_dp_outlooks,
        )
    rules["best"] = change(
        rule("best", _best_act),
        prepare=every_rule,
        usual=not model.trusted,  # the built-in models have planners of their own
        tune=of_model(_report_best),
        outlooks=_best_outlooks,
    )
    solvers: dict[str, Solver[NamedArrays]] = {n: own.bound_to(model) for n, own in rules.items()}
    own = (rule.bound_to(model) for rule in model.algorithms.values())
    tried = [solvers["hindsight"], solvers["myopic"], *own]
    solvers["hindsight"] = change(tried[0], run=functools.partial(hindsight.best_of, model, tried))
    if declares(model, "bound"):
        solvers[BOUND] = own_bound(model)
    elif declares(model, "grid") and model.shared is not None:
        solvers[BOUND] = shared_bound(model)
    return solvers
