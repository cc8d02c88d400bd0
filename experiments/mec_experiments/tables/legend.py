"""What a paper's figures and tables call the rows, and their order."""

import re
from collections.abc import Mapping, Sequence

from mec_experiments.tables.rows import Row
from mec_experiments.tables.scores import Scores
from mec_gym.core.solver import BOUND
from mec_gym.errors import InputError, brief, unknown

# The words in solvers' names that a paper spells in its own way.
_SPELLINGS = {
    "hjtora": "hJTORA",
    "lodco": "LODCO",
    "anneal": "annealing",
    **{word: word.upper() for word in ("dp", "lp", "heft", "dora", "gojra", "iojra", "droo")},
    **{word: word.capitalize() for word in ("johnson", "dinkelbach", "lyapunov")},
}


class Legend:
    """Unless the user says otherwise, their policies come first, under the names that they gave.

    Args:
        points: The comparisons whose rows are shown.
        names: By row, what to call it.
        order: The rows to show, in order.
    """

    def __init__(
        self,
        points: Sequence[Scores],
        names: Mapping[str, str] | None = None,
        order: Sequence[str] | None = None,
    ) -> None:
        rows = [row for results in points for row in results.rows]
        known = list({row.name: None for row in sorted(rows, key=lambda r: r.kind != "policy")})
        if not isinstance(names, Mapping | None) or isinstance(order, str):
            raise InputError("give `names` as a mapping by row, and `order` as a list of rows")
        self._names, self.order = dict(names or {}), list(known if order is None else order)
        self.is_chosen = order is not None
        for name in (name for name in (*self._names, *self.order) if name not in known):
            raise unknown("row", name, known)
        if not self.order or len(set(self.order)) < len(self.order):
            raise InputError(f"order: name each row that is shown once, and not {brief(order)}")
        if not all(isinstance(text, str) for text in self._names.values()):
            raise InputError("names: each must be a text")
        self._unproven = {row.name for row in rows if not row.ran.get("proven")}
        self._kinds = {row.name: row.kind for row in rows}
        self._maximise, self._over_time = points[0].task.maximise, points[0].task.sequential

    def rows(self, results: Scores) -> list[Row]:
        """The rows of a comparison that are shown, in order."""
        by_name = {row.name: row for row in results.rows}
        return [by_name[name] for name in self.order if name in by_name]

    def name(self, row: Row) -> str:
        """What a row is called."""
        name, comma, decoding = row.name.partition(", best of")
        if row.name in self._names:
            return self._names[row.name]
        if "owner" in row.ran:
            return f"{self.called(row.ran['owner'])}, untrained{comma}{decoding}"
        return self.called(name) + comma + decoding

    def called(self, name: str, proven: bool | None = None) -> str:
        """What the row of this name is called. It also serves a solver that has no row."""
        if name in self._names:
            return self._names[name]
        if self._kinds.get(name) == "policy":
            return name
        solver, _, budget = name.partition("@")
        if name in ("best", "exact") and (name not in self._unproven if proven is None else proven):
            both = name == "best" and "exact" in self._kinds
            return "Best search" if both else "Optimum"
        if name == BOUND:
            return "Upper bound" if self._maximise else "Lower bound"
        if solver == "best":
            solver = "best planner" if self._over_time else "best search"
        words = [_SPELLINGS.get(word, word) for word in re.split("[-_]", solver)]
        if words[0] not in _SPELLINGS.values() or words[0].islower():
            words[0] = words[0][:1].upper() + words[0][1:]
        return " ".join(words) + (f", {budget} of its budget" if budget else "")
