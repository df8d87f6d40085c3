"""Pages that work offline: the templates, their style and their escaping."""

from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any

from dss_voltvar.basics.version import __version__

from .comparison import figure_text, run_title

if TYPE_CHECKING:
    from jinja2 import Environment


def counted(count: int, noun: str, plural: str = "") -> str:
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


@cache
def environment() -> "Environment":
    from jinja2 import Environment, PackageLoader, StrictUndefined

    pages = Environment(
        loader=PackageLoader("dss_voltvar.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    pages.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    pages.filters.update(figure=figure_text, run_title=run_title, counted=counted)
    pages.globals["version"] = __version__
    return pages


def plotly_script() -> str:
    """The plotly.js that comes with the Python package, found without the cost of importing that."""
    spec = find_spec("plotly")
    if spec is None or spec.origin is None:
        raise ModuleNotFoundError("The report needs plotly. Install it with pip.", name="plotly")
    return (Path(spec.origin).parent / "package_data" / "plotly.min.js").read_text(encoding="utf-8")


def render_page(template: str, **context: Any) -> str:
    """A page in the report's style, from the text of a Jinja template. Values in `context` are escaped.

    The template begins with `{% extends "base.html" %}` and fills the blocks `title` and `body`. It may
    use the filters `figure`, `run_title` and `counted`, and the classes of templates/style.css.
    """
    return environment().from_string(template).render(context)
