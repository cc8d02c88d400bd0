"""`check_problem`, which looks for the mistakes in a model that would give wrong numbers without
raising an error."""

import copy
import dataclasses
import functools
import weakref
from typing import Any

import numpy as np

from mec_gym.api.problem import Problem
from mec_gym.api.scenarios import parameter_specs
from mec_gym.core.episodes import open_episodes
from mec_gym.core.rollout import play, random, random_actions
from mec_gym.core.scenario import Scenario
from mec_gym.core.scoring import as_losses, run_audit, score_choices
from mec_gym.core.solver import BOUND, PROOF_TOLERANCE, Effort, Proposal
from mec_gym.declared.limits import Usage
from mec_gym.declared.model import DeclaredModel, declares
from mec_gym.declared.purity import QUICK_TOLERANCE, check_functions
from mec_gym.envs.contract import check_environment, require
from mec_gym.errors import InputError, ModelError, within
from mec_gym.kernels.arrays import Array, Arrays, Data, Decision, Rows, take
from mec_gym.kernels.rng import named_key, subkeys
from mec_gym.registry.problems import get_problem, newest_ids
from mec_gym.schema.instances import Instances, instance_keys

_INSTANCES, _PLAYS = 6, 16
_SMALL = 4  # digits of the number of choices, up to which all are scored
_QUICK_INSTANCES, _QUICK_SLOTS, _QUICK_VALUES = 4, 12, 10**6
_EPISODES, _FALSE_ALARMS = 24, 1e-3
_CHECKED: weakref.WeakSet[Any] = weakref.WeakSet()


def check_problem(name: str, **overrides: object) -> None:
    """Test a problem for the mistakes that would give wrong numbers in silence.

    Its functions must leave their arguments alone, keep the rows of a batch apart, and agree with
    each other and with its episodes. No bound or proof of its solvers may be beaten. Its
    environments must keep Gymnasium's rules, and those on seeds, masks, copies and rewards.

    Args:
        name: The name of a registered problem.
        **overrides: Further arguments of `gym.make`.

    Raises:
        AssertionError: At the first broken rule, which it names.
    """
    problem = get_problem(name)
    if isinstance(problem, DeclaredModel):
        check_functions(problem.model, (instances := _instances(problem, overrides)).data)
        if BOUND in problem.solvers and not problem.origin.built_in:
            _check_bound(
                problem, instances, _EPISODES if declares(problem, "bound") else _INSTANCES
            )
    elif not get_problem(problem.family[-1]).origin.built_in:
        _check_model(problem, _instances(problem, overrides))
    for env_id in newest_ids(name)[: 1 if "action" in overrides else None]:
        check_environment(env_id, **overrides)


def check_quickly(problem: Problem[Data], scenario: Scenario) -> None:
    """The cheap part of `check_problem`, once for each model of a user's: that its functions repeat
    their results, keep rows apart, and read nothing hidden."""
    base = get_problem(problem.family[-1]) if problem.origin.variant else get_problem(problem.name)
    if base.origin.built_in or base in _CHECKED:
        return
    smallest = dataclasses.replace(scenario, ranges={})
    data = base.generate(1, smallest, stream="validation").data
    if base.footprint(data) > _QUICK_VALUES:
        smallest = dataclasses.replace(base.scenario(), ranges={})
    data = base.generate(_QUICK_INSTANCES, smallest, stream="validation").data
    with within(base.name):
        if isinstance(base, DeclaredModel):
            check_functions(base.model, data, _QUICK_SLOTS)
        elif not base.sequential:
            _check_rows(base, data)
    _CHECKED.add(base)


def _check_rows(problem: Problem[Data], data: Data) -> None:
    """That a one-shot problem scores a choice alike, alone and in a batch."""
    if problem.episodes.continuous:
        return
    rows = np.arange(len(data[0]))
    choice = random(problem.model, data, Effort(subkeys(named_key("check"), rows))).choice
    whole = score_choices(problem.model, data, rows, choice.copy())[0]
    for k in range(len(rows)):
        alone = score_choices(problem.model, take(data, rows[[k]]), rows[:1], choice[[k]])[0]
        if not np.allclose(whole[k], alone, QUICK_TOLERANCE, 0, equal_nan=True):
            raise ModelError(
                f"a choice scores {whole[k]:.6g} in a batch, and {alone[0]:.6g} alone. In "
                "`complete` and `score`, index each field with `rows`, give each sum its axis, and "
                "draw no random numbers"
            )


def _check_bound(problem: Problem[Data], first: Instances[Data], count: int) -> None:
    """No rule within the limits may beat it by more than sampling error explains. The bound of
    `shared` also tests itself whenever it is found, so it needs fewer episodes."""
    from scipy import stats

    if problem.solver(BOUND).why_not(first.sizes):
        return
    many = (
        first
        if first.origin is None
        else problem.generate(
            count,
            first.origin,
            stream="validation",
        )
    )
    bound = as_losses(problem, problem.solve(many, BOUND).objective)
    names = [*problem.algorithms, "random"]
    for name in names if len(many) > 1 else ():
        played = problem.solve(many, name)
        if Usage().add(problem, many.data, played.decision).largest():
            continue
        lead = bound - as_losses(problem, played.objective)
        error = stats.t.ppf(1 - _FALSE_ALARMS / len(names), len(lead) - 1) * stats.sem(lead)
        require(
            lead.mean() <= error + 10 * PROOF_TOLERANCE * abs(bound.mean()),
            "no causal policy beats the `bound` on average",
            f"'{name}' beats it by {problem.show(lead.mean())} on {len(lead)} episodes",
        )


def _instances(problem: Problem[Arrays], overrides: dict[str, Any]) -> Instances[Any]:
    if overrides.get("instances") is not None:
        return overrides["instances"][:_INSTANCES]
    specs = (*parameter_specs(problem), "instance_set")
    own = {name: value for name, value in overrides.items() if name.partition(".")[0] in specs}
    scenario = problem.scenario(overrides.get("scenario"), **own)
    first, second = (problem.generate(n, scenario, stream="validation") for n in (_INSTANCES, 2))
    require(
        _same(first.data, second.data, slice(2)),
        "an instance depends on its key alone",
        "Take every random number in draw from its argument `draws`",
    )
    return first


def _same(first: object, second: Any, rows: Rows = slice(None)) -> bool:
    """Whether some rows of arrays, by name or in a tuple, are the other arrays."""
    first, second = (
        list(x.values()) if isinstance(x, dict) else list(x) if isinstance(x, tuple) else [x]
        for x in (first, second)
    )
    return len(first) == len(second) and all(
        np.shape(a[rows]) == np.shape(b) and np.allclose(a[rows], b, 1e-9, 0, equal_nan=True)
        for a, b in zip(map(np.asarray, first), second, strict=True)
    )


class _WholeNumbers(np.ndarray):
    """An array that notices when a fraction is cut off on its way in."""

    def __setitem__(self, index: Any, value: object) -> None:
        values = np.asarray(value)
        if self.dtype.kind == "i" and values.dtype.kind == "f":
            cut = values[values != np.trunc(values)]
            require(
                cut.size == 0,
                "board.choice is given only whole numbers",
                f"It turns {cut[:1]} into {np.trunc(cut[:1])}; keep fractions in the arrays of "
                "`allocate`, and give the decision in `outcome`",
            )
        super().__setitem__(index, value)


def _random_play(problem: Problem[Data], data: Data, action: str) -> tuple[Array, Proposal]:
    """The rows, and the results, of some random plays on each instance."""
    rows, before = np.tile(np.arange(len(data[0]))[::-1], _PLAYS), copy.deepcopy(data)
    keys = subkeys(named_key("check"), np.arange(len(rows)))

    def played(envs: slice) -> Proposal:
        episodes = open_episodes(problem, data, len(rows[envs]), action)
        episodes.board = episodes.board._replace(choice=episodes.board.choice.view(_WholeNumbers))
        return play(episodes, rows[envs], functools.partial(random_actions, keys=keys[envs]))

    together = played(slice(None))
    require(_same(before, data), "no function changes the instances", "Work on a copy")
    require(
        _same(together.choice, played(slice(1, 2)).choice, slice(1, 2)),
        "an episode goes the same way alone as in a batch",
        "Environment k plays the instance board.row[k]; look for a missing axis= or row index",
    )
    return rows, Proposal(np.asarray(together.choice), together.decision, together.objective)


def _check_hook(problem: Problem[Data], name: str, data: Data, rows: Array, given: Any) -> Any:
    """The result of a function of (data, rows, choice or decision), which must be a pure one."""
    hook, before = getattr(problem.model, name), copy.deepcopy((data, given))
    result = copy.deepcopy(hook(data, rows, given))
    require(
        _same(before[0], data) and _same(before[1], given),
        f"{name} leaves its arguments as they are",
        "Work on a copy",
    )
    for key, values in result.items() if isinstance(result, dict) else [("the result", result)]:
        require(
            np.shape(values)[:1] == rows.shape and (name != "score" or np.ndim(values) == 1),
            f"{name} gives one entry for each row",
            f"For {len(rows)} rows, {key} has the shape {np.shape(values)}",
        )
    require(
        _same(result, hook(data, rows, given)),
        f"{name} gives the same result each time",
        "Chance belongs in the instance",
    )
    for k in range(_INSTANCES):
        one = slice(k, k + 1)
        part = {key: v[one] for key, v in given.items()} if isinstance(given, dict) else given[one]
        require(
            _same(result, hook(take(data, rows[one]), np.zeros(1, np.int64), part), one),
            f"{name} gives the same for one instance alone as in a batch",
            "Index each field with `rows`, and give each sum or maximum its axis",
        )
    return result


def _check_audit(problem: Problem[Data], data: Data, decision: Decision) -> None:
    audit, count = problem.model.audit, len(data[0])
    with np.errstate(all="ignore"):
        for rule, holds in audit(data, decision).items():
            require(
                np.shape(holds) == (count,) and np.asarray(holds).dtype.kind in "biu",
                "audit gives one boolean for each instance",
                f"For {count} instances, '{rule}' has {np.asarray(holds).dtype} of the shape "
                f"{np.shape(holds)}",
            )


def _check_model(problem: Problem[Data], instances: Instances[Data]) -> None:
    data = instances.data
    if "continuous" in problem.actions:
        _random_play(problem, data, "continuous")
    rows, played = _random_play(problem, data, "discrete")
    assert played.decision is not None and played.objective is not None
    _check_audit(problem, take(data, rows), played.decision)
    if problem.sequential:
        return
    if not problem.episodes.continuous:
        _check_hook(problem, "complete", data, rows, played.choice)
    kept = np.ones(len(rows), np.bool_)
    for holds in run_audit(problem, take(data, rows), played.decision).values():
        kept &= holds
    if kept.sum() >= _INSTANCES:
        valid = {name: values[kept] for name, values in played.decision.items()}
        require(
            np.isfinite(_check_hook(problem, "score", data, rows[kept], valid)).all(),
            "a decision that passes the audit has a finite score",
            "The audit may lack a constraint",
        )
        _check_hook(problem, "outcomes", data, rows[kept], valid)
    if problem.choices is not None and not problem.episodes.continuous:
        space = problem.choices.space(instances.sizes)
        within = played.choice.shape[1] == space.length and (played.choice >= space.low).all()
        require(
            within and (played.choice <= space.high).all() and space.legal(played.choice).all(),
            "every episode ends in one of the declared `choices`",
        )
    best = as_losses(problem, played.objective).reshape(_PLAYS, -1).min(axis=0)[::-1]
    _check_solvers(problem, instances, best)


def _check_solvers(problem: Problem[Data], instances: Instances[Data], least: Array) -> None:
    """`least` is the loss of the best random play on each instance."""
    data, claims = instances.data, {}
    small = problem.choices is not None and problem.choices.space(instances.sizes).digits() < _SMALL
    for name in problem.solvers:
        solver = problem.solver(name)
        general = solver.author == "frame"
        if solver.why_not(instances.sizes) or (general and not (name == "exact" and small)):
            continue
        before, effort = copy.deepcopy(data), Effort(instance_keys(data, 0), 1.0, instances.origin)
        answer = solver.run(data, effort)
        require(_same(before, data), f"the solver '{name}' leaves the instances as they are")
        try:
            solution = problem.solve(instances, name)
        except InputError as error:
            raise AssertionError(
                f"broken rule: a solver's answer is well formed. {error}"
            ) from None
        require(
            solution.rejected is None or not solution.rejected.any(),
            f"the decisions of the solver '{name}' pass the audit",
        )
        require(
            _same(
                solution.objective, problem.solve(instances[-1:], name).objective, slice(-1, None)
            ),
            f"the solver '{name}' gives the same for an instance in any batch",
            "Take its random numbers from effort.keys",
        )
        losses = as_losses(problem, solution.objective)
        least, claims[name] = np.minimum(least, losses), np.where(solution.optimal, losses, -np.inf)
        if isinstance(answer, Proposal) and answer.bound is not None and not solver.foreign:
            bound = np.asarray(answer.bound, np.float64)
            claims[name] = np.fmax(claims[name], -bound if problem.maximise else bound)
    for name, claim in claims.items():
        with np.errstate(invalid="ignore"):
            beaten = claim - least > 10 * PROOF_TOLERANCE * np.abs(least)
        require(
            not beaten.any(),
            f"nothing beats a bound or a proof of the solver '{name}'",
            "`complete` must give the best decision for each choice"
            if problem.solver(name).author == "frame"
            else f"Another solver or random play does, on instance {beaten.argmax()}",
        )
