"""The manual as a site: ``sphinx-build -c docs . build/site``, from the top of a clone."""

import re
import shutil
from pathlib import Path

import lqmanifolds

project = "lqmanifolds"
release = lqmanifolds.__version__
root_doc = "README"
include_patterns = [
    "README.md",
    "benchmarks/README.md",
    "docs/*.md",
    "docs/api/*.rst",
    "notebooks/*.ipynb",
]

extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_enable_extensions = ["amsmath", "dollarmath"]
myst_heading_anchors = 3
nb_execution_mode = "off"  # the stored outputs are shown; CI reruns the notebooks on its own
default_role = "code"
autodoc_default_options = {
    "members": True,
    "member-order": "bysource",
    "inherited-members": "Manifold,Problem,Optimizer,BaseException,Enum,Mapping,dict,tuple",
}
autodoc_typehints = "none"
napoleon_custom_sections = [("Attributes", "params_style")]  # which allows "A, B : ndarray"
napoleon_use_param = False

html_theme = "furo"
html_title = project
html_show_copyright = False
html_copy_source = False


def add_contents(app, name, source):
    """The README's links are the table of contents, so that the pages are listed once."""
    if name != root_doc:
        return
    for section in source[0].split("\n## ")[1:]:
        caption = section.partition("\n")[0]
        pages = re.findall(r"^\| \[.*?\]\((\w+/\w[\w-]*)\.\w+\)", section, re.M)
        if caption in ("Manual", "Notebooks"):
            lines = ["```{toctree}", ":hidden:", f":caption: {caption}", "", *pages, "```"]
            source[0] += "\n" + "\n".join(lines) + "\n"


def add_index(app, error):
    if error is None and app.builder.name == "html":
        shutil.copy(Path(app.outdir, "README.html"), Path(app.outdir, "index.html"))


def setup(app):
    app.connect("source-read", add_contents)
    app.connect("build-finished", add_index)
