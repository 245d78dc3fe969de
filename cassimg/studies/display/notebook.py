"""How a study shows in Jupyter."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from cassimg.figures import canvas
from cassimg.figures.labels import Line
from cassimg.studies.display import text
from cassimg.studies.display.markup import embedded_image, table, tag, to_html

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def as_html(heading: str, lines: Sequence[Line], caveats: Sequence[str], figure: "Figure") -> str:
    """Return the summary's table, its caveats and a figure."""
    remarks = (tag("p", text.sentence(caveat)) for caveat in caveats)
    picture = embedded_image(canvas.encoded(figure, "png"), "png", heading)
    picture.set("style", "max-width: 100%")
    above = tag("p", f"{heading} {text.sentence(text.setting(lines))}")
    return to_html(tag("div", above, table(text.summary_table(lines)), *remarks, picture))
