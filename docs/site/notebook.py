"""Write the tutorial as a notebook. Run it after a change to the tutorial."""

import re
from pathlib import Path

import nbformat
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook

PAGE = Path(__file__).parents[1] / "tutorial.md"


def notebook():
    # The notebook draws its own figures, and may lie far from the manual's other pages.
    text = re.sub(r"^!\[.*\n", "", PAGE.read_text(), flags=re.MULTILINE)
    text = re.sub(r"Read it here, or open\s.*?Jupyter\. ", "", text)
    pieces = re.split(r"^```(?:python)?\n", text, flags=re.MULTILINE)
    cells = [
        new_code_cell(piece.strip(), id=f"cell-{k}")
        if k % 2
        else new_markdown_cell(re.sub(r"\[(.+?)\]\(.+?\)", r"*\1*", piece.strip()), id=f"cell-{k}")
        for k, piece in enumerate(pieces)
        if piece.strip()
    ]
    kernel = {"name": "python3", "display_name": "Python 3", "language": "python"}
    return new_notebook(cells=cells, metadata={"kernelspec": kernel})


if __name__ == "__main__":
    nbformat.write(notebook(), PAGE.with_suffix(".ipynb"))
