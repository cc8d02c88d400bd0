"""Users' text in plots: never read as mathematics, and never drawn as empty boxes."""

import functools
from typing import Any

from mec_gym.errors import warn

_LONGEST = 40


@functools.cache
def _characters(path: str) -> frozenset[int]:
    from matplotlib.font_manager import get_font

    try:
        return frozenset(get_font(path).get_charmap())
    except (OSError, RuntimeError):
        return frozenset()


@functools.cache
def _family_with(character: str) -> str | None:
    """An installed font that has a character; the usual one if it can."""
    from matplotlib.font_manager import FontProperties, findfont, fontManager

    usual = FontProperties()
    if ord(character) in _characters(findfont(usual)):
        return usual.get_name()
    for font in sorted(fontManager.ttflist, key=lambda font: font.name):
        if (
            "Last" not in font.name
            and "Emoji" not in font.name
            and ord(character) in _characters(font.fname)
        ) and ord(character) in _characters(findfont(FontProperties([font.name]))):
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


def add_fallback_fonts(figure: Any) -> None:
    """Let every text of a figure fall back on the fonts that have its characters."""
    from matplotlib.text import Text

    texts = figure.findobj(Text)
    foreign = {c for text in texts for c in text.get_text() if not c.isascii()}
    families = sorted({family for family in map(_family_with, foreign) if family})
    for text in texts if families else ():
        text.set_fontfamily([*text.get_fontfamily(), *families])
