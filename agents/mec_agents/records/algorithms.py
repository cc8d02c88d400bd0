"""The learners, what each can play, and a run's settings for one, checked."""

import importlib.util
from collections.abc import Iterator, Mapping
from typing import Any

import mec_gym
from mec_agents.records import settings as any_problem
from mec_agents.records import team_settings
from mec_agents.records.settings import Takes, Value
from mec_gym.api.problem import Problem
from mec_gym.api.scoring import split_budget
from mec_gym.api.variants import FLAT
from mec_gym.core.episodes import episodes_class
from mec_gym.declared.model import DeclaredModel
from mec_gym.envs.actions import action_names
from mec_gym.envs.observations import OBSERVATIONS, usual_observation
from mec_gym.errors import InputError, unknown, within
from mec_gym.kernels.arrays import Data
from mec_gym.schema.fields import Field

LEARNERS = any_problem.LEARNERS | team_settings.LEARNERS
PARTS = any_problem.PARTS | team_settings.PARTS
ALGORITHMS = tuple(LEARNERS)
SB3_ALGORITHMS = tuple(name for name, takes in LEARNERS.items() if takes.sb3)
_TRAIN_ANY_NETWORK = ("reinforce", "imitation", "regret")
_CANDIDATE_SETTINGS = ("sharpness", "margin", "sized")
NETWORK_SETTINGS = ("width", "depth", *_CANDIDATE_SETTINGS)
VIEW_SETTINGS = ("hidden", *team_settings.ViewSettings.__annotations__)

OPTIONAL = ("observation", "action", "expert", "network")


def usual_action(problem: Problem[Data], takes: Takes) -> str:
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


def validation_count(problem: Problem[Data]) -> int:
    """The number of instances on which the usual algorithm validates."""
    return settings_for(usual_algorithm(problem.name), problem.name, {})["validation_count"]


def described() -> Iterator[tuple[str, str, list[tuple[str, Value, str]], dict[str, Value]]]:
    """For each distinct part: its names, what it is, the name, default and meaning of each of its
    settings, and the defaults of earlier parts that it changes."""
    names: dict[str, list[str]] = {}
    for name, part in PARTS.items():
        names.setdefault(repr(part), []).append(name)
    for alike in names.values():
        part = PARTS[alike[0]]
        own, defaults = part.settings(), part.defaults()
        rows = [(name, defaults[name], setting.meaning) for name, setting in own.items()]
        changed = {k: v for k, v in defaults.items() if k not in own}
        yield ", ".join(alike), part.about, rows, changed


def check_installed(algo: str) -> None:
    """Refuse a learner whose library is missing."""
    if LEARNERS[algo].torchrl and importlib.util.find_spec("torchrl") is None:
        raise InputError(f"{algo} needs TorchRL: install mec-gym with its 'marl' extra")


def renamed(changes: Mapping[str, object]) -> dict[str, object]:
    """The same settings under today's names."""
    for old, new in team_settings.RENAMED.items():
        if old in changes and new in changes:
            raise InputError(f"{old} is the earlier name of {new}; give only one")
    return {team_settings.RENAMED.get(name, name): value for name, value in changes.items()}


def _parts_over_time(algo: str, problem: str, changes: Mapping[str, object]) -> list[str]:
    if f"{algo}-over-time" not in PARTS:
        able = (name for name in ALGORITHMS if f"{name}-over-time" in PARTS)
        raise InputError(f"{problem} is trained by one of {', '.join(able)}")
    if "network" in changes and algo != "imitation":
        raise InputError(f"network: on {problem}, a model over time, yours is trained by imitation")
    if algo == "imitation":
        return ["common", "imitation-over-time"]
    if algo == "droo":
        return ["common", algo, "droo-over-time"]
    shared = algo == "ppo" and changes.get("policy", "shared") == "shared"
    return ["common", "sb3", algo, "over-time", f"{algo}-over-time"] + ["ppo-shared"] * shared


def settings_for(
    algo: str, problem: str, changes: Mapping[str, object], found: Mapping[str, Value] = {}
) -> dict[str, Any]:
    """An algorithm's settings for a problem. Over its defaults lie those `found` by trying the
    model, then the problem's own, and then the checked changes."""
    if algo not in ALGORITHMS:
        raise unknown("algorithm", algo, ALGORITHMS)
    takes, model, changes = LEARNERS[algo], mec_gym.get_problem(problem), renamed(changes)
    names = ["common", "sb3", algo] if takes.sb3 else ["common", algo]
    if declared := isinstance(model, DeclaredModel):
        takes, names = takes._replace(network=False), _parts_over_time(algo, problem, changes)
    elif algo in team_settings.LEARNERS:
        raise InputError(
            f"{algo} trains the agents of a declared model, and {problem} is none; use one of "
            + ", ".join(any_problem.LEARNERS)
        )
    if usual_observation(model) == "raw" and changes.get("policy") != "candidate":
        changes = {"observation": "raw", **changes}
    raw = changes.get("observation", takes.observations[0]) == "raw"
    if changes.get("policy") == "axes" or (raw and takes.network):
        names.insert(1, "axes")
    elif changes.get("policy") == "candidate" or takes.network:
        names.insert(1, "network")
    for name in model.training_settings.keys() - PARTS.keys():
        raise InputError(f"training_settings: {unknown('part', name, PARTS)}")
    own = [renamed(model.training_settings.get(name, {})) for name in names]
    if model.origin.variant is not None and not model.sequential:
        for table in own:  # its reward comes at the end, which a short view would not reach
            table.pop("gamma", None)
    settings = {k: v for name in names for k, v in PARTS[name].defaults().items()} | dict(found)
    ranges = {k: v.range for name in names for k, v in PARTS[name].settings().items() if v.range}
    ranges["observation"] = Field(choices=OBSERVATIONS)
    ranges["action"] = Field(choices=tuple(dict.fromkeys(("discrete", *action_names(model)))))
    with within("training_settings"):
        for table in own:
            settings |= _checked(algo, model, settings, ranges, table)
    if "axes" in names:
        settings = {k: v for k, v in settings.items() if k not in _CANDIDATE_SETTINGS}
    if "network" in changes:
        if algo not in _TRAIN_ANY_NETWORK:
            able = ", ".join(_TRAIN_ANY_NETWORK)
            raise InputError(f"network: {algo} has its own; yours is trained by one of {able}")
        ours = (*NETWORK_SETTINGS, *VIEW_SETTINGS, "ahead", "observation")
        settings = {k: v for k, v in settings.items() if k not in ours}
    settings |= _checked(algo, model, settings, ranges, changes)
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


def _checked(
    algo: str,
    problem: Problem[Data],
    settings: Mapping[str, Value],
    ranges: Mapping[str, Field],
    changes: Mapping[str, Any],
) -> dict[str, Value]:
    """Changes to the settings, each read as its type and refused if it is out of range."""
    read: dict[str, Value] = {}
    for name, value in changes.items():
        if name not in (*settings, *OPTIONAL):
            raise unknown(f"{algo} setting", name, [*settings, *OPTIONAL])
        if name == "expert":
            problem.solver(split_budget(problem, value)[0])
        if name in ("expert", "externality", "network"):  # the learner checks the last two
            read[name] = str(value)
            continue
        whole = isinstance(settings.get(name), int)
        field = ranges.get(name, Field(low=1, high=10**12, whole=True) if whole else Field())
        with within(name):
            number = field.read(value)
        read[name] = field.choices[int(number)] if field.choices else number
    return read


def _check_declared(algo: str, problem: Problem[Data], settings: Mapping[str, Any]) -> None:
    """Refuse settings that would have no effect, or that the learner cannot follow."""
    policy, sb3 = settings.get("policy"), LEARNERS[algo].sb3
    on_policy, mlp = sb3 in ("ppo", "a2c"), policy == "mlp"
    rules = {
        f"observation: {problem.name} has only 'raw'": settings.get("observation", "raw") != "raw",
        "policy: give mlp, or for ppo and a2c also shared": policy not in (None, "mlp")
        and (policy != "shared" or not on_policy),
        "critic: only policy=shared can show its critic more than its actor": mlp
        and settings["critic"] != "own",
        "actor: commnet is only for policy=shared": mlp and settings["actor"] == "commnet",
        "baseline_episodes: only ppo and a2c use them": settings.get("baseline_episodes", 1) > 1
        and not on_policy,
        **{
            f"{name}: it is only for policy=shared": mlp and settings[name]
            for name in (
                "matrix_rate",
                "angles",
                "first_angle",
                "fourier_features",
                "cloning_share",
            )
        },
        f"warm_up: {algo} plays whole episodes": mlp and not sb3 and settings["warm_up"],
        f"team: {algo} always learns from the team's reward": algo in ("vdn", "qmix")
        and settings["team"],
        f"action: give one of {', '.join(problem.actions)}; a learner adapts it": settings.get(
            "action", ""
        ).startswith(FLAT),
        "action: droo plays only 'discrete'": algo == "droo" and settings["action"] != "discrete",
        "expert: only cloning and the gap reward use one": "expert" in settings
        and algo != "imitation"
        and not settings.get("cloning_share")
        and settings.get("reward") != "gap",
    }
    for message in (message for message, broken in rules.items() if broken):
        raise InputError(message)


def _check_form(algo: str, problem: Problem[Data], settings: Mapping[str, Any]) -> None:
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
        if action != (only := PARTS[algo].changes.get("action", action)):
            raise InputError(f"action: {algo} plays only '{only}'")
    if "expert" in settings and not takes.expert and settings.get("reward") != "gap":
        followers = ", ".join(name for name, other in LEARNERS.items() if other.expert)
        raise InputError(f"expert: only {followers} and the gap reward use one")
