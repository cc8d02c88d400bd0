"""Writing a template out as a user's model."""

import importlib.util
import keyword
import re
from pathlib import Path

import mec_gym
from mec_experiments.starters import TEMPLATES
from mec_gym.errors import InputError, brief, unknown


def source_of(template: str, name: str) -> str:
    """A template's code, for a model of this name."""
    if template not in TEMPLATES:
        raise unknown("template", template, TEMPLATES)
    path = Path(__file__).parent / "templates" / f"{template.replace('-', '_')}.py"
    title = name.title().replace("_", "")
    source = path.read_text("utf-8").replace('"template"', f'"{name}"')
    return source.replace("my/Template-v0", f"my/{title}-v0")


def write_model(template: str, name: str) -> Path:
    """Write NAME.py into the current folder. No file is overwritten."""
    if not re.fullmatch("[a-z][a-z0-9_]{0,29}", name) or keyword.iskeyword(name):
        raise InputError(
            f"{brief(name)} cannot name a module; use up to 30 small letters, digits and _, with a "
            "letter first and without .py, as in my_model"
        )
    source, path = source_of(template, name), Path(f"{name}.py")
    if path.exists() or Path(name, "__init__.py").exists():
        raise InputError(f"{path if path.exists() else name} exists already; choose another name")
    if name in mec_gym.list_problems():
        raise InputError(f"there is a problem named '{name}' already; choose another name")
    if (found := importlib.util.find_spec(name)) is not None and found.origin is not None:
        raise InputError(f"Python has a module named '{name}' already; choose another name")
    file = path.open("x", encoding="utf-8")
    try:
        with file:
            file.write(source)
    except BaseException:
        path.unlink()
        raise
    return path
