"""The settings of Sphinx. `.ci/manual` builds the pages."""

from pyomo_lbp import __version__

project = "pyomo_lbp"
release = version = __version__

extensions = ["myst_parser", "numpydoc", "sphinx.ext.autodoc", "sphinx_rtd_theme"]
myst_enable_extensions = ["deflist"]
myst_heading_anchors = 3
# The docstrings mark code as Markdown does, and options such as --json must keep their dashes.
default_role = "code"
smartquotes = False

add_module_names = False
autodoc_member_order = "bysource"
autodoc_typehints = "none"
numpydoc_show_class_members = False
numpydoc_class_members_toctree = False
# A docstring, with its sections in order, each parameter with a type and a text, and what is returned.
numpydoc_validation_checks = {"GL06", "GL07", "GL08", "PR01", "PR04", "PR07", "RT01", "RT03"}
# Users do not call the constructors of the classes whose docstrings start so.
numpydoc_validation_overrides = {
    "PR01": [
        r"^(A line of the log|What a solve found|What a function in|The findings)",
        r"^(The block that|The solver|The transformation)",
    ]
}

html_theme = "sphinx_rtd_theme"
html_static_path = ["static"]
html_css_files = ["manual.css"]
html_show_copyright = False
