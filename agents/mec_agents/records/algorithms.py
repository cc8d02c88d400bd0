"""The list of all learners, and of the parts that their settings come in."""

import importlib.util
from collections.abc import Iterator, Mapping

from mec_agents.records import settings as any_problem
from mec_agents.records import team_settings
from mec_agents.records.settings import Value
from mec_gym.errors import InputError

LEARNERS = any_problem.LEARNERS | team_settings.LEARNERS
PARTS = any_problem.PARTS | team_settings.PARTS
ALGORITHMS = tuple(LEARNERS)
SB3_ALGORITHMS = tuple(name for name, takes in LEARNERS.items() if takes.sb3)
CANDIDATE_SETTINGS = ("sharpness", "margin", "sized")
NETWORK_SETTINGS = ("width", "depth", *CANDIDATE_SETTINGS)
VIEW_SETTINGS = ("hidden", *team_settings.ViewSettings.__annotations__)

OPTIONAL = ("observation", "action", "expert", "network")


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
