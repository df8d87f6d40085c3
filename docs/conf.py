"""Builds the manual's site. The pages are plain Markdown, so all that only Sphinx can read is added here."""

import re
from pathlib import Path

import dss_voltvar

DOCS = Path(__file__).parent

project, release, copyright = "dss_voltvar", dss_voltvar.__version__, "the dss_voltvar developers"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme, html_title = "furo", project
myst_heading_anchors = 4
# These would turn the two hyphens of an option into a dash.
smartquotes = False
default_role = "literal"
autodoc_member_order = "bysource"
# Written out, the types of arrays fill pages. The docstrings give shapes and units.
autodoc_typehints = "none"
napoleon_use_param = napoleon_use_rtype = False
toc_object_entries_show_parents = "hide"

_MODULE = """
## `{0}`

```{{eval-rst}}
.. automodule:: {0}
   :members:
   :inherited-members: BaseException
   :undoc-members:
```
"""
#: Attributes and methods are public only if api.md names them among the results.
_RESULTS = (DOCS / "api.md").read_text(encoding="utf-8").partition("## Results")[2]
_NAMED = set(re.findall(r"`(\w+)", _RESULTS))


def _navigation(index: str) -> str:
    """A section for each heading of the index, with the pages that it links to. Any others come last."""
    left, sections = {page.stem for page in DOCS.glob("*.md")} - {"index"}, {}
    for title, text in re.findall(r"(?ms)^## (.*?)\n(.*?)(?=^## |\Z)", index):
        sections[title] = [
            page for page in dict.fromkeys(re.findall(r"\(([\w-]+)\.md", text)) if page in left
        ]
        left -= set(sections[title])
    sections["More"] = sorted(left)
    return "".join(
        "\n".join(["\n```{toctree}", ":hidden:", f":caption: {title}", *pages, "```\n"])
        for title, pages in sections.items()
        if pages
    )


def _complete(app, page: str, source: list[str]) -> None:
    # Files outside this folder are offered as downloads.
    source[0] = source[0].replace("](../", "](path:../")
    if page == "index":
        source[0] += _navigation(source[0])
    elif page == "docstrings":
        source[0] += "".join(map(_MODULE.format, ("dss_voltvar", "dss_voltvar.theory")))


def _is_internal(app, owner: str, name: str, member: object, skip: bool, options: object) -> bool:
    return skip or (owner != "module" and name not in _NAMED)


def _as_written(app, kind: str, name: str, member: object, options: object, lines: list[str]) -> None:
    """In our docstrings |X| is an absolute value, and what stands before an attribute's colon is no type."""
    lines[:] = [re.sub(r"(`.*?`)|\|", lambda match: match[1] or r"\|", line) for line in lines]
    if kind in ("attribute", "property") and any(lines):
        lines[0] = f":{lines[0]}"


def _signature(app, kind: str, name: str, *_: object) -> tuple[str, None] | None:
    """Results are made by the functions, so their constructors are internal."""
    return ("", None) if kind == "class" and ".theory." not in name else None


def setup(app) -> None:
    app.connect("source-read", _complete)
    app.connect("autodoc-process-docstring", _as_written, priority=400)
    app.connect("autodoc-process-signature", _signature)
    app.connect("autodoc-skip-member", _is_internal)
