"""Sphinx's settings. The site loads nothing from a network: formulas become MathML, which browsers draw themselves."""

from importlib.metadata import version as installed_version
from typing import Any

from docutils import nodes
from docutils.utils.math.latex2mathml import tex2mathml
from sphinx import addnodes
from sphinx.application import Sphinx

from docs.site import reference

project = "roughstats"
release = installed_version(project)
extensions = ["myst_parser", "sphinx.ext.autodoc", "numpydoc"]
default_role = "literal"
add_module_names = False
toc_object_entries_show_parents = "hide"
maximum_signature_line_length = 200
smartquotes = False  # it would turn the dashes of a flag into one

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
autodoc_typehints = "none"  # the docstrings have them, in words
numpydoc_show_class_members = False

html_theme = "furo"
html_title = f"roughstats {release}"
html_math_renderer = "mathml"
html_static_path = ["static"]
html_css_files = ["site.css"]
html_copy_source = False
html_show_copyright = False
html_theme_options = {"top_of_page_buttons": []}

_PUBLIC = {name for names in reference.topics().values() for name in names}


def _inline_formula(translator: Any, node: nodes.math) -> None:
    translator.body.append(tex2mathml(node.astext()))
    raise nodes.SkipNode


def _formula(translator: Any, node: nodes.math_block) -> None:
    translator.body.append(f'<div class="formula">{tex2mathml(node.astext(), as_block=True)}</div>')
    raise nodes.SkipNode


def _link_public_names(app: Sphinx, page: nodes.document) -> None:
    """A plain word such as `price` may be a column, so it becomes a link only in the table of names."""
    for code in list(page.findall(nodes.literal)):
        name = code.astext()
        is_clear = app.env.docname == "docs/api" or not (name.isalpha() and name.islower())
        if (
            name in _PUBLIC
            and is_clear
            and not isinstance(code.parent, addnodes.pending_xref | nodes.reference)
        ):
            link = addnodes.pending_xref(
                refdomain="py", reftype="obj", reftarget=f"roughstats.{name}", refwarn=True
            )
            code.replace_self(link)
            link += code


def setup(app: Sphinx) -> None:
    app.add_html_math_renderer("mathml", (_inline_formula, None), (_formula, None))
    app.connect("doctree-read", _link_public_names)
