"""The papers' numerical figures, redrawn."""

import contextlib
import importlib
from collections.abc import Mapping
from pathlib import Path

import mec_gym
from mec_experiments.figures.sampling import EXTERNAL, ExternalPolicies
from mec_experiments.reports.canvas import plot_of
from mec_experiments.tables.table import Table
from mec_gym.errors import InputError, notice, unknown
from mec_gym.files.atomic import write_file
from mec_gym.files.outputs import OutputFolder
from mec_gym.views.progress import progress_bar

PAPERS = {
    "kobayashi": "Kobayashi and Adachi, 2019",
    "guo": "Guo, Song, Cui, Liu and Ji, 2017",
    "liang": "Liang, Liu, Lok and Huang, 2019",
    "tran": "Tran and Pompili, 2017",
    "xing": "Xing, Liu, Xu and Nallanathan, 2018",
}


def reproduce(
    paper: str | None,
    trials: int,
    out: Path,
    overwrite: bool,
    policies: Mapping[str, object] | None = None,
    trust: bool = False,
) -> list[Table]:
    """Write each figure into a folder for its paper. Returns the stated numbers beside ours.

    `policies` are as in `compare`. Each gets a line wherever it can play the instances.
    """
    externals = ExternalPolicies()
    if policies:
        from mec_experiments.evaluation.selection import load_players  # loads torch

        externals.players = load_players(policies, trust)
        solvers = {
            name for p in mec_gym.list_problems() for name in mec_gym.get_problem(p).algorithms
        }
        for name in externals.players.keys() & {*solvers, "random"}:
            raise InputError(f"two lines would be named '{name}'; rename the policy")
    token = EXTERNAL.set(externals)
    try:
        tables = _redraw(paper, trials, out, overwrite)
    finally:
        EXTERNAL.reset(token)
    for place, reason in externals.failures.items():
        notice(f"No point for {place}: {reason[:200]}")
    for name in externals.players.keys() - externals.played:
        raise InputError(f"'{name}' could play none of the figures, which were written without it")
    return tables


def _redraw(paper: str | None, trials: int, out: Path, overwrite: bool) -> list[Table]:
    names = list(PAPERS) if paper is None else [paper.lower().split("-")[0]]  # "guo-2017" will do
    if names[0] not in PAPERS:
        raise unknown("paper", paper, PAPERS)
    figures = {name: importlib.import_module(f"{__name__}.{name}").FIGURES for name in names}
    tables, done = [], 0
    with contextlib.ExitStack() as held:
        outputs = {n: held.enter_context(OutputFolder(out / n, overwrite)) for n in names}
        bar = held.enter_context(progress_bar("reproduce", sum(map(len, figures.values()))))
        for name, output in outputs.items():
            rows = []
            with output.replacement("figures") as folder:
                for build in figures[name]:
                    title = build.__name__.replace("_", " ")
                    bar(done, f"{name} {title}")
                    figure = build(trials)
                    plot_of(figure).save(folder / build.__name__)
                    rows += [
                        [f"{title.capitalize()}: {claim.statement}", claim.paper, claim.ours]
                        for claim in figure.claims
                    ]
                    done += 1
                tables.append(Table(PAPERS[name], ["statement", "paper", "ours"], rows))
                write_file(folder / "claims.md", tables[-1].markdown())
        bar(done, "")
    return tables
