"""The papers' numerical figures, redrawn."""

import importlib
from pathlib import Path

from mec_experiments.figures.canvas import save
from mec_experiments.reports.tables import Table
from mec_gym.errors import unknown
from mec_gym.files.atomic import claim_folder, write_file
from mec_gym.views.progress import progress_bar

PAPERS = {
    "kobayashi": "Kobayashi and Adachi, 2019",
    "guo": "Guo, Song, Cui, Liu and Ji, 2017",
    "liang": "Liang, Liu, Lok and Huang, 2019",
    "tran": "Tran and Pompili, 2017",
    "xing": "Xing, Liu, Xu and Nallanathan, 2018",
}


def reproduce(paper: str | None, trials: int, out: Path, overwrite: bool) -> list[Table]:
    """Write each figure into a folder for its paper. Returns the stated numbers beside ours."""
    names = list(PAPERS) if paper is None else [paper.lower().split("-")[0]]  # "guo-2017" will do
    if names[0] not in PAPERS:
        raise unknown("paper", paper, PAPERS)
    folders = {name: claim_folder(out / name, overwrite) for name in names}
    figures = {name: importlib.import_module(f"{__name__}.{name}").FIGURES for name in names}
    tables, done = [], 0
    with progress_bar("reproduce", sum(map(len, figures.values()))) as bar:
        for name, folder in folders.items():
            rows = []
            for build in figures[name]:
                title = build.__name__.replace("_", " ")
                bar(done, f"{name} {title}")
                figure = build(trials)
                save(figure, folder / build.__name__)
                rows += [
                    [f"{title.capitalize()}: {claim.statement}", claim.paper, claim.ours]
                    for claim in figure.claims
                ]
                done += 1
            tables.append(Table(PAPERS[name], ["statement", "paper", "ours"], rows))
            write_file(folder / "claims.md", tables[-1].markdown())
        bar(done, "")
    return tables
