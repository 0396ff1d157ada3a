"""The manual as a site. Its pages are plain Markdown, which reads as well in the repository."""

import re
from importlib import metadata
from pathlib import Path

from sphinx.application import Sphinx

project = "toricscan"
release = metadata.version(project)
copyright = "the toricscan contributors"

extensions = ["myst_parser", "sphinx.ext.autodoc"]
html_theme = "furo"
html_title = f"{project} {release}"
myst_heading_anchors = 4

default_role = "py:obj"
autodoc_member_order = "groupwise"
autodoc_preserve_defaults = True
python_maximum_signature_line_length = 88
toc_object_entries_show_parents = "hide"


def _add_contents(app: Sphinx, page: str, source: list[str]) -> None:
    """The README's table is the one list of pages. A page that it lacks fails the build."""
    if page == "index":
        readme = Path(app.srcdir, "..", "README.md").read_text(encoding="utf-8")
        pages = re.findall(r"^\| \[.*?\]\(docs/(.+?)\.md\)", readme, re.MULTILINE)
        source[0] += "\n".join(["\n```{toctree}", ":maxdepth: 1", "", *pages, "reference", "```"])


def setup(app: Sphinx) -> None:
    app.connect("source-read", _add_contents)
