"""The site: sphinx-build -W -c docs . build/site

Its source is the whole repository, so that a link reads the same there and on the site.
"""

import re
import shutil

from optrel import __version__

project, release, copyright = "optrel", __version__, "The optrel authors"
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
root_doc = "README"
include_patterns = ["README.md", "docs/*.md", "docs/*.rst", "formulations/*.ipynb", "solvers/*.md"]
exclude_patterns = [".*", "build"]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
nb_execution_mode = "off"  # the tests run the notebooks
nb_merge_streams = True
nb_mime_priority_overrides = [("html", "text/html", None)]  # the theme crams a result's tables

default_role = "literal"
autodoc_typehints = "none"
autodoc_member_order = "bysource"
napoleon_use_ivar = True
napoleon_use_rtype = False
add_module_names = False

html_theme = "furo"
html_title = f"optrel {release}"
html_copy_source = False


def add_contents(app, name, source):
    """The sidebar follows the README's table of parts, so that the pages are listed once."""
    if name != root_doc:
        return
    table = source[0].partition("\n## Manual\n")[2]
    rows = re.findall(r"^\| (\w+) \| (\[.*)", table, re.M)
    parts = {part: re.findall(r"\]\((\S+)\.md\)", links) for part, links in rows}
    parts["Notebooks"] = ["formulations/*"]
    for part, pages in parts.items():
        source[0] += toctree(pages, f":caption: {part}")


def add_subpages(app, name, source):
    if page := {"docs/api": "docstrings", "docs/performance": "/solvers/README"}.get(name):
        source[0] += toctree([page])


def toctree(pages, *options):
    return "\n".join(["\n```{toctree}", ":hidden:", ":glob:", *options, "", *pages, "```\n"])


def add_front_page(app, error):
    if not error and app.builder.name == "html":
        shutil.copy(app.outdir / f"{root_doc}.html", app.outdir / "index.html")


def setup(app):
    app.connect("source-read", add_contents)
    app.connect("source-read", add_subpages)
    app.connect("build-finished", add_front_page)
