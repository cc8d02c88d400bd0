"""Importing a user's own code by name."""

import importlib
import sys
from typing import Any

from mec_gym.errors import InputError


def import_named(module: str, name: str = "") -> Any:
    """A module, which may lie in the working folder, or something in it."""
    if "" not in sys.path:
        sys.path.append("")  # last, so that the user's folders never hide a package
    try:
        found = importlib.import_module(module)
        for part in filter(None, name.split(".")):
            found = getattr(found, part)
    except (ImportError, AttributeError) as error:
        raise InputError(str(error)) from None
    return found
