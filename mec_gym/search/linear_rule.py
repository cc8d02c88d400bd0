"""`tuned-rule`: the best linear rule on the engineered features, fitted on validation instances.

It is the control for a learned policy: what the features give with a handful of weights.
"""

import dataclasses
import functools
import inspect
import json
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from mec_gym.core.episodes import Episodes, open_episodes
from mec_gym.core.generation import draw_batch, sample_ranges
from mec_gym.core.model import Model
from mec_gym.core.rollout import play
from mec_gym.core.scenario import Scenario
from mec_gym.core.scoring import as_losses
from mec_gym.kernels.arrays import Array, Data
from mec_gym.kernels.rng import named_key, subkeys

_MEMBERS = 16
_FIRST_STEP = 0.3
_WORST_GAP = 10.0
_SETTINGS = 8


def rule_file(problem: Model[Data]) -> Path:
    """Where a problem's fitted weights ship, by problem, scenario and feature."""
    return Path(inspect.getfile(problem.episodes)).with_name("tuned_rule.json")


@functools.cache
def _read(path: Path) -> dict[str, Any]:
    return json.loads(path.read_text()) if path.is_file() else {}


def shipped_weights(problem: Model[Data]) -> dict[str, dict[str, float]]:
    """The weights that ship for each of a problem's scenarios."""
    try:
        return _read(rule_file(problem)).get(problem.name, {})
    except (TypeError, OSError):  # a class from a prompt or a notebook has no file
        return {}


def rule_actions(weights: Array, episodes: Episodes[Data]) -> Array:
    """The legal action with the largest weighted sum. `weights` may have a row for each
    environment."""
    rows = episodes.layout.candidates(episodes.board.observation)
    by_env = np.broadcast_to(weights.astype(np.float32), rows[:, 0].shape)
    return np.where(episodes.board.mask, np.einsum("saf,sf->sa", rows, by_env), -np.inf).argmax(1)


def _validation(problem: Model[Data], scenario: Scenario, round_: int, count: int) -> list[Data]:
    """A round's instances: one batch, or several if the scenario has ranges of settings."""
    keys = subkeys(named_key("validation", "tuned-rule", round_), np.arange(count))
    parts = np.array_split(keys, min(count, _SETTINGS) if scenario.ranges else 1)
    return [draw_batch(problem, sample_ranges(problem, scenario, part[:1]), part) for part in parts]


def _gaps(problem: Model[Data], data: Data, rules: Array) -> Array:
    """Each rule's mean gap to the best of these rules on each instance."""
    rows, rule = np.divmod(np.arange(len(data[0]) * len(rules)), len(rules))
    episodes = open_episodes(problem, data, len(rows), trace=False)
    objective = play(episodes, rows, functools.partial(rule_actions, rules[rule])).objective
    assert objective is not None
    losses = as_losses(problem, objective - problem.offset(data, rows)).reshape(-1, len(rules))
    least = losses.min(axis=1, keepdims=True)
    with np.errstate(invalid="ignore"):
        gaps = (losses - least) / np.where(least == 0, 1.0, np.abs(least))
    return np.fmin(gaps, _WORST_GAP).mean(axis=0)


def _survey(problem: Model[Data], scenario: Scenario) -> tuple[Array, float]:
    """How far each feature differs among legal actions, and the values that an episode shows."""
    batches, squares, values = _validation(problem, scenario, 0, 8), [], []

    def act(episodes: Episodes[Data]) -> Array:
        legal = episodes.board.mask[..., None] > 0
        rows = episodes.layout.candidates(episodes.board.observation).clip(-2, 2)
        squares.append(rows.var(axis=1, where=legal).mean(axis=0))
        values.append(episodes.layout.size)
        return episodes.myopic_actions()

    for data in batches:
        rows = np.arange(len(data[0]))
        play(open_episodes(problem, data, len(rows), trace=False), rows, act)
    return np.sqrt(np.mean(squares, axis=0)), sum(values) / len(batches)


def shows_at_most(problem: Model[Data], scenario: Scenario, values: float) -> bool:
    """Whether an episode of the largest size ends before it has shown so many observed values."""
    (data,) = _validation(problem, dataclasses.replace(scenario, ranges={}), 0, 1)
    episodes, first = open_episodes(problem, data, 1, trace=False), np.zeros(1, np.int64)
    episodes.start(first, first)
    while not episodes.board.done[0] and (values := values - episodes.layout.size) > 0:
        episodes.step(episodes.myopic_actions())
    return values > 0


def fit_rule(
    problem: Model[Data],
    scenario: Scenario,
    values: float,
    rounds: int,
    known: Sequence[Array] = (),
) -> Array:
    """Weights by CMA-ES, from the best single feature or `known` rule. Each round draws fresh
    instances, and all rounds together play through about this many observed values. The known rules
    also enter the last round, and the first of them wins a tie."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        from cmaes import CMA

    spread, per_episode = _survey(problem, scenario)
    unit = np.where(spread > 1e-6, 1 / np.maximum(spread, 0.02), 0.0)
    unit[0] = unit[0] or 1.0
    count = int(np.clip(values / (rounds * _MEMBERS * per_episode), 2, 2000))

    def gaps(round_: int, rules: Array, factor: int = 1) -> Array:
        batches = _validation(problem, scenario, round_, factor * count)
        return np.mean([_gaps(problem, data, rules) for data in batches], axis=0)

    def scaled(rule: Array) -> Array:
        direction = np.divide(rule, unit, out=np.zeros(len(unit)), where=unit > 0)
        return direction / (np.linalg.norm(direction) or 1.0)

    starts = np.vstack([np.eye(len(unit)), -np.eye(len(unit)), *map(scaled, known)])
    found = [starts[0], starts[gaps(0, starts * unit).argmin()]]
    if len(unit) > 1:
        tuner = CMA(found[1].copy(), _FIRST_STEP, seed=0, population_size=_MEMBERS)
        means = []
        for round_ in range(1, rounds + 1):
            rules = np.array([tuner.ask() for _ in range(_MEMBERS)])
            tuner.tell(list(zip(rules, gaps(round_, rules * unit), strict=True)))
            means.append(tuner.mean / np.linalg.norm(tuner.mean))
        found += [means[-1], np.mean(means[-1 - rounds // 4 :], axis=0)]
    finalists = np.vstack([*known, np.array(found) * unit])
    return finalists[gaps(rounds + 1, finalists, 4).argmin()]
