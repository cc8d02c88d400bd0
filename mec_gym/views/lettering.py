"""Users' text in plots: never read as mathematics, and never drawn as empty boxes."""

import functools
from typing import Any

from mec_gym.errors import warn

_LONGEST = 40
_UNITS = {  # by the ending of a quantity's name
    **{"s": "s", "j": "J", "w": "W", "hz": "Hz", "m": "m", "db": "dB"},
    **{"bps": "bit/s", "bits": "bit", "mps": "m/s", "cycles": "cycles"},
}
_PREFIXES = {1e9: "G", 1e6: "M", 1e3: "k", 1.0: "", 1e-3: "m", 1e-6: "\u00b5", 1e-9: "n"}


@functools.cache
def _characters(path: str) -> frozenset[int]:
    from matplotlib.font_manager import get_font

    try:
        return frozenset(get_font(path).get_charmap())
    except (OSError, RuntimeError):
        return frozenset()


@functools.cache
def _family_with(character: str) -> str | None:
    """An installed font that has a character; one of Matplotlib's own if it can."""
    from matplotlib.font_manager import FontProperties, findfont, fontManager

    for family in ("STIXGeneral", "DejaVu Sans"):
        if ord(character) in _characters(findfont(FontProperties(family=[family]))):
            return family
    for font in sorted(fontManager.ttflist, key=lambda font: font.name):
        if (
            "Last" not in font.name
            and "Emoji" not in font.name
            and ord(character) in _characters(font.fname)
        ) and ord(character) in _characters(findfont(FontProperties(family=[font.name]))):
            return font.name
    return None


def as_label(text: str) -> str:
    """Text that Matplotlib draws as it is. A character that no installed font has is written as
    its code, such as <U+7B56>, with a warning."""
    text = " ".join(text.split())
    text = text if len(text) <= _LONGEST else f"...{text[3 - _LONGEST :]}"
    if not all(map(_family_with, text)):
        warn(
            f"no installed font has all the characters of '{text}', so plots show their codes; "
            "install one that does, such as Noto Sans CJK, and delete Matplotlib's font cache"
        )
        text = "".join(c if _family_with(c) else f"<U+{ord(c):04X}>" for c in text)
    return " " * text.startswith("_") + text.replace("$", r"\$")  # a leading _ hides a label


def sentence_case(text: str) -> str:
    """A text with a capital at its start, and otherwise as it is."""
    return text[:1].upper() + text[1:]


def quantity_label(name: str, unit: str | None = None) -> str:
    """A quantity's name in words, with its unit if it has one: "Upload (s)" for `upload_s`."""
    stem, _, ending = name.rpartition("_")
    known = bool(stem) and ending in _UNITS
    unit = unit or (_UNITS[ending] if known else "")
    words = as_label(sentence_case((stem if known else name).replace("_", " ")))
    return f"{words} ({as_label(unit)})" if unit else words


def prefix_for(size: float, unit: str) -> tuple[float, str]:
    """The factor and the prefixed unit in which values of about this size read best."""
    if unit not in ("s", "J", "W", "Hz", "m", "bit", "bit/s") or not size > 0:
        return 1.0, unit
    factor = next((factor for factor in _PREFIXES if size >= factor), min(_PREFIXES))
    if 0.1 <= size < 1 or (unit == "s" and size >= 1):
        factor = 1.0
    return factor, _PREFIXES[factor] + unit


def add_fallback_fonts(figure: Any) -> None:
    """Let every text of a figure fall back on the fonts that have its characters."""
    from matplotlib.text import Text

    texts = figure.findobj(Text)
    foreign = {c for text in texts for c in text.get_text() if not c.isascii()}
    families = sorted({family for family in map(_family_with, foreign) if family})
    for text in texts if families else ():
        text.set_fontfamily(list(dict.fromkeys([*text.get_fontfamily(), *families])))
