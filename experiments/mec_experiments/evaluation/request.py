"""Refusing a bad scenario or count at once, before the seconds that loading torch takes."""

import contextlib
import io
import warnings
from collections.abc import Mapping
from typing import Any

import mec_gym
from mec_gym.schema.arguments import read_count
from mec_gym.schema.limits import at_most

MOST_INSTANCES = 1_000_000


def check_request(
    problem: str, scenario: Any, overrides: Mapping[str, Any], count: int | None = None
) -> None:
    """Raise what the run would raise. Its notices and warnings are left for the run to give."""
    if count is not None:
        at_most("count", read_count(count), MOST_INSTANCES)
    task = mec_gym.get_problem(problem)
    with contextlib.redirect_stderr(io.StringIO()), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        task.generate(1, task.scenario(scenario, **overrides))
