"""An evaluation as one HTML file that needs no network."""

from cassimg.experiments.report.examples import make_examples
from cassimg.experiments.report.page import render_report

__all__ = ["make_examples", "render_report"]
