"""The files that a comparison leaves: a self-contained page, tables, figures and every instance's
result."""

import base64
import dataclasses
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

import jinja2
from matplotlib.figure import Figure

import mec_gym
from mec_experiments.evaluation.results import FILE_NAME, Results, Study, plain_name, tables_of
from mec_experiments.reports.learning_curves import learning_plots
from mec_experiments.reports.plots import comparison_plots
from mec_experiments.reports.regret_plots import Losses
from mec_experiments.reports.slot_plots import slot_plots
from mec_experiments.reports.study_plots import study_plots
from mec_experiments.reports.style import Plots
from mec_experiments.tables.legend import Legend
from mec_experiments.tables.paper import comparison_latex, study_latex
from mec_experiments.tables.table import Table, duration, markdown_text
from mec_gym.errors import InputError, brief, unknown
from mec_gym.files.atomic import write_csv, write_file
from mec_gym.files.outputs import OutputFolder

Part = Table | dict[str, str]
KIND = "report"
_REM_PER_INCH = 8.5
_FILES = (
    "report.html",
    "table.md",
    "table.tex",
    "table.csv",
    "instances.csv",
    "gaps.png",
    FILE_NAME,
)
_FIGURE_COLUMNS = re.compile(rb"panel,x_label,|name,slot,mean,|[^\n]*,name,share,latency_s")


def unlisted_report(folder: Path) -> Iterator[Path]:
    """The files of a report from a release that kept no list of them."""
    if not (folder / "report.html").is_file():
        return
    for own in (folder, *(path.parent for path in folder.glob(f"[0-9]*-*-*/{FILE_NAME}"))):
        yield from (own / name for name in _FILES)
        for numbers in own.glob("figures/*.csv"):
            with numbers.open("rb") as file:
                if _FIGURE_COLUMNS.match(file.read(200)):
                    yield from (numbers.with_suffix(kind) for kind in (".csv", ".pdf", ".png"))
    yield from folder.glob(f"points/[0-9]*-*/{FILE_NAME}")


def write_plots(plots: Plots, folder: Path) -> list[Part]:
    """Write each plot as PDF, PNG and CSV. Returns them as parts of a page."""
    parts: list[Part] = []
    for name, draw in plots.items():
        drawn = draw()
        png = base64.b64encode(drawn.save(folder / name)).decode()
        width = f"{_REM_PER_INCH * drawn.figure.get_figwidth():.0f}"
        parts.append({"title": drawn.title, "png": png, "width": width})
    return parts


def write_page(path: Path, title: str, parts: Sequence[Part]) -> None:
    """Write tables and pictures as one HTML file."""
    source = Path(__file__).with_name("report.html.j2").read_text()
    template = jinja2.Environment(autoescape=True, trim_blocks=True).from_string(source)
    write_file(path, template.render(title=title, parts=parts, version=mec_gym.__version__))


def write_tables(
    folder: Path, tables: Sequence[Table], lines: list[dict[str, object]], latex: str
) -> None:
    """Write `table.md` as the tables are shown, `table.csv` in full precision, and `table.tex` for
    a paper. The tables after the first go into `more_tables.tex`."""
    sections = (f"## {markdown_text(table.title)}\n\n{table.markdown()}" for table in tables)
    write_file(folder / "table.md", "\n".join(sections))
    write_file(folder / "table.tex", latex)
    if tables[1:]:
        write_file(folder / "more_tables.tex", "\n".join(table.latex() for table in tables[1:]))
    columns = list({name: None for line in lines for name in line})
    rows = ([line.get(name) for name in columns] for line in lines)
    write_csv(folder / "table.csv", columns, rows)


def _points(results: Results | Study | Sequence[Results]) -> Sequence[Results]:
    if isinstance(results, Results | Study):
        return results.results if isinstance(results, Study) else [results]
    if isinstance(results, Sequence) and results and all(isinstance(r, Results) for r in results):
        return results
    raise InputError(f"expected what compare gives, or a list of Results, not {brief(results)}")


def _plots(results: Results | Study, legend: Legend, losses: Losses | None = None) -> Plots:
    if isinstance(results, Study):
        curves = learning_plots(results.results, legend, results.parameter)
        return study_plots(results, legend) | curves
    own = learning_plots([results], legend) | slot_plots(results, legend)
    return own | comparison_plots(results, legend) | (losses or Losses(results, legend)).plots()


def plot(
    results: Results | Study,
    figure: str,
    *,
    names: Mapping[str, str] | None = None,
    order: Sequence[str] | None = None,
) -> Figure:
    """One figure of a report, as Matplotlib's, for you to change and to save.

    Args:
        results: What `compare` gave.
        figure: The name of its files in a report, such as "learning_curve" or "gaps", or for a
            study "objective". An unknown name gets a list of them.
        names: As for `write_report`.
        order: Likewise.
    """
    if not isinstance(results, Results | Study):
        raise InputError(f"expected what compare gives, not {brief(results)}")
    plots = _plots(results, Legend(_points(results), names, order))
    if figure not in plots:
        raise unknown("figure", figure, plots)
    return plots[figure]().figure


def write_report(
    results: Results | Study | Sequence[Results],
    out: str | os.PathLike[str],
    overwrite: bool = False,
    *,
    names: Mapping[str, str] | None = None,
    order: Sequence[str] | None = None,
) -> Path:
    """Write a page, tables in CSV, Markdown and LaTeX, and figures. Returns the path of the page.

    Args:
        results: What `compare` gave. A list of `Results` gives one page, and a folder for each.
        out: The folder to write.
        overwrite: Whether it may hold files already. An earlier report there is then replaced.
        names: By row, what the figures and `table.tex` call it, such as `{"ppo": "Ours"}`.
        order: The rows that those show, in order. By default all, with your policies first.
    """
    Legend(_points(results), names, order)  # refuses bad ones before anything is written
    with OutputFolder(out, overwrite) as output:
        return write_into(output, results, names, order)


def write_into(
    output: OutputFolder,
    results: Results | Study | Sequence[Results],
    names: Mapping[str, str] | None = None,
    order: Sequence[str] | None = None,
) -> Path:
    """Write a report into a folder that the caller has already locked."""
    with output.replacement(KIND, unlisted_report(output.path)) as folder:
        if isinstance(results, Study):
            title = f"mec-gym: {results.results[0].problem} against {results.parameter}"
            parts = _write_study(results, Legend(results.results, names, order), folder)
        elif isinstance(results, Results):
            title = f"mec-gym: {results.problem}"
            parts = _write_one(results, Legend([results], names, order), folder)
        else:
            title, parts = "mec-gym", _write_several(results, names or {}, order, folder)
        write_page(folder / "report.html", title, parts)
    return output.path / "report.html"


def _write_study(study: Study, legend: Legend, folder: Path) -> list[Part]:
    tables = tables_of(study)
    study.save(folder)
    latex = study_latex(study.parameter, study.values, study.results, legend)
    write_tables(folder, tables, study.summary(), latex)
    return [tables[0], *write_plots(_plots(study, legend), folder / "figures"), *tables[1:]]


def _write_several(
    several: Sequence[Results], names: Mapping[str, str], order: Sequence[str] | None, folder: Path
) -> list[Part]:
    mains, details = [], []
    for k, results in enumerate(several):
        own, subject = {row.name for row in results.rows}, f"{results.problem} {results.scenario}"
        shown = [name for name in order or () if name in own] or None
        legend = Legend([results], {name: names[name] for name in own & names.keys()}, shown)
        place = folder / plain_name(f"{k}-{results.problem}-{results.scenario}")
        main, *rest = _write_one(results, legend, place)
        mains.append(main)
        details += [_retitled(part, subject) for part in rest]
    return mains + details


def _retitled(part: Part, subject: str) -> Part:
    if isinstance(part, Table):
        return dataclasses.replace(part, title=f"{subject}: {part.title}")
    return part | {"title": f"{subject}: {part['title']}"}


def _write_one(results: Results, legend: Legend, folder: Path) -> list[Part]:
    """Write a comparison's files, and return what its page shows."""
    tables = tables_of(results)
    results.save(folder / FILE_NAME)
    write_tables(folder, tables, results.summary(), comparison_latex(results, legend))
    write_csv(
        folder / "instances.csv",
        ["name", "run", "instance", "objective", "feasible", "gap"],
        (
            (row.name, run, k, objective, int(objective == objective), gap)
            for row in results.rows
            for run, gaps in enumerate(results.gaps(row, results.rows[0].objective[0]).tolist())
            for k, (objective, gap) in enumerate(
                zip(row.objective[run].tolist(), gaps, strict=True)
            )
        ),
    )
    losses = Losses(results, legend)
    parts: list[Part] = [*tables, *write_plots(_plots(results, legend, losses), folder / "figures")]
    parts += losses.tables()
    write_file(folder / "gaps.png", (folder / "figures/gaps.png").read_bytes())  # its first place
    learners = [row for row in results.rows if row.command and ", best of" not in row.name]
    if trained := [[row.name, duration(row.training_s), row.command] for row in learners]:
        parts.append(Table("Training", ["name", "wall time", "command"], trained))
    return parts
