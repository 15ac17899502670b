"""The manual as a site: `sphinx-build -W docs build/manual`.

The pages are plain Markdown. The extensions in _site/ add what only a site has.
"""

import sys
from pathlib import Path
from unittest.mock import MagicMock

HERE = Path(__file__).parent
sys.path[:0] = [str(HERE / "_site"), str(HERE.parent / "src")]
# The docstrings are read from this tree, whose extension need not have been compiled.
sys.modules["recallsurv._core"] = MagicMock()

import recallsurv  # noqa: E402

project = "recallsurv"
release = recallsurv.__version__

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
extensions += ["formulas", "navigation", "reference"]

myst_enable_extensions = ["dollarmath"]
myst_dmath_allow_digits = myst_dmath_allow_space = False  # as on GitHub
myst_heading_anchors = 4

smartquotes_action = "D"  # dashes only, since a quoted word is often a string to type
default_role = "py:obj"
add_module_names = False
autodoc_typehints = "none"
napoleon_google_docstring = False
napoleon_use_rtype = napoleon_use_param = False
napoleon_custom_sections = [("Attributes", "params_style")]
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"recallsurv {release}"
html_math_renderer = "mathml"
html_static_path = ["_site/style.css"]
html_css_files = ["style.css"]
html_show_copyright = html_show_sourcelink = html_copy_source = False
