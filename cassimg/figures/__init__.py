"""Every figure that cassimg draws. Each function returns a matplotlib Figure.

matplotlib is imported only when one is drawn, and never needs a screen.
"""

from cassimg.figures.bisection import draw_bisection
from cassimg.figures.breakdowns import draw_classes, draw_differences
from cassimg.figures.canvas import save_figure
from cassimg.figures.curves import draw_curves
from cassimg.figures.gallery import draw_comparison
from cassimg.figures.health import draw_health
from cassimg.figures.overview import draw_overview
from cassimg.figures.rounds import draw_rounds, save_search

__all__ = [
    "draw_bisection",
    "draw_classes",
    "draw_comparison",
    "draw_curves",
    "draw_differences",
    "draw_health",
    "draw_overview",
    "draw_rounds",
    "save_figure",
    "save_search",
]
