"""The manual as a site, from the same Markdown that reads in the repository. Run `make docs`."""

import shutil
import sys
from pathlib import Path

import mec_gym

HERE = Path(__file__).parent
sys.path.insert(0, str(HERE))

project = html_title = "mec-gym"
author = copyright = "The mec-gym developers"
release = mec_gym.__version__

extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinx_click",
    "equations",
]
root_doc = "README"
include_patterns = ["README.md", "CONTRIBUTING.md", "docs/**"]
exclude_patterns = [".*", "build", "runs"]

myst_enable_extensions = ["dollarmath"]
myst_fence_as_directive = ["math"]
myst_heading_anchors = 3
autodoc_member_order = "bysource"
autodoc_typehints = "none"  # the docstrings give the shapes and units
napoleon_use_ivar = True
napoleon_attr_annotations = False
default_role = "code"

html_theme = "furo"
html_math_renderer = "mathml"
html_static_path = ["static"]
html_css_files = ["site.css"]
html_copy_source = html_show_sphinx = False

CONTENTS = {
    "Start": ["tutorial", "tutorial-over-time", "moving-over"],
    "Choose a problem": ["environments", *(f"problems/{name}" for name in mec_gym.list_problems())],
    "Train": ["training", "oracles"],
    "Compare and publish": ["benchmark", "leaderboard", "sweeps", "papers", "speed"],
    "Bring your data": ["own-data"],
    "Write your model": ["parts", "own-study", "over-time", "many-agents", "extending"],
    "Reference": [
        *(
            f"reference/{name}"
            for name in ("environments", "learners", "settings", "sets", "files")
        ),
        "site/api",
        "site/commands",
        "architecture",
        "../CONTRIBUTING",
    ],
}


def add_outputs(app, page, source):
    from notebooks import PAGES, with_outputs

    if (path := Path(app.env.doc2path(page))) in PAGES:
        source[0] = with_outputs(path)


def add_contents(app, page, source):
    """The sidebar, which would be clutter in the README itself."""
    for caption, pages in CONTENTS.items() if page == root_doc else ():
        entries = "\n".join(f"docs/{name}" for name in pages)
        source[0] += f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n\n{entries}\n```\n"


def add_index(app, error):
    if error is None and app.builder.name == "html":
        shutil.copyfile(app.outdir / f"{root_doc}.html", app.outdir / "index.html")


def setup(app):
    app.connect("source-read", add_contents)
    app.connect("source-read", add_outputs)
    app.connect("build-finished", add_index)
