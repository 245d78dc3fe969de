"""The files of an evaluation that are made to be read: the LaTeX table, curves and report."""

from cassimg.figures import canvas, draw_curves
from cassimg.studies.findings import Evaluation
from cassimg.studies.report.examples import Illustrator, make_examples
from cassimg.studies.report.latex import summary_tex
from cassimg.studies.report.page import render_report
from cassimg.studies.store import layout
from cassimg.studies.store.folder import Folder


def publish(evaluation: Evaluation, folder: Folder, illustrate: Illustrator) -> None:
    """Write them into the folder."""
    remarks = [f"Means over {evaluation.title}: {evaluation.headline}", *evaluation.caveats]
    folder.write(layout.LATEX, summary_tex(evaluation.overall, remarks).encode())
    curves = draw_curves(evaluation)
    folder.write(layout.CURVES_PDF, canvas.encoded(curves, "pdf"))
    folder.write(layout.CURVES_PNG, canvas.encoded(curves, "png", dpi=200))
    page = render_report(evaluation, make_examples(evaluation, illustrate), folder.settings)
    folder.write(layout.REPORT, page.encode(errors="backslashreplace"))
