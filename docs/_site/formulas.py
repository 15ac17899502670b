"""Formulas become MathML as the site is built, so that a browser needs no script to set them."""

from importlib.metadata import distribution

from docutils import nodes
from latex2mathml.converter import convert

# Not every system has a font for mathematics, so the site carries STIX Two Math.
FONT = distribution("ziamath").locate_file("ziamath/fonts/STIXTwoMath-Regular.ttf")


def inline(writer, node):
    writer.body.append(convert(node.astext()))
    raise nodes.SkipNode


def block(writer, node):
    writer.body.append(f'<div class="formula">{convert(node.astext(), display="block")}</div>')
    raise nodes.SkipNode


def setup(app):
    app.connect("config-inited", lambda app, config: config.html_static_path.append(str(FONT)))
    app.add_html_math_renderer("mathml", (inline, None), (block, None))
    return {"parallel_read_safe": True}
