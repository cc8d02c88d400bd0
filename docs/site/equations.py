"""Draws equations as SVG when the site is built, so that it needs no network and no script."""

import html
import xml.etree.ElementTree as ET

import ziamath
from docutils import nodes

SIZE = 17  # pixels

ziamath.config.svg2 = False  # plain paths, since symbols' ids would clash within a page
ziamath.config.precision = 2


def drawn(latex, inline):
    equation = ziamath.Latex(latex, size=SIZE, inline=inline, color="currentColor")
    svg = equation.svgxml()
    _, top, _, height = map(float, svg.get("viewBox").split())
    svg.set("style", f"vertical-align: {-(top + height):.1f}px")  # its baseline lies at y = 0
    label = html.escape(" ".join(latex.split()))
    return f'<span role="img" aria-label="{label}">{ET.tostring(svg, encoding="unicode")}</span>'


def visit_inline(writer, node):
    writer.body.append(drawn(node.astext(), inline=True))
    raise nodes.SkipNode


def visit_block(writer, node):
    writer.body.append(f'<div class="math">{drawn(node.astext(), inline=False)}</div>')
    raise nodes.SkipNode


def setup(app):
    app.add_html_math_renderer("svg", (visit_inline, None), (visit_block, None))
    return {"parallel_read_safe": True}
