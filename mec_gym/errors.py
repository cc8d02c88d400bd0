"""The error, the warning and the notice about input, and helpers that word them."""

import difflib
import reprlib
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager


class InputError(ValueError):
    """A file, argument or value is wrong. The message names it and says how to mend it."""


def brief(value: object) -> str:
    """A value as it is quoted in a message, cut short if it is long."""
    shortener = reprlib.Repr()
    shortener.maxstring = 60
    return shortener.repr(value)


def nearest(name: object, known: Iterable[str], cutoff: float = 0.6) -> str | None:
    """The known name that `name` most resembles, if any does."""
    matches = difflib.get_close_matches(str(name)[:100].lower(), list(known), 1, cutoff)
    return matches[0] if matches else None


def unknown(kind: str, name: object, known: Iterable[str]) -> InputError:
    """The error for a name that is not among `known`."""
    names = list(known)
    guess = nearest(name, names)
    hint = f"did you mean '{guess}'? " if guess else ""
    return InputError(f"unknown {kind} {brief(name)}; {hint}choose from: {', '.join(names)}")


@contextmanager
def within(place: object) -> Iterator[None]:
    """Put `place` (a file, a field) in front of any input error raised inside."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


class InputWarning(UserWarning):
    """Input is legal, but probably not what was meant."""


def warn(message: str) -> None:
    """Warn about doubtful input, once for each message."""
    warnings.warn(message, InputWarning, stacklevel=1)


def notice(message: str) -> None:
    """Say on standard error what was chosen on the user's behalf."""
    print(" ".join(message.split()), file=sys.stderr, flush=True)


class ModelError(InputError, AssertionError):
    """A plug-in's own code breaks a rule. The message names the function and the field."""


class NoBoundError(ModelError):
    """A model does not keep what its `shared` claims, so a bound would be false."""
