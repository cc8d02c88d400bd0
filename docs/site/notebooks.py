"""The tutorials as notebooks, whose stored outputs the site shows.

After a change to a tutorial, run this file. It needs the `notebooks` extra.
"""

import html
import re
import tempfile
from pathlib import Path

import nbformat
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook

PAGES = sorted(Path(__file__).parents[1].glob("tutorial*.md"))
CODE = re.compile(r"^```python\n(.*?)^```\n", re.MULTILINE | re.DOTALL)


def notebook(page):
    """Without outputs. It may lie far from the manual's other pages, so it has no links."""
    text = re.sub(r"Read it here, or open\s.*?Jupyter\. ", "", page.read_text())
    cells = [
        new_code_cell(piece.strip(), id=f"cell-{k}")
        if k % 2
        else new_markdown_cell(re.sub(r"\[(.+?)\]\(.+?\)", r"*\1*", piece.strip()), id=f"cell-{k}")
        for k, piece in enumerate(CODE.split(text))
        if piece.strip()
    ]
    kernel = {"name": "python3", "display_name": "Python 3", "language": "python"}
    return new_notebook(cells=cells, metadata={"kernelspec": kernel})


def _as_html(output):
    data = output.get("data", {})
    if "image/png" in data:
        shown = f'<img alt="The figure" src="data:image/png;base64,{data["image/png"].strip()}">'
    else:
        text = html.escape(output.get("text") or data["text/plain"])
        shown = data.get("text/html") or f"<pre>{text}</pre>"
    return f'\n````{{raw}} html\n<div class="output">{shown}</div>\n````\n'


def with_outputs(page):
    """The page, with each block of code followed by what its cell showed."""
    cells = nbformat.read(page.with_suffix(".ipynb"), 4).cells
    shown = {cell.source: cell.outputs for cell in cells if cell.cell_type == "code"}
    return CODE.sub(
        lambda block: block[0] + "".join(map(_as_html, shown[block[1].strip()])), page.read_text()
    )


def execute(page):
    """Run the notebook in an empty folder, and store it beside its page."""
    from nbclient import NotebookClient

    book = notebook(page)
    with tempfile.TemporaryDirectory() as folder:
        client = NotebookClient(book, record_timing=False, coalesce_streams=True)
        client.execute(cwd=folder)
    for cell in (cell for cell in book.cells if cell.cell_type == "code"):
        # Notices and progress bars name paths of the machine that ran it.
        cell.outputs = [one for one in cell.outputs if one.get("name") != "stderr"]
    nbformat.write(book, page.with_suffix(".ipynb"))


if __name__ == "__main__":
    for page in PAGES:
        execute(page)
