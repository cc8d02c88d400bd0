"""`tuned-rule`: the best linear rule on the engineered features, fitted on validation instances.

It is the control for a learned policy: what the features give with a handful of weights.
"""

import functools
import inspect
import json
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from mec_gym.core.definition import Definition
from mec_gym.core.episodes import Episodes
from mec_gym.core.rollout import play
from mec_gym.core.scenario import Scenario
from mec_gym.kernels.arrays import Array, Data
from mec_gym.kernels.rng import named_key, subkeys

QUICK_FIT = 4e8
"""The observed values that a fit at first use may play through: a few seconds' worth."""
_MEMBERS = 16
_FIRST_STEP = 0.3
_WORST_GAP = 10.0


def rule_file(problem: Definition[Any]) -> Path:
    """Where a problem's fitted weights ship, by problem, scenario and feature."""
    return Path(inspect.getfile(problem.episodes)).with_name("tuned_rule.json")


@functools.cache
def _read(path: Path) -> dict[str, Any]:
    return json.loads(path.read_text()) if path.is_file() else {}


def shipped_weights(problem: Definition[Any]) -> dict[str, dict[str, float]]:
    """The weights that ship for each of a problem's scenarios."""
    try:
        return _read(rule_file(problem)).get(problem.name, {})
    except (TypeError, OSError):  # a class from a prompt or a notebook has no file
        return {}


def rule_actions(weights: Array, episodes: Episodes[Any]) -> Array:
    """The legal action with the largest weighted sum. `weights` may have a row for each slot."""
    rows = episodes.layout.candidates(episodes.board.observation)
    by_slot = np.broadcast_to(weights.astype(np.float32), rows[:, 0].shape)
    return np.where(episodes.board.mask, np.einsum("saf,sf->sa", rows, by_slot), -np.inf).argmax(1)


def _validation(problem: Definition[Data], scenario: Scenario, round_: int, count: int) -> Data:
    keys = subkeys(named_key("validation", "tuned-rule", round_), np.arange(count))
    return problem.drawn(scenario, keys)


def _gaps(problem: Definition[Data], data: Data, rules: Array) -> Array:
    """Each rule's mean gap to the best of these rules on each instance."""
    rows, rule = np.divmod(np.arange(len(data[0]) * len(rules)), len(rules))
    episodes = problem.open_episodes(data, len(rows), trace=False)
    objective = play(episodes, rows, functools.partial(rule_actions, rules[rule])).objective
    assert objective is not None
    losses = problem.losses(objective - problem.offset(data, rows)).reshape(-1, len(rules))
    least = losses.min(axis=1, keepdims=True)
    with np.errstate(invalid="ignore"):
        gaps = (losses - least) / np.where(least == 0, 1.0, np.abs(least))
    return np.fmin(gaps, _WORST_GAP).mean(axis=0)


def _survey(problem: Definition[Any], scenario: Scenario) -> tuple[Array, float]:
    """How far each feature differs among legal actions, and the values that an episode shows."""
    episodes = problem.open_episodes(_validation(problem, scenario, 0, 8), 8, trace=False)
    squares = []

    def act(episodes: Episodes[Any]) -> Array:
        legal = episodes.board.mask[..., None] > 0
        rows = episodes.layout.candidates(episodes.board.observation).clip(-2, 2)
        squares.append(rows.var(axis=1, where=legal).mean(axis=0))
        return episodes.myopic_actions()

    play(episodes, np.arange(8), act)
    return np.sqrt(np.mean(squares, axis=0)), len(squares) * episodes.layout.size


def fit_rule(problem: Definition[Any], scenario: Scenario, values: float, rounds: int) -> Array:
    """Weights by CMA-ES, from the best single feature. Each round draws fresh instances, and all
    rounds together play through about this many observed values."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        from cmaes import CMA

    spread, per_episode = _survey(problem, scenario)
    unit = np.where(spread > 1e-6, 1 / np.maximum(spread, 0.02), 0.0)
    unit[0] = unit[0] or 1.0
    count = int(np.clip(values / (rounds * _MEMBERS * per_episode), 2, 2000))

    def gaps(round_: int, rules: Array, factor: int = 1) -> Array:
        return _gaps(problem, _validation(problem, scenario, round_, factor * count), rules * unit)

    singles = np.vstack([np.eye(len(unit)), -np.eye(len(unit))])
    finalists = [singles[0], singles[gaps(0, singles).argmin()]]
    if len(unit) > 1:
        tuner = CMA(finalists[1].copy(), _FIRST_STEP, seed=0, population_size=_MEMBERS)
        means = []
        for round_ in range(1, rounds + 1):
            rules = np.array([tuner.ask() for _ in range(_MEMBERS)])
            tuner.tell(list(zip(rules, gaps(round_, rules), strict=True)))
            means.append(tuner.mean / np.linalg.norm(tuner.mean))
        finalists += [means[-1], np.mean(means[-1 - rounds // 4 :], axis=0)]
    return finalists[gaps(rounds + 1, np.array(finalists), 4).argmin()] * unit
