"""Scoring decisions and choices. The caller has checked the arguments."""

from typing import Any

import numpy as np

from mec_gym.core.model import Model, OneShotModel
from mec_gym.core.solver import Solver
from mec_gym.kernels.arrays import Array, Data, Decision, take


def run_audit(problem: Model[Data], data: Data, decision: Decision) -> dict[str, Array]:
    """For each constraint, whether each instance's decision keeps it."""
    with np.errstate(all="ignore"):
        found = problem.model.audit(data, decision)
    return {
        rule: np.broadcast_to(np.asarray(v, np.bool_), len(data[0])) for rule, v in found.items()
    }


def score_decisions(
    problem: Model[Data], data: Data, rows: Array, decision: Decision, score: Any = None
) -> Array:
    """The objective of each decision, or NaN if it breaks a constraint."""
    kept = np.ones(len(rows), np.bool_)
    for holds in run_audit(problem, take(data, rows), decision).values():
        kept &= holds
    objective = np.full(len(rows), np.nan)
    if kept.any():
        valid = decision if kept.all() else {name: v[kept] for name, v in decision.items()}
        objective[kept] = (score or problem.model.score)(data, rows[kept], valid)
    return objective


def is_trusted(problem: Model[Data], solver: Solver[Data] | None = None) -> bool:
    """Whether the problem's completions, or else a solver's answers, are scored without an audit.

    The frame's searches only use the problem's own scorer, and a rule's log comes from the
    simulator. Anything else is trusted only if tests vouch for it: `api/provenance.py` takes
    `trusted` from a problem whose completion, audit or algorithms have been replaced.
    """
    if solver is None:
        return problem.trusted
    played = getattr(solver, "decide", None) is not None
    return played or solver.author == "frame" or (solver.author == "problem" and problem.trusted)


def score_choices(
    problem: OneShotModel[Data], data: Data, rows: Array, choice: Array
) -> tuple[Array, Decision]:
    """The objective (NaN if infeasible) and the decision of legal choices."""
    model = problem.model
    decision = model.complete(data, rows, choice)
    if is_trusted(model):
        return model.score(data, rows, decision), decision
    return score_decisions(model, data, rows, decision), decision


def costs_of(problem: Model[Data], data: Data, rows: Array, decision: Decision) -> Array | None:
    """The cost of each decision for constrained learning, if the problem has one."""
    return problem.origin.variant.cost(data, rows, decision) if problem.origin.has_cost else None


def as_losses(problem: Model[Data], objective: Array) -> Array:
    """Objectives turned so that less is better, and an infeasible one is worst."""
    return np.where(np.isnan(objective), np.inf, -objective if problem.maximise else objective)
