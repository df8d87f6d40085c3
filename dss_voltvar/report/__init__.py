"""Results as a page, as tables and as figures. Plotly and pandas are imported only when used."""

from .comparison import comparison_rows, run_title
from .page import render_page
from .study import render_report

__all__ = ["comparison_rows", "render_page", "render_report", "run_title"]
