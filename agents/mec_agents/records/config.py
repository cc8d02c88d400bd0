"""The config of a training run, and its stored form."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import mec_gym
from mec_agents.records.algorithms import (
    NETWORK_SETTINGS,
    OPTIONAL,
    SB3_ALGORITHMS,
    renamed,
)
from mec_agents.records.run_settings import settings_for
from mec_agents.records.training_kinds import training_of
from mec_gym.api.problem import Problem
from mec_gym.api.variants import for_action
from mec_gym.core.scenario import Scenario
from mec_gym.errors import InputError
from mec_gym.files.documents import check_format, check_keys
from mec_gym.kernels.arrays import Arrays

FORMAT = 4
"""Format 2 adds `mix` and the settings `observation`, `action` and `expert`; format 3 `init`; and
format 4 the setting `network`, and today's names of the settings over time. A run is written in the
lowest that holds it."""


GROUPS = 8
"""The settings that a round draws, where there is a mix or a range of them."""
_BEFORE = {
    **{"per_item": 0, "cloning_share": 1.0, "sized": 0, "warm_up": 0.0, "baseline_episodes": 1},
    **{"externality": "objective", "externality_price": 0.0, "actor": "own", "critic": "own"},
    **{"team": 0.0, "matrix_rate": 0.0, "angles": 0, "first_angle": 0, "fourier_features": 0},
    **{"return_steps": 1, "tau": 0.005, "levels": 7},
}
"""For each setting that a learner has not always had: the value that does what it did without."""


@dataclass(frozen=True)
class RunConfig:
    """Plain data that rebuilds a run's environment and model anywhere."""

    problem: str
    scenario: str
    overrides: dict[str, Any]
    algo: str
    seed: int
    settings: dict[str, Any]
    command: str
    versions: dict[str, str]
    mix: list[dict[str, Any]] = dataclasses.field(default_factory=list)
    """Further scenarios to train on, each with its `scenario` and `overrides`."""
    init: dict[str, str] = dataclasses.field(default_factory=dict)
    """If it started from another run: that one's `source`, and digests of its `weights` and of its
    `training`."""

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update({"mix": [], "init": {}} | state)  # older pickles have none

    @property
    def observation(self) -> str:
        """The kind of observation that the policy takes."""
        return self.settings.get("observation", "features")

    @property
    def action(self) -> str:
        """The kind of action that it gives."""
        training = training_of(mec_gym.get_problem(self.problem))
        return training.action(self.algo, self.settings.get("action"))

    @property
    def anneals(self) -> bool:
        """Whether the learning rate ends at zero. The last policy is then kept, since validation is
        noisier than the differences between checkpoints, and would often pick a worse one."""
        return self.algo not in SB3_ALGORITHMS and "envs" not in self.settings

    def resolve(self) -> tuple[Problem[Arrays], Scenario]:
        """The problem and the scenario."""
        problem = for_action(mec_gym.get_problem(self.problem), self.action)
        return problem, problem.scenario(self.scenario, **self.overrides)

    def scenarios(self) -> list[Scenario]:
        """The run's own scenario, and those that are mixed in."""
        problem, first = self.resolve()
        scenarios = [first, *(problem.scenario(s["scenario"], **s["overrides"]) for s in self.mix)]
        training_of(problem).check_scenarios(self.algo, self.settings, scenarios)
        return scenarios

    def network_settings(self) -> dict[str, Any]:
        """The arguments of the candidate network or of the axis network, or the class of a
        user's."""
        names = (*NETWORK_SETTINGS, "network")
        return {name: self.settings[name] for name in names if name in self.settings}

    def as_document(self) -> dict[str, object]:
        """The content of `config.json`."""
        document = dataclasses.asdict(self)
        for name in ("mix", "init"):
            if not document[name]:
                del document[name]
        second = self.mix or self.settings.keys() & OPTIONAL
        fourth = self.settings.keys() & {"network", "first_angle"}
        number = 4 if fourth else 3 if self.init else 2 if second else 1
        return {"format": number} | document

    @staticmethod
    def from_document(document: Mapping[str, Any]) -> "RunConfig":
        """The config that a file holds, checked."""
        kinds = {field.name: field.type for field in dataclasses.fields(RunConfig)}
        check_format(document.get("format"), FORMAT)
        document = {"mix": [], "init": {}, **document}
        check_keys(document, ["format", *kinds], kinds)
        for name, kind in kinds.items():
            if not isinstance(document[name], getattr(kind, "__origin__", kind)):  # type: ignore[arg-type]
                raise InputError(f"{name}: the value is of the wrong kind")
        for entry in document["mix"]:
            found = {k: type(v) for k, v in entry.items()} if isinstance(entry, dict) else None
            if found != {"scenario": str, "overrides": dict}:
                raise InputError("mix: each entry has a scenario and its overrides")
        config = RunConfig(**{name: document[name] for name in kinds})
        return dataclasses.replace(config, settings=_stored_settings(config))


def _stored_settings(config: RunConfig) -> dict[str, Any]:
    """A run's settings, of which none comes from today's defaults."""
    stored = renamed(config.settings)
    before = _BEFORE | {"actor_rate": stored.get("learning_rate")}
    if config.algo in SB3_ALGORITHMS:
        before["cloning_share"] = 0.0
    today = settings_for(config.algo, config.problem, stored)
    lacking = [name for name in today if name not in (*stored, *OPTIONAL)]
    for name in (name for name in lacking if name not in before):
        raise InputError(f"settings: '{name}' is missing, and every release has written it")
    return {name: before[name] if name in lacking else value for name, value in today.items()}
