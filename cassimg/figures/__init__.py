"""Every figure that cassimg draws. Each function returns a matplotlib Figure.

matplotlib is imported only when one is drawn, and never needs a screen.
"""

from cassimg.figures.bisection import draw_bisection
from cassimg.figures.canvas import save_figure
from cassimg.figures.overview import draw_overview

__all__ = ["draw_bisection", "draw_overview", "save_figure"]
