"""Where a policy loses: its episodes are played again, beside the oracle."""

from typing import NamedTuple

import numpy as np

from mec_experiments.evaluation.results import Results
from mec_experiments.tables.rows import Row
from mec_gym.api.declared import logged_actions
from mec_gym.core.solver import PROOF_TOLERANCE
from mec_gym.declared.episodes import DeclaredEpisodes
from mec_gym.envs.batch import Batch
from mec_gym.envs.history import made_legal
from mec_gym.kernels.arrays import Array

_EPISODES, _EPISODES_OVER_TIME = 20, 5
_MOST_ACTIONS = 5000  # steps times options. Beyond that, the report would wait minutes for it


class Decision(NamedTuple):
    """One step of a policy, with both actions in words."""

    regret: float
    instance: int
    step: int
    taken: str
    advised: str


class Regrets(NamedTuple):
    """The regrets of a policy's first seed on the first instances."""

    oracle: str
    by_step: Array
    """By episode and step; 0 after an episode's end."""
    decisions: list[Decision]
    """From the costliest."""


def oracle_for(results: Results, row: Row) -> str | None:
    """The solver that can judge a row's steps at a bearable cost, if there is one."""
    solution, problem = results.solutions.get(row.name), results.task
    if solution is None or results.instances is None:
        return None
    if problem.sequential:  # a planner that is in the table has shown its cost, and has held
        played = (r.name for r in results.rows if r.kind == "solver" and "withdrawn" not in r.ran)
        planners = (n for n in played if getattr(problem.solvers.get(n), "outlooks", None))
        return next(planners, None) if problem.origin.variant is None else None
    if solution.actions is None or problem.choices is None:
        return "best" if solution.actions is not None and "best" in results.solutions else None
    space = problem.choices.space(results.instances.sizes)
    return "best" if space.length * space.options <= _MOST_ACTIONS else None


def regrets_of(results: Results, row: Row, oracle: str) -> Regrets:
    """Each step's regret, with what the oracle would have done."""
    assert results.instances is not None
    solution = results.solutions[row.name]
    instances = results.instances[: _EPISODES_OVER_TIME if results.task.sequential else _EPISODES]
    batch = Batch(instances.problem, len(instances), instances=instances, oracle=oracle)
    batch.restart(batch.all_envs, instances)
    episodes, judge, decisions = batch.episodes, batch.judge(), []
    by_step: list[Array] = []
    if isinstance(episodes, DeclaredEpisodes):
        log = {name: values[: len(instances)] for name, values in solution.decision.items()}
        played = logged_actions(episodes.dynamics, log, len(instances))
    else:
        assert solution.actions is not None
        played = np.nan_to_num(solution.actions[: len(instances)]).astype(np.int64)
    while not episodes.board.done.all():
        actions = np.ascontiguousarray(np.take(played, len(by_step), axis=1))
        if actions.ndim == 1:
            actions = made_legal(episodes.board.mask, actions)
        by_step.append(regret := judge.regret_of(actions))
        advised = judge.best_actions()
        for env in np.flatnonzero(regret > PROOF_TOLERANCE).tolist():
            both = (episodes.in_words(env, own[env]) for own in (actions, advised))
            decisions.append(Decision(float(regret[env]), env, len(by_step), *both))
        batch.step(actions)
    return Regrets(oracle, np.column_stack(by_step), sorted(decisions, reverse=True))
