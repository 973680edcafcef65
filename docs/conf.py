"""Configure Sphinx. `make docs` runs it on the pages that tools/make_docs.py gathers."""

from docutils import nodes
from latex2mathml.converter import convert

project = "sondecast"
html_title = "sondecast"
html_theme = "furo"
html_show_copyright = False
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
napoleon_use_ivar = True
default_role = "literal"
autodoc_member_order = "bysource"
autodoc_typehints = "none"
myst_heading_anchors = 3
# GitHub draws a `math` fence too, so one source serves both.
myst_fence_as_directive = ["math"]
html_math_renderer = "mathml"


def _write_equation(translator, node):
    display = "block" if isinstance(node, nodes.math_block) else "inline"
    mathml = convert(node.astext(), display=display)
    # Without padding, the theme puts a scroll bar beside a tall fraction.
    translator.body.append(mathml.replace("<math ", '<math style="padding: 0.4em 0" ', 1))
    raise nodes.SkipNode


def setup(app):
    # Browsers draw MathML themselves, so the site needs no script from another host.
    app.add_html_math_renderer("mathml", (_write_equation, None), (_write_equation, None))
