"""The settings that a run over time finds by trying its model, so that nobody has to tune them."""

from collections.abc import Collection, Mapping
from typing import cast

import numpy as np

from mec_agents.records.settings import Value
from mec_agents.records.team_settings import PARTS
from mec_gym.api.problem import Problem
from mec_gym.core.generation import sample_ranges
from mec_gym.core.scenario import Scenario
from mec_gym.declared.completion import completed
from mec_gym.declared.dynamics import Dynamics
from mec_gym.declared.episodes import DeclaredEpisodes
from mec_gym.declared.limits import Usage
from mec_gym.declared.structure import structure_of
from mec_gym.envs.batch import Batch
from mec_gym.kernels.arrays import Array, Arrays, NamedArrays
from mec_gym.kernels.rng import named_key, subkeys
from mec_gym.schema.instances import Instances

_PROBES, _SLOTS = 16, 8
_FEWEST_SLOTS, _FEWEST_IN_BATCH = 20_000, 64
_RULE_ROWS, _VALIDATION_ROWS = 50_000, 150_000  # agents' slots, to compare rules and policies
_ALIKE = 16  # episodes with the same noise: one agent's part is small beside the luck of all
_SHORT_RUN = 1_000_000
_TEAMS = 32  # that play side by side at least, and that a minibatch holds


def best_rule(problem: Problem[Arrays], instances: Instances[Arrays]) -> tuple[str, float, bool]:
    """The best of the model's own rules, its mean objective, and whether it keeps the limits. One
    that keeps them comes before any that does not."""
    ranked = []
    for name in problem.controllers:  # type: ignore[attr-defined]
        played = problem.solve(instances, name)
        usage = Usage().add(problem, instances.data, played.decision)
        broken = any(excess.beyond_error for excess in usage.excesses())
        mean = float(played.objective.mean())
        ranked.append((broken and usage.largest(), -mean if problem.maximise else mean, name, mean))
    excess, _, name, mean = min(ranked)
    return name, mean, not excess


def found_settings(
    problem: Problem[Arrays],
    scenario: Scenario,
    settings: Mapping[str, Value],
    given: Collection[str],
) -> dict[str, Value]:
    """What suits a model, for a learner with these settings so far, of which some were `given`."""
    keys = subkeys(named_key("validation", "probes"), np.arange(_PROBES))
    scenario = sample_ranges(problem, scenario, keys[:1])
    whole = list(problem.actions)[-1]
    batch = Batch(problem.name, _PROBES, scenario=scenario, action=whole)
    dynamics = cast(DeclaredEpisodes, batch.episodes).dynamics
    data = cast(NamedArrays, problem.generate(1, scenario, 0, "validation").data)
    found: dict[str, Value] = {}
    rows, clones = dynamics.agents * int(data.horizon[0]), settings.get("reward") != "gap"
    if clones and settings["cloning_share"] and "expert" not in settings:
        count = int(np.clip(_RULE_ROWS // rows, 4, 128))  # first, since it refuses a huge model
        found["expert"] = best_rule(problem, problem.generate(count, scenario, 0, "validation"))[0]
    if "network" in settings:  # whose step is the slot of a whole team
        usual = PARTS["imitation-over-time"].defaults()
        found["steps"] = max(_FEWEST_SLOTS, int(usual["steps"]) // dynamics.agents)
        found["batch_size"] = max(_FEWEST_IN_BATCH, int(usual["batch_size"]) // dynamics.agents)
    elif settings["agents"] == "shared" or dynamics.agents == 1:
        found |= _angles(batch, keys)
    found["validation_count"] = int(np.clip(_VALIDATION_ROWS // rows, 16, 256))
    if settings.get("critic") == "commnet":
        found |= _for_team(dynamics, data, settings, given)
        if "n_epochs" in settings and int(settings["steps"]) < _SHORT_RUN:
            found |= {"n_epochs": 2, "learning_rate": 3e-3}  # it has few rounds to learn in
    if not clones:  # the gap's expert need not be one that can teach
        return found | {"cloning_share": 0.0}
    expert = settings.get("expert", found.get("expert"))
    if len(problem.actions) > 1 and expert and not _completes(problem, scenario, str(expert)):
        found["action"] = whole
    action = settings.get("action", found.get("action", next(iter(problem.actions))))
    if action != whole and "angles" in found:
        found |= {"angles": 0, "first_angle": 0}  # `complete` sets them
    return found


def _for_team(
    dynamics: Dynamics, data: NamedArrays, settings: Mapping[str, Value], given: Collection[str]
) -> dict[str, Value]:
    """Whose reward an agent learns from, and how much play it takes to tell its own part in it."""
    if (agents := dynamics.agents if settings["agents"] == "shared" else 1) == 1:
        return {"team": 0.0}
    found: dict[str, Value] = {"team": 0.0}
    found |= {name: max(int(settings[name]), _TEAMS * agents) for name in ("envs", "batch_size")}
    if structure_of(dynamics, data).apart:  # without limits, they have nothing to tell each other
        return found | ({} if dynamics.model.limits else {"actor": "own", "critic": "own"})
    if settings["externality_price"]:
        return found
    envs = int(settings["envs"])
    envs = envs if "envs" in given else max(envs, 2 * _TEAMS * agents)
    alike = _ALIKE if envs >= 2 * _TEAMS * agents else settings["baseline_episodes"]
    found |= {"team": 1.0, "envs": envs, "baseline_episodes": alike, "gamma": 0.97}
    return found | ({"n_epochs": 2} if "n_epochs" in settings else {})


def _angles(batch: Batch, keys: Array) -> dict[str, Value]:
    """The first run of an agent's continuous entries that go round in a circle: in random play both
    ends of the range have the same effect, and its middle has another."""
    episodes = cast(DeclaredEpisodes, batch.episodes)
    dynamics, codec = episodes.dynamics, episodes.dynamics.codec
    entries = [columns for columns in dynamics.columns.T if not codec.options[columns[0]]]
    ends_alike, middle_alike = np.ones((2, len(entries)), np.bool_)
    batch.seed("probes")
    batch.restart(batch.all_envs)
    for _ in range(_SLOTS if entries else 0):
        actions = episodes.random_actions(keys)
        for k in np.flatnonzero(ends_alike):
            tried = np.tile(actions, (3, 1, 1))
            tried[:, :, entries[k]] = np.linspace(codec.low, codec.high, 3)[:, None, entries[k]]
            low, middle, high = (_effect(dynamics, episodes.seen(batch.all_envs), a) for a in tried)
            ends_alike[k] &= np.allclose(low, high, 1e-6, 0, True)
            middle_alike[k] &= np.allclose(low, middle, 1e-6, 0, True)
        if (endings := batch.step(actions)[1]) is not None:
            batch.restart(endings.envs)
    circular = np.append(ends_alike & ~middle_alike, False)
    first = int(circular.argmax())
    return {"first_angle": first, "angles": int(circular[first:].argmin())}


def _effect(
    dynamics: Dynamics, seen: tuple[NamedArrays, NamedArrays, NamedArrays], actions: Array
) -> Array:
    """The next state and the objective, each beside its largest value, so that rounding near zero
    is no difference."""
    after, outcomes = dynamics.step(*seen, actions)
    arrays = [np.ravel(a).astype(np.complex128) for a in (*after, outcomes["objective"])]
    return np.concatenate([a + 2 * np.abs(a).max(initial=0) for a in arrays])


def _completes(problem: Problem[Arrays], scenario: Scenario, expert: str) -> bool:
    """Whether the model's `complete` turns the expert's choices into the expert's own actions. If
    not, a pupil must learn those whole."""
    batch = Batch(problem.name, 2, scenario=scenario, expert=expert)
    episodes = cast(DeclaredEpisodes, batch.episodes)
    batch.seed("probes")
    batch.restart(batch.all_envs)
    for _ in range(_SLOTS):
        actions, dynamics = batch.expert_actions(), episodes.dynamics
        choices = actions[:, dynamics.codec.discrete]
        if not np.allclose(completed(dynamics, episodes.seen(batch.all_envs), choices), actions):
            return False
        if (endings := batch.step(actions)[1]) is not None:
            batch.restart(endings.envs)
    return True
