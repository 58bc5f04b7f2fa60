"""Typeset formulas as MathML, which browsers draw with no script, font or network."""

from docutils import nodes
from latex2mathml.converter import convert


def _inline(writer, node):
    writer.body.append(convert(node.astext()))
    raise nodes.SkipNode


def _displayed(writer, node):
    for formula in filter(str.strip, node.astext().split("\n\n")):
        writer.body.append(
            f'<div class="formula">{convert(formula, display="block")}</div>'
        )
    raise nodes.SkipNode


def setup(app):
    """Register the extension."""
    app.add_html_math_renderer("mathml", (_inline, None), (_displayed, None))
    return {"parallel_read_safe": True}
