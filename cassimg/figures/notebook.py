"""How a result shows in Jupyter."""

from cassimg.figures import canvas
from cassimg.figures.bisection import draw_bisection, is_bisection
from cassimg.figures.overview import draw_overview
from cassimg.pipeline import Result


def result_png(result: Result) -> bytes | None:
    """Return the overview of an image, or CASS's search of a short vector, or else None."""
    if result.image is not None:
        return canvas.encoded(draw_overview(result), "png", dpi=80)
    return canvas.encoded(draw_bisection(result), "png") if is_bisection(result.record) else None
