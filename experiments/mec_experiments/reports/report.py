"""The files that a comparison leaves: a self-contained page, tables and every instance's result."""

import base64
import dataclasses
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import jinja2

import mec_gym
from mec_experiments.evaluation.results import FILE_NAME, Results, Study, plain_name, tables_of
from mec_experiments.reports import plots
from mec_experiments.reports.curves import write_curves
from mec_experiments.reports.over_time import write_over_time
from mec_experiments.tables.table import Table, duration, markdown_text
from mec_gym.errors import InputError, brief
from mec_gym.files.atomic import claim_folder, write_csv, write_file

_WORST_PICTURES = 4
Part = Table | dict[str, str]


def picture_part(title: str, figure: Any) -> dict[str, str]:
    """A figure as a part of a page."""
    return {"title": title, "png": base64.b64encode(plots.image_bytes(figure)).decode()}


def write_page(path: Path, title: str, parts: Sequence[Part]) -> None:
    """Write tables and pictures as one HTML file."""
    source = Path(__file__).with_name("report.html.j2").read_text()
    template = jinja2.Environment(autoescape=True, trim_blocks=True).from_string(source)
    write_file(path, template.render(title=title, parts=parts, version=mec_gym.__version__))


def write_tables(folder: Path, tables: Sequence[Table], lines: list[dict[str, Any]]) -> None:
    """Write `table.md` and `table.tex` as they are shown, and `table.csv` in full precision."""
    write_file(
        folder / "table.md",
        "\n".join(f"## {markdown_text(t.title)}\n\n{t.markdown()}" for t in tables),
    )
    write_file(folder / "table.tex", "\n".join(table.latex() for table in tables))
    columns = list({name: None for line in lines for name in line})
    write_csv(
        folder / "table.csv", columns, ([line.get(name) for name in columns] for line in lines)
    )


def _write_study(study: Study, folder: Path) -> Path:
    tables = tables_of(study)
    study.save(folder)
    write_tables(folder, tables, study.summary())
    pictures = [
        picture_part(*drawing) for drawing in write_curves(study, folder / "figures").items()
    ]
    title = f"mec-gym: {study.results[0].problem} against {study.parameter}"
    write_page(folder / "report.html", title, [tables[0], *pictures, *tables[1:]])
    return folder / "report.html"


def write_report(
    results: Results | Study | Sequence[Results],
    out: str | os.PathLike[str],
    overwrite: bool = False,
) -> Path:
    """Write a page, tables in CSV, Markdown and LaTeX, and figures. Returns the path of the page.

    Args:
        results: What `compare` gave. A list of `Results` gives one page, and a folder for each.
        out: The folder to write.
        overwrite: Whether it may hold files already.
    """
    several = isinstance(results, Sequence) and all(isinstance(r, Results) for r in results)
    if not (isinstance(results, Results | Study) or (several and results)):
        raise InputError(f"expected what compare gives, or a list of Results, not {brief(results)}")
    folder = claim_folder(out, overwrite)
    if isinstance(results, Study):
        return _write_study(results, folder)
    if isinstance(results, Results):
        write_page(folder / "report.html", f"mec-gym: {results.problem}", _parts(results, folder))
        return folder / "report.html"
    mains, details = [], []
    for k, each in enumerate(results):
        main, *rest = _parts(each, folder / plain_name(f"{k}-{each.problem}-{each.scenario}"))
        mains.append(main)
        details += [_retitled(part, f"{each.problem} {each.scenario}") for part in rest]
    write_page(folder / "report.html", "mec-gym", mains + details)
    return folder / "report.html"


def _retitled(part: Part, subject: str) -> Part:
    if isinstance(part, Table):
        return dataclasses.replace(part, title=f"{subject}: {part.title}")
    return part | {"title": f"{subject}: {part['title']}"}


def _parts(results: Results, folder: Path) -> list[Part]:
    """Write a comparison's files, and return what its page shows."""
    tables = tables_of(results)
    results.save(folder / FILE_NAME)
    write_tables(folder, tables, results.summary())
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
    figures = {
        "Gap distributions": plots.gap_distributions(results),
        "Gap against time": plots.gap_against_time(results),
        "The distribution of latency": plots.latency_distributions([results], [""]),
        "Learning curves": plots.learning_curves(results),
    }
    figures = write_over_time(results, folder / "figures") | figures
    write_file(folder / "gaps.png", plots.image_bytes(figures["Gap distributions"]))
    learners = [r for r in results.rows if r.learned and ", best of" not in r.name]
    for row in (learners or [row for row in results.rows if row.name == "myopic"])[
        :_WORST_PICTURES
    ]:
        figures[f"The worst instance of {row.name}"] = plots.worst_instance(results, row)
    parts: list[Part] = [*tables]
    parts += [
        picture_part(title, figure) for title, figure in figures.items() if figure is not None
    ]
    if trained := [
        [row.name, duration(row.training_s), row.command] for row in learners if row.command
    ]:
        parts.append(Table("Training", ["name", "time", "command"], trained))
    return parts
