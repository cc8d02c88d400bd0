"""The one reader of JSON, TOML and YAML files."""

import json
import re
import tomllib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from mec_gym.errors import InputError, brief, unknown, within
from mec_gym.files.text import BACKSLASH, read_text
from mec_gym.schema.limits import (
    DOCUMENT_BYTES,
    DOCUMENT_VALUES,
    NESTING,
    SETTINGS_FILE_BYTES,
    at_most,
)

SUFFIXES = (".json", ".toml", ".yaml", ".yml")
_TOO_DEEP = f"the nesting is past the limit of {NESTING} levels"
_TOML_TOKEN = re.compile(  # strings and comments, whose dots do not count, and the punctuation
    r'"""(?:\\.|[^\\])*?(?:"{3,5}|\\?\Z)|"(?:\\.|[^"\\\n])*"?'
    r"|'''.*?(?:'{3,5}|\Z)|'[^'\n]*'?|#[^\n]*|[.=,\[\]{}\n]",
    re.DOTALL,
)
_JSON_STRING = r'("(?:\\.|[^"\\])*+"?)'
_JSON_COMMENT = re.compile(_JSON_STRING + r"|(?://|#)[^\n]*|/\*.*?(?:\*/|\Z)", re.DOTALL)
_JSON_LAST_COMMA = re.compile(_JSON_STRING + r"|,(?=\s*[\]}])", re.DOTALL)


def read_document(path: Path, limit_bytes: int = DOCUMENT_BYTES) -> dict[str, Any]:
    """The mapping in a file, with tidy keys. Any suffix but TOML's and YAML's means JSON."""
    suffix = path.suffix.lower()
    parse = {".toml": _parse_toml, ".yaml": _parse_yaml, ".yml": _parse_yaml}.get(suffix)
    with within(path):
        text = read_text(path, SETTINGS_FILE_BYTES if parse else limit_bytes)
        try:
            document = (parse or _parse_json)(text)
        except RecursionError:
            raise InputError(_TOO_DEEP) from None
        except InputError:
            raise
        except ValueError as error:
            kind = suffix[1:].upper() if parse else "JSON"
            cause = " ".join(str(error).split())[:300]
            escaped = "\\" in text and re.search(r"escape|hex|Unicode|\\", cause, re.IGNORECASE)
            advice = f". {BACKSLASH}" if escaped else ""
            raise InputError(f"not valid {kind}: {cause}{advice}") from None
        if not isinstance(document, dict) or not document:
            raise InputError("the file must hold names with values, such as format = 1")
        _check_size(document, SETTINGS_FILE_BYTES if parse else DOCUMENT_VALUES)
        return tidy_keys(document)


def tidy_keys(mapping: Mapping[Any, Any]) -> dict[str, Any]:
    """The mapping with keys in lower case, and `_` for spaces and hyphens."""
    return _unique((re.sub(r"[\s-]+", "_", str(k).strip().lower()), v) for k, v in mapping.items())


def tidy_name(value: object) -> object:
    """A name from a file, in lower case and without spaces round it."""
    return value.strip().lower() if isinstance(value, str) else value


def check_keys(document: Mapping[str, object], known: Iterable[str], needed: Iterable[str]) -> None:
    """Refuse an unknown or a missing field."""
    names = list(known)
    for key in document:
        if key not in names:
            raise unknown("field", key, names)
    for key in needed:
        if key not in document:
            raise InputError(f"the field '{key}' is missing; add it")


def check_format(found: object, current: int) -> None:
    """Refuse a format version that this release does not know."""
    known = range(1, current + 1)
    if isinstance(found, bool) or found not in (*known, *map(str, known)):
        raise InputError(
            f"format: {brief(found)} is not known; this release reads up to format {current}, "
            "and a higher number needs a newer mec-gym"
        )


def check_values(text: str) -> None:
    """Refuse JSON that holds too many values, without parsing it."""
    containers = text.count("[") + text.count("{")
    at_most("the number of values", text.count(",") + containers, DOCUMENT_VALUES)


def _unique(pairs: Iterable[tuple[object, object]]) -> dict[Any, Any]:
    mapping = {}
    for key, value in pairs:
        if key in mapping:
            raise InputError(f"{brief(key)} is given twice; keep one")
        mapping[key] = value
    return mapping


def _parse_json(text: str) -> object:
    check_values(text)
    try:
        return json.loads(text, object_pairs_hook=_unique)
    except json.JSONDecodeError as error:
        if (
            not text.startswith(("/", "#"), error.pos)
            and "trailing" not in error.msg
            and not text.startswith(("]", "}"), error.pos)
        ):
            raise
    # Blanks take the place of comments and last commas, so that an error keeps its line and column.
    for pattern in (_JSON_COMMENT, _JSON_LAST_COMMA):
        text = pattern.sub(lambda found: found[1] or re.sub(r"[^\n]", " ", found[0]), text)
    return json.loads(text, object_pairs_hook=_unique)


def _parse_toml(text: str) -> object:
    # The parser takes quadratic time and memory on one long dotted key.
    parts = 0
    for token in _TOML_TOKEN.findall(text):
        parts = parts + 1 if token == "." else 0 if token in tuple("=,[]{}\n") else parts
        if parts > NESTING:
            raise InputError(_TOO_DEEP)
    return tomllib.loads(text)


def _parse_yaml(text: str) -> Any:
    import yaml

    class TextLoader(yaml.BaseLoader):
        """Leaves every scalar as text, since YAML 1.1 would read 010 as 8 and 1:30 as 90."""

        def construct_mapping(self, node: object, deep: bool = False) -> Any:
            pairs = self.construct_pairs(node, deep)
            if not all(isinstance(key, str) for key, _ in pairs):
                raise InputError("a key must be plain text")
            return _unique(pairs)

        def construct_scalar(self, node: Any) -> Any:
            blank = node.style is None and node.value in ("", "~", "null")
            return None if blank else node.value

    try:
        depth = 0
        for event in yaml.parse(text, TextLoader):
            depth += isinstance(event, yaml.CollectionStartEvent)
            depth -= isinstance(event, yaml.CollectionEndEvent)
            if depth > NESTING:
                raise InputError(_TOO_DEEP)
        return yaml.load(text, TextLoader)
    except yaml.YAMLError as error:
        raise ValueError(str(error)) from None


def _check_size(document: Any, limit: int) -> None:
    """Count values level by level. An alias counts each time it is used."""
    level, total = [document], 0
    for _ in range(NESTING):
        total += sum(map(len, level))
        at_most("the number of values, with aliases expanded,", total, limit)
        members = (item.values() if isinstance(item, dict) else item for item in level)
        nested = (values for values in members if {dict, list} & set(map(type, values)))
        level = [value for values in nested for value in values if isinstance(value, dict | list)]
        if not level:
            return
    raise InputError(_TOO_DEEP)
