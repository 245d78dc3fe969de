"""The files of an evaluation that are made to be read: the LaTeX table, curves and report."""

from cassimg.figures import canvas, draw_curves
from cassimg.studies.findings import Findings
from cassimg.studies.report import text
from cassimg.studies.report.examples import Illustrator, make_examples
from cassimg.studies.report.latex import summary_tex
from cassimg.studies.report.page import render_report
from cassimg.studies.store import layout
from cassimg.studies.store.folder import Folder


def publish(findings: Findings, folder: Folder, illustrate: Illustrator) -> None:
    """Write them into the folder."""
    remarks = [f"Means over {findings.title}: {text.headline(findings)}", *findings.caveats]
    folder.write(layout.LATEX, summary_tex(findings.overall, remarks).encode())
    curves = draw_curves(findings)
    folder.write(layout.CURVES_PDF, canvas.encoded(curves, "pdf"))
    folder.write(layout.CURVES_PNG, canvas.encoded(curves, "png", dpi=200))
    page = render_report(findings, make_examples(findings, illustrate), folder.settings)
    folder.write(layout.REPORT, page.encode(errors="backslashreplace"))
