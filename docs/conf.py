"""Sphinx settings. Build with ``sphinx-build -W docs build/html``."""

import dtsurv

project = "dtsurv"
author = copyright = "the dtsurv developers"
release = dtsurv.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.autosummary", "numpydoc"]
default_role = "code"
myst_heading_anchors = 3
autodoc_default_options = {"members": True, "inherited-members": "Mapping"}
autodoc_typehints = "none"
numpydoc_show_class_members = False
html_theme_options = {"description": "Survival analysis under truncation", "page_width": "1100px"}
templates_path = ["_templates"]
