"""The names of users, by which tables are joined."""

import re
import unicodedata
from collections.abc import Iterable

from mec_gym.errors import brief, warn


def name_of(cell: str) -> str:
    """One form for all that look the same."""
    return " ".join(unicodedata.normalize("NFC", cell).split())


def key_of(name: str) -> str:
    """What two tables must agree on. A spreadsheet may have saved the number 007 as 7.0."""
    number = re.fullmatch(r"0*(\d+)(?:\.0*)?", name)
    return number[1] if number else name_of(name)


def doubt_spellings(names: Iterable[str]) -> None:
    """Warn of names that differ only in letter case, width, spaces or the form of a number."""
    seen: dict[str, str] = {}
    for name in names:
        key = key_of(unicodedata.normalize("NFKC", name)).casefold().replace(" ", "")
        if seen.setdefault(key, name) != name:
            warn(
                f"{brief(seen[key])} and {brief(name)} count as two users; spell them alike if not"
            )
            return
