"""The one reader of XML. It expands no entity, and fetches nothing."""

from pathlib import Path
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from mec_gym.errors import InputError
from mec_gym.files.text import read_text
from mec_gym.schema.limits import FILE_BYTES, NESTING, PIECE_BYTES, at_most

_ELEMENTS = 500_000


def read_elements(path: Path) -> Element:
    """The root of a file. Its tags have no prefixes."""
    return parse_elements(read_text(path, FILE_BYTES))


def parse_elements(text: str) -> Element:
    """The root element of a file's text."""
    depth = 0
    at_most("the number of elements", text.count("<") - text.count("</"), _ELEMENTS)
    at_most("the length of an element", max(map(len, text.split("<", 2 * _ELEMENTS))), PIECE_BYTES)
    builder, parser = TreeBuilder(), expat.ParserCreate("utf-8")

    def refuse(*_: object) -> None:
        raise InputError("it has a DOCTYPE, which can define entities; remove it")

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal depth
        at_most("the depth of the elements", depth := depth + 1, NESTING)
        builder.start(tag.rpartition(":")[2], attributes)

    def end(tag: str) -> None:
        nonlocal depth
        depth -= 1
        builder.end(tag.rpartition(":")[2])

    parser.StartDoctypeDeclHandler, parser.CharacterDataHandler = refuse, builder.data
    parser.StartElementHandler, parser.EndElementHandler = start, end
    try:
        parser.Parse(text.lstrip().encode(), True)
    except expat.ExpatError as error:
        raise InputError(f"not valid XML: {error}") from None
    return builder.close()
