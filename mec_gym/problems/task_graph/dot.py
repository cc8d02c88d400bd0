"""A first reading of DOT text, for what Graphviz would misread in silence or take long over."""

import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass, field

from mec_gym.errors import InputError, brief
from mec_gym.schema.limits import AXES, NESTING, at_most

EDGES = 200_000
_ATTRIBUTES = 100
_SUBGRAPHS = 20_000
_KEYWORDS = ("strict", "graph", "digraph", "node", "edge", "subgraph")
_QUOTED = r'"(?:[^"\\]|\\.)*+"'
_NAME = r"[A-Za-z_\x80-\U0010ffff][\w\x80-\U0010ffff]*+"
_NUMERAL = r"-?(?:\.[0-9]++|[0-9]++(?:\.[0-9]*+)?)"
_COMMENT = r"(?://|#)[^\n]*+|/\*(?:[^*]|\*(?!/))*+(?:\*/)?"
_NOT_SYNTAX = re.compile(f"{_QUOTED}|{_COMMENT}", re.DOTALL)
_TOKEN = re.compile(
    rf"\s*+(?:(?P<comment>{_COMMENT})|(?P<id>{_QUOTED}|{_NAME}|{_NUMERAL})|(?P<mark>->|--|\S))",
    re.DOTALL | re.ASCII,
)
_ANGLE = re.compile("[<>]")
_CHARSET = re.compile(rf'(?<![\w"])("?)charset\1\s*+=\s*+(?:{_QUOTED}|[\w-]++)')


@dataclass
class _Scope:
    """The graph or a subgraph: its tasks, and the two ends of the edge that is being read."""

    tasks: set[str]
    tails: int = 0
    heads: int = 0


@dataclass
class _Outline:
    """Counts what a text would expand to, token by token."""

    scopes: list[_Scope] = field(default_factory=list)
    named: dict[str, set[str]] = field(default_factory=dict)
    attributes: set[str] = field(default_factory=set)
    edges: int = 0
    subgraphs: int = 0
    closed: bool = False
    reopened: bool = False

    def operand(self, tasks: int, goes_on: bool) -> None:
        """Some tasks stand here. Unless they go on with a list or an edge, a statement begins."""
        scope = self.scopes[-1]
        if not goes_on:
            scope.tails = scope.heads = 0
        scope.heads += tasks
        self.edges += scope.tails * tasks
        at_most("the number of edges", self.edges, EDGES)

    def task(self, name: str, goes_on: bool) -> None:
        if not name:
            raise InputError('a task is named ""; give it a name')
        for scope in self.scopes:
            scope.tasks.add(name)
        at_most("the number of tasks", len(self.scopes[0].tasks), AXES["tasks"])
        self.operand(1, goes_on)

    def open(self, name: str | None, goes_on: bool) -> None:
        if self.scopes:
            self.operand(0, goes_on)
        self.subgraphs += 1
        self.reopened |= name in self.named
        at_most("the number of subgraphs", self.subgraphs, _SUBGRAPHS)
        at_most("the depth of the subgraphs", len(self.scopes), NESTING)
        self.scopes.append(_Scope(set() if name is None else self.named.setdefault(name, set())))

    def close(self) -> None:
        tasks = self.scopes.pop().tasks
        self.closed = not self.scopes
        if self.scopes:
            self.operand(len(tasks), True)


def _tokens(text: str) -> Iterator[tuple[str, str]]:
    """Each token's kind, which is "id", a keyword or a mark, and its text without quotes."""
    start, bare, bare_end = 0, "", -1
    while found := _TOKEN.match(text, start):
        start, kind = found.end(), found.lastgroup
        word = found[kind or 0]
        if word == "<":  # an HTML label, up to the bracket that matches
            depth = 1
            while depth and (angle := _ANGLE.search(text, start)):
                start, depth = angle.end(), depth + (1 if angle[0] == "<" else -1)
            yield "id", text[found.end() : start - 1]
        elif kind == "mark":
            yield word, word
        elif kind == "id" and word[0] == '"':
            yield "id", word[1:-1]
        elif kind == "id":
            if found.start(kind) == bare_end:
                line = text.count("\n", 0, start) + 1
                raise InputError(
                    f"line {line}: DOT reads {brief(bare + word)} as two names; put it in "
                    "double quotes"
                )
            yield word.lower() if word.lower() in _KEYWORDS else "id", word
            bare, bare_end = word, start


def _scan(text: str, outline: _Outline) -> _Outline:
    in_list, before = False, ""
    subgraph: tuple[str | None, bool] | None = None  # its name, and whether it is an edge's end
    for (kind, word), (after, _) in itertools.pairwise(itertools.chain(_tokens(text), [("", "")])):
        goes_on = before in ("->", "--", ",")
        if outline.closed and kind in ("strict", "graph", "digraph"):
            raise InputError("it holds several graphs; give each a file of its own")
        if outline.closed and kind != ";":
            raise InputError(
                f"{brief(word)} follows the brace that closes the graph; is there a }} too many?"
            )
        if kind == "id" and after == "=":
            outline.attributes.add(word)
            at_most("the number of distinct attributes", len(outline.attributes), _ATTRIBUTES)
        elif kind in ("[", "]") or in_list:
            in_list = kind != "]"
        elif kind == "subgraph":
            subgraph = None, goes_on
        elif kind == "{":
            outline.open(*(subgraph or (None, goes_on)))
            subgraph = None
        elif not outline.scopes:
            pass
        elif kind == "}":
            outline.close()
        elif kind in ("->", "--"):
            scope = outline.scopes[-1]
            scope.tails, scope.heads = scope.heads, 0
        elif kind == "id" and subgraph is not None:
            subgraph = word, subgraph[1]
        elif kind == "id" and before not in ("=", ":", "+"):
            outline.task(word, goes_on)
        before = kind
    return outline


def checked(text: str) -> str:
    """The text as Graphviz may be given it: one whole graph of a bounded size, in UTF-8."""
    syntax = _NOT_SYNTAX.sub("", text) if text.count("->") > EDGES else ""
    at_most("the number of edges", syntax.count("->"), EDGES)  # far quicker than the count below
    outline = _scan(text, _Outline())
    if outline.reopened:  # an edge also reaches the tasks that its subgraph gains later
        _scan(text, _Outline(named=outline.named))
    return _CHARSET.sub('charset="UTF-8"', text)  # it is decoded already
