"""Sphinx settings. Build with ``sphinx-build -W docs docs/_build``."""

import control_robfunc

project = "control_robfunc"
release = control_robfunc.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "numpydoc"]
exclude_patterns = ["_build"]
default_role = "py:obj"
myst_heading_anchors = 2
myst_enable_extensions = ["dollarmath"]
autodoc_typehints = "none"
autodoc_member_order = "bysource"
numpydoc_show_class_members = False
html_show_copyright = False
html_theme_options = {"page_width": "1100px"}
