"""What defines a training run."""

import dataclasses
import importlib.metadata
import os
import platform
import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from gymnasium import spaces

import mec_gym
from mec_gym.api.problem import Problem
from mec_gym.api.variants import FLAT, for_action
from mec_gym.core.choices import SUBSET
from mec_gym.core.episodes import episodes_class
from mec_gym.core.scenario import Scenario
from mec_gym.declared.episodes import DeclaredEpisodes
from mec_gym.declared.model import DeclaredModel
from mec_gym.envs.actions import action_names, open_with_actions, without_parts
from mec_gym.envs.batch import REWARDS
from mec_gym.envs.observations import OBSERVATIONS, open_observer, usual_observation
from mec_gym.errors import InputError, notice, unknown, within
from mec_gym.files.documents import check_format, check_keys
from mec_gym.registry.problems import stored_name
from mec_gym.schema.arguments import read_seed
from mec_gym.schema.fields import Field
from mec_gym.schema.instances import Instances
from mec_gym.schema.limits import at_most

FORMAT = 4
"""Format 2 adds `mix` and the settings `observation`, `action` and `expert`; format 3 `init`; and
format 4 the setting `network`. A run is written in the lowest that holds it."""


class Takes(NamedTuple):
    """What a learner declares."""

    actions: tuple[str, ...] = ("discrete",)
    """The kinds of action that it can give."""
    observations: tuple[str, ...] = OBSERVATIONS
    network: bool = False
    """Whether it trains the candidate or the axis network, whichever reads the observation."""
    expert: bool = False
    mixes: bool = False
    """Whether it trains across scenarios and sizes."""
    sb3: bool = False


LEARNERS = {
    "maskable-ppo": Takes(sb3=True),
    "ppo": Takes(("discrete", "continuous"), sb3=True),
    "recurrent-ppo": Takes(("discrete", "continuous"), sb3=True),
    "a2c": Takes(("discrete", "continuous"), sb3=True),
    "dqn": Takes(sb3=True),
    "sac": Takes(("continuous",), sb3=True),
    "td3": Takes(("continuous",), sb3=True),
    "ddpg": Takes(("continuous",), sb3=True),
    "imitation": Takes(network=True, expert=True, mixes=True),
    "reinforce": Takes(network=True, mixes=True),
    "regret": Takes(observations=("raw",), network=True, expert=True, mixes=True),
    "policy-iteration": Takes(network=True, mixes=True),
    "droo": Takes(("continuous",), ("raw",)),
}
ALGORITHMS = tuple(LEARNERS)
SB3_ALGORITHMS = tuple(name for name, takes in LEARNERS.items() if takes.sb3)
_TRAIN_ANY_NETWORK = ("reinforce", "imitation", "regret")
_CANDIDATE_SETTINGS = ("sharpness", "margin", "sized")
NETWORK_SETTINGS = ("width", "depth", *_CANDIDATE_SETTINGS)

_TABLES = tomllib.loads(Path(__file__).with_name("settings.toml").read_text())
_PACKAGES = ("mec-gym", "gymnasium", "numpy", "numba", "torch", "stable-baselines3", "sb3-contrib")
GROUPS = 8
"""The settings that a round draws, where there is a mix or a range of them."""
_ROUND_VALUES = 2 * 10**9
_SHARE = Field(low=0, high=1)
OPTIONAL = ("observation", "action", "expert", "network")
_BEFORE = {
    **{"per_item": 0, "cloning_share": 1.0, "sized": 0, "twins": 1, "warm_up": 0.0, "toll": 0.0},
    **{"toll_on": "objective", "actor": "own", "critic": "own", "team": 0.0, "matrix_rate": 0.0},
    **{"angles": 0, "waves": 0, "return_steps": 1, "tau": 0.005},
}
"""For each setting that a learner has not always had: the value that does what it did without."""
_RANGES = {
    "observation": Field(choices=OBSERVATIONS),
    "policy": Field(choices=("mlp", "candidate", "axes", "shared")),
    "agents": Field(choices=("shared", "one")),
    "actor": Field(choices=("own", "id", "mean", "all")),
    "critic": Field(choices=("own", "mean", "state")),
    **dict.fromkeys(("team", "slack", "multiplier_rate", "warm_up", "tau"), _SHARE),
    "reward": Field(choices=REWARDS),
    "advantage": Field(choices=("squashed", "plain")),
    "seconds": Field("s", low=0),
    **dict.fromkeys(("noise", "ahead"), Field(low=0, high=100)),
    "passes": Field(high=100),
    **dict.fromkeys(("toll", "matrix_rate"), Field(low=0)),
    "twins": Field(low=1, high=64, whole=True),
    "rollouts": Field(low=2, high=4096, whole=True),
    "batch_size": Field(low=2, high=10**6, whole=True),
    **dict.fromkeys(("depth", "angles", "waves"), Field(low=0, high=32, whole=True)),
    **dict.fromkeys(("sized", "per_item"), Field(low=0, high=1, whole=True)),
    **dict.fromkeys(("learning_starts", "window"), Field(low=0, high=10**9, whole=True)),
    **dict.fromkeys(("width", "hidden", "threads"), Field(low=1, high=4096, whole=True)),
    **dict.fromkeys(("envs", "instances"), Field(low=1, high=10**5, whole=True)),
    **dict.fromkeys(
        ("gamma", "gae_lambda", "cloning_share", "entropy", "ent_coef", "action_noise"), _SHARE
    ),
}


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

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"mix": [], "init": {}} | state)  # older pickles have none

    @property
    def observation(self) -> str:
        """The kind of observation that the policy takes."""
        return self.settings.get("observation", "features")

    @property
    def action(self) -> str:
        """The kind of action that it gives. SB3 needs a hybrid one flattened."""
        problem, takes = mec_gym.get_problem(self.problem), LEARNERS[self.algo]
        action = self.settings.get("action") or _usual_action(problem, takes)
        if isinstance(problem, DeclaredModel):  # whose learners have an adapter of their own
            return action
        return without_parts(problem, action) or action

    @property
    def anneals(self) -> bool:
        """Whether the learning rate ends at zero. The last policy is then kept, since validation is
        noisier than the differences between checkpoints, and would often pick a worse one."""
        return self.algo not in SB3_ALGORITHMS

    def resolve(self) -> tuple[Problem[Any], Scenario]:
        """The problem and the scenario."""
        problem = for_action(mec_gym.get_problem(self.problem), self.action)
        return problem, problem.scenario(self.scenario, **self.overrides)

    def scenarios(self) -> list[Scenario]:
        """Its own scenario, and those that are mixed in."""
        problem, first = self.resolve()
        scenarios = [first, *(problem.scenario(s["scenario"], **s["overrides"]) for s in self.mix)]
        if not LEARNERS[self.algo].mixes:
            if self.mix:
                others = ", ".join(name for name, takes in LEARNERS.items() if takes.mixes)
                raise InputError(f"mix: {self.algo} plays one scenario; use one of {others}")
            if isinstance(problem, DeclaredModel):
                for name in first.loose_sizes:
                    raise InputError(
                        f"{name}: it is a range, but a run on a model over time has one size. Set "
                        "it to one number; the shared network then plays any number of agents"
                    )
            first.expect_one_size(f"a run of {self.algo}")
        return scenarios

    def network_settings(self) -> dict[str, Any]:
        """The arguments of the candidate network or of the axis network, or the class of a
        user's."""
        names = (*NETWORK_SETTINGS, "network")
        return {name: self.settings[name] for name in names if name in self.settings}

    def as_document(self) -> dict[str, Any]:
        """The content of `config.json`."""
        document = dataclasses.asdict(self)
        for name in ("mix", "init"):
            if not document[name]:
                del document[name]
        second = self.mix or self.settings.keys() & OPTIONAL
        number = 4 if "network" in self.settings else 3 if self.init else 2 if second else 1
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
    stored = config.settings
    today = settings_for(config.algo, config.problem, stored)
    before = _BEFORE | {"actor_rate": stored.get("learning_rate")}
    lacking = [name for name in today if name not in (*stored, *OPTIONAL)]
    for name in (name for name in lacking if name not in before):
        raise InputError(f"settings: '{name}' is missing, and every release has written it")
    return {name: before[name] if name in lacking else value for name, value in today.items()}


def _usual_action(problem: Problem[Any], takes: Takes) -> str:
    return next(iter(problem.actions)) if isinstance(problem, DeclaredModel) else takes.actions[0]


def usual_algorithm(problem: str) -> str:
    """MaskablePPO; or PPO for a declared model, and where the problem's own action is not
    discrete."""
    kind = episodes_class(model := mec_gym.get_problem(problem), None)
    return (
        "ppo"
        if kind.continuous or kind.mixed or isinstance(model, DeclaredModel)
        else "maskable-ppo"
    )


def validation_count(problem: Problem[Any]) -> int:
    """The number of instances on which the usual algorithm validates."""
    return settings_for(usual_algorithm(problem.name), problem.name, {})["validation_count"]


def settings_for(algo: str, problem: str, changes: Mapping[str, Any]) -> dict[str, Any]:
    """An algorithm's settings for a problem, with checked changes."""
    if algo not in ALGORITHMS:
        raise unknown("algorithm", algo, ALGORITHMS)
    takes, model = LEARNERS[algo], mec_gym.get_problem(problem)
    names = ["common", "sb3", algo] if takes.sb3 else ["common", algo]
    if declared := isinstance(model, DeclaredModel):
        if not (takes.sb3 or algo == "droo"):
            raise InputError(
                f"{problem} is trained by one of {', '.join(SB3_ALGORITHMS)}, or by droo"
            )
        names += ["over-time"] * takes.sb3 + [f"{algo}-over-time"]
    if usual_observation(model) == "raw" and changes.get("policy") != "candidate":
        changes = {"observation": "raw", **changes}
    raw = changes.get("observation", takes.observations[0]) == "raw"
    if changes.get("policy") == "axes" or (raw and takes.network):
        names.insert(1, "axes")
    elif changes.get("policy") == "candidate" or takes.network:
        names.insert(1, "network")
    own = [dict(_TABLES[name].get(stored_name(model.family[-1]), {})) for name in names]
    if model.origin.variant is not None and not model.sequential:
        for table in own:  # its reward comes at the end, which a short view would not reach
            table.pop("gamma", None)
    tables = [_TABLES[name] for name in names] + own
    settings = {k: v for table in tables for k, v in table.items() if not isinstance(v, dict)}
    if "axes" in names:
        settings = {k: v for k, v in settings.items() if k not in _CANDIDATE_SETTINGS}
    if "network" in changes:
        if algo not in _TRAIN_ANY_NETWORK:
            able = ", ".join(_TRAIN_ANY_NETWORK)
            raise InputError(f"network: {algo} has its own; yours is trained by one of {able}")
        ours = (*NETWORK_SETTINGS, "ahead", "observation")
        settings = {k: v for k, v in settings.items() if k not in ours}
    for name, value in changes.items():
        if name not in (*settings, *OPTIONAL):
            raise unknown(f"{algo} setting", name, [*settings, *OPTIONAL])
        if name == "expert":
            model.solver(value)
            settings[name] = value
            continue
        if name in ("toll_on", "network"):  # the learner checks them
            settings[name] = str(value)
            continue
        whole = isinstance(settings.get(name), int)
        field = _RANGES.get(name, Field(low=1, high=10**12, whole=True) if whole else Field())
        if name == "action":
            field = Field(choices=tuple(dict.fromkeys(("discrete", *action_names(model)))))
        with within(name):
            number = field.read(value)
        settings[name] = field.choices[int(number)] if field.choices else number
    if declared:
        _check_declared(algo, model, settings)
        return settings
    if settings.get("policy") == "shared":
        raise InputError(
            f"policy: the shared network is for declared models, and {problem} is none"
        )
    if settings.get("policy", "mlp") != "mlp" and algo != "maskable-ppo":
        raise InputError(
            f"policy: the {settings['policy']} network needs masks; use --algo maskable-ppo"
        )
    _check_form(algo, model, settings)
    return settings


def _check_declared(algo: str, problem: Problem[Any], settings: Mapping[str, Any]) -> None:
    """Refuse settings that would have no effect, or that the learner cannot follow."""
    policy = settings.get("policy", "mlp")
    rules = {
        f"observation: {problem.name} has only 'raw'": settings["observation"] != "raw",
        "policy: give mlp, or for ppo and a2c also shared": policy != "mlp"
        and (policy != "shared" or algo not in ("ppo", "a2c")),
        "critic: only policy=shared can show its critic more than its actor": policy == "mlp"
        and settings.get("critic", "own") != "own",
        "twins: only ppo and a2c use them": settings.get("twins", 1) > 1
        and algo not in ("ppo", "a2c"),
        **{
            f"{name}: it is only for policy=shared": policy == "mlp"
            and algo != "droo"
            and settings[name]
            for name in ("matrix_rate", "angles", "waves")
        },
        f"action: give one of {', '.join(problem.actions)}; a learner adapts it": settings.get(
            "action", ""
        ).startswith(FLAT),
        "action: droo plays only 'discrete'": algo == "droo" and settings["action"] != "discrete",
        "expert: only the gap reward uses one": "expert" in settings
        and settings.get("reward") != "gap",
    }
    for message in (message for message, broken in rules.items() if broken):
        raise InputError(message)


def _check_form(algo: str, problem: Problem[Any], settings: Mapping[str, Any]) -> None:
    """Refuse an observation, an action or an expert that the learner cannot use."""
    takes, observation = LEARNERS[algo], settings.get("observation", "features")
    reads: tuple[str, ...] | None
    reads = {"candidate": ("features",), "axes": ("raw",)}.get(settings.get("policy", ""))
    if "network" in settings:
        reads = OBSERVATIONS
    if observation not in (reads or takes.observations):
        reader = f"the {settings['policy']} network" if reads else algo
        advice = "; use policy=axes" if observation == "raw" else ""
        raise InputError(
            f"observation: {reader} reads {(reads or takes.observations)[0]} ones{advice}"
        )
    if algo == "regret" and problem.sequential:
        raise InputError(f"regret needs an oracle, which {problem.name} lacks; use imitation")
    action = settings.get("action")
    if action is not None:
        kind = episodes_class(problem, action.removeprefix(FLAT))
        continuous = kind.continuous or kind.mixed or action.startswith(FLAT)
        if ("continuous" if continuous else "discrete") not in takes.actions:
            raise InputError(f"action: {algo} cannot play '{action}'; ppo plays any action")
        if action != _TABLES[algo].get("action", action):
            raise InputError(f"action: {algo} plays only '{_TABLES[algo]['action']}'")
    if "expert" in settings and not takes.expert and settings.get("reward") != "gap":
        followers = ", ".join(name for name, other in LEARNERS.items() if other.expert)
        raise InputError(f"expert: only {followers} and the gap reward use one")


def new_config(
    problem: str,
    scenario: Any,
    overrides: Mapping[str, Any] | None,
    algo: str | None,
    seed: int,
    settings: Mapping[str, Any] | None,
    mix: Sequence[Any] = (),
    command: str = "",
    network: str | None = None,
    **form: str | None,
) -> RunConfig:
    """The config of a new run, from the arguments of `train`."""
    if isinstance(mix, str | os.PathLike):
        raise InputError("mix: give a list of scenarios")
    model = mec_gym.get_problem(problem)
    first, *others = (model.scenario(one, **(overrides or {})) for one in (scenario, *mix))
    if network is not None:
        form["network"], algo = network, algo or "reinforce"
    if algo is None and first.loose_sizes and not isinstance(model, DeclaredModel):
        algo = "reinforce"
        notice("The instances differ in size, so the learner is reinforce.")
    algo = usual_algorithm(problem) if algo is None else algo
    changes = {name: value for name, value in form.items() if value} | dict(settings or {})
    versions = {name: importlib.metadata.version(name) for name in _PACKAGES}
    config = RunConfig(
        problem,
        first.name,
        first.overrides,
        algo,
        read_seed(seed),
        settings_for(algo, problem, changes),
        command,
        versions | {"python": platform.python_version()},
        [{"scenario": other.name, "overrides": other.overrides} for other in others],
    )
    for each in config.scenarios():
        _check_size(config, each)
    return config


def _check_size(config: RunConfig, scenario: Scenario) -> None:
    """Refuse a run whose rounds, at the scenario's largest size, would not fit in memory."""
    problem, settings = config.resolve()[0], config.settings
    data = problem.generate(1, dataclasses.replace(scenario, ranges={})).data
    episodes = open_with_actions(problem, data, 1, config.action, False)[0]
    values = spaces.flatdim(open_observer(episodes, config.observation).space)
    if isinstance(episodes, DeclaredEpisodes) and settings.get("agents") == "shared":
        values = values if settings["critic"] == "state" else 1 + values // episodes.dynamics.agents
    # A subset may be closed at once, but `regret` scores each of its items.
    short = (
        not problem.sequential
        and problem.choices
        and problem.choices.kind == SUBSET
        and config.algo != "regret"
    )
    steps = 1 if short else max(1, episodes.board.choice.shape[1])
    groups = GROUPS if scenario.ranges or config.mix else 1
    states = {
        "validation_count": settings["validation_count"] // groups,
        "batch_size": settings.get("batch_size", 0) * (config.algo in SB3_ALGORITHMS),
        "buffer_size": settings.get("buffer_size", 0),
        "envs x n_steps": settings.get("envs", 0) * settings.get("n_steps", 0),
        "instances x steps of an episode": settings.get("instances", 0) // groups * steps,
        "instances x rollouts": settings.get("instances", 0)
        // groups
        * settings.get("rollouts", 0),
    }
    for name, count in states.items():
        with within(f"{config.algo} on {Instances(problem.name, data).describe()}"):
            at_most(f"{name} x values of an observation", count * values, _ROUND_VALUES)
