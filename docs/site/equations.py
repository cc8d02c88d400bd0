"""Writes equations as MathML when the site is built, so that it needs no network and no script."""

import importlib.resources

from docutils import nodes
from latex2mathml.converter import convert

FONT = "STIXTwoMath-Regular.ttf"  # browsers lay out MathML well only with a font made for it


def visit_inline(writer, node):
    writer.body.append(convert(node.astext()))
    raise nodes.SkipNode


def visit_block(writer, node):
    writer.body.append(f'<div class="math">{convert(node.astext(), display="block")}</div>')
    raise nodes.SkipNode


def add_font(app, error):
    if error is None and app.builder.name == "html":
        font = importlib.resources.files("ziamath.fonts") / FONT
        (app.outdir / "_static" / FONT).write_bytes(font.read_bytes())


def setup(app):
    app.add_html_math_renderer("mathml", (visit_inline, None), (visit_block, None))
    app.connect("build-finished", add_font)
    return {"parallel_read_safe": True}
