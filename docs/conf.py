"""Sphinx's settings. The pages are plain Markdown, and `generators` completes four of them."""

import logging
import sys
from pathlib import Path

import cassimg

sys.path.insert(0, str(Path(__file__).parent))
logging.getLogger("fontTools").setLevel(logging.WARNING)  # It reports on every PDF.

project = "cassimg"
copyright = "2026 The cassimg developers"
release = cassimg.__version__

extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinx_copybutton",
    "generators",
]
myst_heading_anchors = 3
smartquotes = False  # It would turn the two hyphens of a flag into a dash.

default_role = "py:obj"
autodoc_member_order = "bysource"
autodoc_typehints = "none"
napoleon_google_docstring = False
napoleon_use_param = False
napoleon_attr_annotations = False
napoleon_custom_sections = [("Attributes", "params_style")]
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"cassimg {release}"
html_copy_source = False
html_static_path = ["style.css"]
html_css_files = ["style.css"]
copybutton_exclude = ".linenos, .gp, .go"
copybutton_selector = "div:not(.highlight-output, .highlight-text) > div.highlight > pre"
