"""An evaluation as one HTML file that needs no network."""

from cassimg.studies.report.examples import make_examples
from cassimg.studies.report.page import render_report

__all__ = ["make_examples", "render_report"]
