"""The part of a report that shows where policies lose."""

import functools

import numpy as np

from mec_experiments.evaluation.regrets import Regrets, oracle_for, regrets_of
from mec_experiments.evaluation.results import Results
from mec_experiments.reports.style import (
    Plot,
    Plots,
    add_legend,
    line_style,
    mark_hollow,
    paper_figure,
    styled,
    tidy,
)
from mec_experiments.tables.legend import Legend
from mec_experiments.tables.table import Table, percent
from mec_gym.views.drawing import whole_ticks
from mec_gym.views.lettering import as_label

_POLICIES, _COSTLIEST, _POINTS = 4, 5, 60


class Losses:
    """The regrets of the user's policies. They are worked out when they are first asked for."""

    def __init__(self, results: Results, legend: Legend) -> None:
        self._results, self._legend = results, legend
        rows = [r for r in legend.rows(results) if r.kind == "policy" and ", best of" not in r.name]
        judged = [(row, oracle) for row in rows if (oracle := oracle_for(results, row))]
        self._judged = judged[:_POLICIES]

    @functools.cached_property
    def by_name(self) -> dict[str, Regrets]:
        """The regrets of each row of the comparison."""
        return {row.name: regrets_of(self._results, row, oracle) for row, oracle in self._judged}

    def plots(self) -> Plots:
        """The mean regret by step, if there is an oracle."""
        return {"regret_by_step": self._by_step} if self._judged else {}

    def _method(self) -> str:
        first = next(iter(self.by_name.values()))
        oracle = self._legend.called(first.oracle, proven=False)
        return f"{len(first.by_step)} instances, first seed. Oracle: {oracle}"

    @styled
    def _by_step(self) -> Plot:
        figure, handles, marks = paper_figure(2.2), [], []
        lines: list[tuple[object, ...]] = []
        axes = figure.add_subplot()
        for name, (_, regrets, _) in self.by_name.items():
            lost, place = np.isinf(regrets).mean(axis=0), self._legend.order.index(name)
            means = 100 * np.where(np.isinf(regrets), 0, regrets).mean(axis=0)
            steps = np.arange(1, len(means) + 1)
            lines += zip([name] * len(steps), steps, means, lost, strict=True)
            width = -(-len(steps) // _POINTS)  # a long episode's steps are drawn in groups
            groups = np.arange(len(steps)) // width
            x, y = (np.bincount(groups, v) / np.bincount(groups) for v in (steps, means))
            label = as_label(self._legend.name(self._results.row(name)))
            style = line_style(place, markevery=max(1, len(x) // 15))
            handles += axes.plot(x, y, **style, label=label)
            if (doomed := np.bincount(groups, lost) > 0).any():
                meaning = "Leaves out steps that lose feasibility"
                marks = [mark_hollow(axes, x[doomed], y[doomed], place, meaning)]
        unit = "slots" if self._results.task.sequential else "steps"
        axes.set(xlabel=f"Place in the episode ({unit})", ylabel="Mean regret (%)")
        whole_ticks(axes.xaxis)
        tidy(axes)
        add_legend(figure, handles + marks, self._method())
        columns = ["name", "step", "mean_regret_percent", "infeasible"]
        return Plot("Where the policies lose", figure, columns, lines)

    def tables(self) -> list[Table]:
        """The costliest decisions."""
        cells = [
            [name, str(own.instance), str(own.step), own.taken, own.advised]
            + ["infeasible" if np.isinf(own.regret) else percent(own.regret)]
            for name, regrets in self.by_name.items()
            for own in regrets.decisions[:_COSTLIEST]
        ]
        if not cells:
            return []
        columns = ["name", "instance", "step", "its action", "the oracle's", "regret"]
        note = (
            "A regret is how much an action worsens the best result that is still within reach, as "
            f"a share of the instance's best. {self._method()}."
        )
        return [Table("The costliest decisions", columns, cells, [note])]
