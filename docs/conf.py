"""How Sphinx builds the manual: ``sphinx-build -W docs build/site``."""

import sys
from pathlib import Path

import pdmonitor

sys.path.append(str(Path(__file__).parent / "_extensions"))

project = "pdmonitor"
release = pdmonitor.__version__
extensions = [
    "executed",
    "flags",
    "mathml",
    "myst_nb",
    "numpydoc",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinxarg.ext",
]
templates_path = ["_templates"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
smartquotes = False  # they would turn --flag into a dash
default_role = "code"
highlight_language = "none"  # for blocks that name no language, such as usage lines

nb_execution_mode = "force"
nb_execution_in_temp = True  # the examples write files
nb_execution_raise_on_error = True
nb_execution_timeout = 300
nb_merge_streams = True
nb_output_stderr = "remove"  # progress bars; the tests make any warning an error
nb_render_image_options = {"alt": "The plot that the code above draws"}

add_module_names = False
autodoc_member_order = "bysource"
autodoc_typehints = "none"
numpydoc_show_class_members = False

html_theme = "pydata_sphinx_theme"
html_title = f"pdmonitor {release}"
html_static_path = ["_static"]
html_css_files = ["narrow.css"]
html_math_renderer = "mathml"
html_show_copyright = False
html_show_sourcelink = False
