"""Refusing a bad scenario or count at once, before the seconds that loading torch takes."""

import contextlib
import io
import warnings
from collections.abc import Iterator, Mapping

import mec_gym
from mec_gym.core.scenario import ScenarioSource
from mec_gym.schema.arguments import read_count
from mec_gym.schema.limits import at_most

MOST_INSTANCES = 1_000_000
MOST_POINTS = 1_000


@contextlib.contextmanager
def quietly() -> Iterator[None]:
    """Drop notices and warnings, which the run itself will give."""
    with contextlib.redirect_stderr(io.StringIO()), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        yield


def check_request(
    problem: str,
    scenario: ScenarioSource,
    overrides: Mapping[str, object],
    count: int | None = None,
) -> None:
    """Raise what the run would raise."""
    if count is not None:
        at_most("count", read_count(count), MOST_INSTANCES)
    model = mec_gym.get_problem(problem)
    with quietly():
        model.generate(1, model.scenario(scenario, **overrides))


def as_number(text: str) -> int | float | str:
    """A plain number as one, and any other text as it is."""
    for kind in (int, float):
        with contextlib.suppress(ValueError):
            return kind(text)
    return text
