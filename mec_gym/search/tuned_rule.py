"""The solver `tuned-rule`: which weights it plays in a setting, and where fitted ones are kept."""

import contextlib
import functools
import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from mec_gym.core.episodes import Episodes, open_episodes
from mec_gym.core.fingerprints import behaviour_digest, digest_of, source_digest
from mec_gym.core.generation import changed_parameters, draw_batch
from mec_gym.core.model import Model
from mec_gym.core.rollout import play
from mec_gym.core.scenario import MixedSet, Scenario
from mec_gym.core.solver import UNTUNED, Effort, Proposal, Tuning
from mec_gym.errors import notice
from mec_gym.files.atomic import write_file
from mec_gym.kernels.arrays import Array, Data
from mec_gym.kernels.cache import cache_home
from mec_gym.search.linear_rule import fit_rule, rule_actions, shipped_weights, shows_at_most

QUICK_FIT = 4e8
"""The observed values that a fit at first use plays through, unless two episodes for each rule and
round show more."""
_ROUNDS = 30
_FEWEST_MEMBERS = 100  # of a set of instances, which has no others to validate on
_LARGEST_EPISODE = 1e7  # observed values. A fit plays a thousand episodes, which then takes minutes


class TunedRule:
    """At a preset it plays the weights that ship. In any other setting it is fitted again."""

    def __init__(self, problem: Model[Any], named: Callable[[str | None], Scenario]) -> None:
        self._problem, self._named = problem, named
        self._fitted: dict[str, Array] = {}
        self._last: tuple[Scenario | None, Array] | None = None

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_default" in state:  # from a pickled environment of an earlier release
            state = vars(TunedRule(state["_problem"], state["_default"]))
        vars(self).update(state)

    def __call__(self, data: Data, effort: Effort) -> Proposal:
        episodes = open_episodes(self._problem, data, len(effort.keys))
        act = functools.partial(rule_actions, self._weights(effort.scenario))
        return play(episodes, np.arange(len(effort.keys)), act)

    def act(self, episodes: Episodes[Any], scenario: Scenario | None) -> Array:
        """The rule's next action in every environment."""
        return rule_actions(self._weights(scenario), episodes)

    def _weights(self, scenario: Scenario | None) -> Array:
        last = self._last
        if last is None or last[0] is not scenario:
            weights, tuning = self._choose(scenario)
            if tuning.note.startswith(UNTUNED):
                notice(f"tuned-rule {tuning.note}.")
            last = self._last = scenario, weights
        return last[1]

    def tune(self, scenario: Scenario | None) -> Tuning:
        """Fit the rule if need be, and say for which setting."""
        weights, tuning = self._choose(scenario)
        self._last = scenario, weights
        return tuning

    def _choose(self, scenario: Scenario | None) -> tuple[Array, Tuning]:
        problem = self._problem
        if scenario is None:
            weights, (name, *_) = self._choose(self._named(None))
            note = f"{UNTUNED} for these instances: it plays the weights of '{name}'"
            return weights, Tuning(name, note)
        name, shipped = scenario.name, self._shipped(scenario.name)
        changes = changed_parameters(problem, scenario, self._named(name))
        if name in shipped and not changes:
            return shipped[name], Tuning(name)
        if shipped and (obstacle := self._obstacle(scenario)):
            name, weights = next(iter(shipped.items()))
            note = f"{UNTUNED} for this setting, {obstacle}: it has the weights of '{name}'"
            return weights, Tuning(name, note)
        weights = self._fit(scenario, list(shipped.values()))
        setting = f"{name} with this {', '.join(changes)}" if changes else name
        where = "the given instances themselves" if scenario.members else "validation instances"
        note = f"is fitted for this setting, on {where}"
        for preset, known in shipped.items():
            if np.array_equal(weights, known):
                return weights, Tuning(setting, f"{note}, where the weights of '{preset}' won")
        return weights, Tuning(setting, note)

    def _obstacle(self, scenario: Scenario) -> str:
        if (scenario.set_size or _FEWEST_MEMBERS) < _FEWEST_MEMBERS:
            return "whose few instances a fit would learn by heart"
        fits = shows_at_most(self._problem, scenario, _LARGEST_EPISODE)
        return "" if fits else "which is too large"

    def _shipped(self, first: str) -> dict[str, Array]:
        """The weights of each preset, with those of `first` in front."""
        shipped = shipped_weights(self._problem)
        order = sorted(shipped, key=lambda name: name != first)
        return {name: np.array([shipped[name][f] for f in self._features]) for name in order}

    @functools.cached_property
    def _features(self) -> tuple[str, ...]:
        data = draw_batch(self._problem, self._named(None), np.zeros(1, np.uint64))
        return open_episodes(self._problem, data, 1, trace=False).layout.features

    def _fit(self, scenario: Scenario, known: list[Array]) -> Array:
        """Only a built-in problem's fit goes to disk, since only its code is known."""
        problem, home = self._problem, cache_home()
        code = source_digest() if problem.origin.built_in else behaviour_digest(problem, scenario)
        key = digest_of(code, QUICK_FIT, problem.name, _values(scenario), known)
        if key not in self._fitted:
            path = home / "tuned-rule" / f"{key}.json" if home and problem.origin.built_in else None
            if (weights := _read(path, len(known[0]) if known else 0)) is None:
                notice(f"Fitting tuned-rule on validation instances of {problem.name}.")
                weights = fit_rule(problem, scenario, QUICK_FIT, _ROUNDS, known)
                if path is not None:
                    with contextlib.suppress(OSError):
                        write_file(path, json.dumps(weights.tolist()))
            self._fitted[key] = weights
        return self._fitted[key]


def _values(scenario: Scenario) -> dict[str, object]:
    values = scenario.values | dict(scenario.ranges)
    return {name: v if isinstance(v, dict | MixedSet) else repr(v) for name, v in values.items()}


def _read(path: Path | None, features: int) -> Array | None:
    """Cached weights, unless they are missing or damaged."""
    try:
        weights = np.array(json.loads(path.read_text()) if path else [np.nan], np.float64)
    except (OSError, ValueError, TypeError):
        return None
    return weights if weights.shape == (features,) and np.isfinite(weights).all() else None
