"""The row `bound` of a declared model: the author's own, or that of `shared`."""

import functools

import numpy as np

from mec_gym.core.scenario import Scenario
from mec_gym.core.solver import Effort, Proposal, Solver, Tuning
from mec_gym.declared.dynamics import Dynamics, call
from mec_gym.declared.model import KEY, TRACE, Declared, own_part, read_only
from mec_gym.errors import InputError, ModelError, NoBoundError, warn
from mec_gym.kernels.arrays import Array, NamedArrays
from mec_gym.kernels.rng import Draws, named_key
from mec_gym.kernels.threads import core_count, shared_out
from mec_gym.planning.dp import key_of
from mec_gym.planning.pricing import Pricing, expect_true, share_short, why_no_values
from mec_gym.planning.samples import first_instance, instance_of_size
from mec_gym.planning.study import study_of
from mec_gym.views.progress import TimeLeft


def has_trace(sizes: dict[str, int]) -> bool:
    """Whether instances of these sizes have one."""
    return any(length for axis, length in sizes.items() if axis.startswith(TRACE))


def _no_decision(values: Array) -> Proposal:
    return Proposal(np.zeros((len(values), 0), np.int64), {}, values)


def _own(model: Declared, data: NamedArrays, effort: Effort) -> Proposal:
    dynamics, count, slots = Dynamics(model, data), len(effort.keys), int(data.horizon.max())
    if (data.horizon != slots).any():
        raise InputError("the bound takes instances of one horizon")
    noise = dynamics.all_noise(data, np.arange(count), slots)
    draws = Draws(getattr(data, KEY).astype(np.uint64) ^ named_key("bound"), dynamics.sizes)
    given = read_only((own_part(model, data), noise))
    values = np.asarray(call("bound", model.bound, *given, draws), float)
    if values.shape != (count,) or not np.isfinite(values).all():
        raise ModelError(
            f"bound: give one finite number for each of {count} episodes, not {values.shape}"
        )
    return _no_decision(values)


def own_bound(model: Declared) -> Solver[NamedArrays]:
    """The one that the author has written."""
    traced = "holds for the model's noise, and not for a trace"
    return Solver(
        functools.partial(_own, model), refusal=lambda sizes: traced if has_trace(sizes) else None
    )


def _why_none(model: Declared, data: NamedArrays) -> str | None:
    dynamics = Dynamics(model, data)
    if "done" in dynamics.outcomes and dynamics.agents > 1:
        return 'cannot take the outcome "done": alone, an agent would go on after all had stopped'
    reason = why_no_values(dynamics, data)
    return reason and f"cannot take this model: {reason}"


def _pricing(
    model: Declared, data: NamedArrays, scenario: Scenario | None, budget: float, threads: int
) -> Pricing:
    if reason := _why_none(model, data):
        raise NoBoundError(f"the bound {reason}")
    pricing = study_of(model, data, scenario, budget, threads).pricing
    expect_true([pricing.first])
    return pricing


def _priced(model: Declared, data: NamedArrays, effort: Effort) -> Proposal:
    pricing = _pricing(model, data, effort.scenario, effort.budget, effort.threads)
    dynamics, rows = Dynamics(model, data), np.arange(len(effort.keys))
    if pricing.lists_noise:  # so episodes with one instance and first state have one bound
        keys = getattr(data, KEY).astype(np.uint64)
        states = dynamics.initial(read_only(own_part(model, data)), keys)
        first: dict[bytes, int] = {}
        for row in rows.tolist():
            key = key_of(dynamics, data, row) + b"".join(own[row].tobytes() for own in states)
            rows[row] = first.setdefault(key, row)
    distinct, places = np.unique(rows, return_inverse=True)
    found, watch = [], TimeLeft("bound", "instances")
    for one in shared_out(
        functools.partial(pricing.bound, data), distinct.tolist(), effort.threads
    ):
        found.append(one)
        watch(len(found), len(distinct))
    expect_true(found)
    if pricing.first.exact and (short := share_short(found)):
        warn(f"bound: its test took {short:.2%} off it on these instances, so it is an estimate")
    return _no_decision(np.array([dynamics.objective_of(one.value) for one in found])[places])


def _report(model: Declared, scenario: Scenario | None, budget: float = 1.0) -> Tuning:
    """What a reader must know of how far to trust it."""
    pricing = _pricing(model, first_instance(model, scenario), scenario, budget, core_count())
    parts = ["lets the agents know all noise, which loosens it"] * pricing.revealed
    if pricing.first.exact:
        return Tuning("", "".join(parts))
    short = share_short([pricing.first])
    parts.insert(
        0,
        "is an estimate on a grid, which a policy might beat by a little. On one instance it moves "
        f"by {pricing.coarser:.2%} with half the points and levels, and its test took {short:.2%} "
        "off it",
    )
    figures = {"estimate": True, "coarser_moves": pricing.coarser, "shortfall": short}
    return Tuning("", "; it ".join(parts), figures)


def shared_bound(model: Declared) -> Solver[NamedArrays]:
    """The one that follows from `shared` and `grid`."""

    def refusal(sizes: dict[str, int]) -> str | None:
        return None if (data := instance_of_size(model, sizes)) is None else _why_none(model, data)

    run, report = functools.partial(_priced, model), functools.partial(_report, model)
    return Solver(run, refusal=refusal, tune=report)
