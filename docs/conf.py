"""Sphinx settings. Build with: sphinx-build -W docs docs/_build"""

import logging
import re

from docutils import nodes
from sphinx.addnodes import pending_xref
from sphinx.application import Sphinx
from sphinx_gallery.sorting import ExplicitOrder

import poppy_zerntx

logging.getLogger("poppy").setLevel(logging.WARNING)  # or it narrates every PSF into the pages

project = "poppy_zerntx"
release = poppy_zerntx.__version__
copyright = "2026, the poppy_zerntx developers"

extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "numpydoc",
    "sphinx_gallery.gen_gallery",
    "sphinx-mathjax-offline",  # or the equations are raw LaTeX without a network
]
suppress_warnings = ["config.cache"]  # the gallery's sort key is an object, which is not cached
exclude_patterns = ["_build", "_templates"]
templates_path = ["_templates"]
html_theme = "furo"
html_title = project
html_static_path, html_css_files = ["_static"], ["wrap.css"]
default_role = "py:obj"
myst_heading_anchors = 3
myst_enable_extensions = ["dollarmath"]

add_module_names = False
autodoc_member_order = "groupwise"
autodoc_typehints = "none"
numpydoc_show_class_members = False

# In the order in which a new user should read them.
TUTORIALS = (
    "quickstart",
    "basics",
    "pupil_shear",
    "eye_from_file",
    "broadband_eye",
    "jwst_segments",
    "measured_map",
    "beam_walk",
    "misregistration",
    "mirrors_over_the_field",
    "guide_stars",
    "paper_figures",
)
sphinx_gallery_conf = {
    "examples_dirs": "../tutorials",
    "gallery_dirs": "gallery",
    "filename_pattern": r"\.py$",
    "within_subsection_order": ExplicitOrder([f"{name}.py" for name in TUTORIALS]),
    "abort_on_example_error": True,
    "capture_repr": (),
    "write_computation_times": False,
}


def link_names(app: Sphinx, page: nodes.document) -> None:
    """Link each public name to its page: in backticks, and as a parameter's or a result's type."""

    def link(name: str) -> nodes.Node:
        target = {"refdomain": "py", "reftype": "obj", "reftarget": f"poppy_zerntx.{name}"}
        return pending_xref("", nodes.literal(text=name), **target)

    for code in list(page.findall(nodes.literal)):
        is_free = not isinstance(code.parent, pending_xref | nodes.reference | nodes.title)
        if is_free and code.astext().partition(".")[0] in poppy_zerntx.__all__:
            code.replace_self(link(code.astext()))
    for text in list(page.findall(nodes.Text)):
        if isinstance(text.parent, nodes.classifier | nodes.term):
            words = re.split(r"(\w+)", text.astext())
            linked = [link(w) if w in poppy_zerntx.__all__ else nodes.Text(w) for w in words]
            text.parent.replace(text, linked)


def setup(app: Sphinx) -> None:
    app.connect("doctree-read", link_names)
