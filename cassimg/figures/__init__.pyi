"""The public figures. `__init__.py` imports each when it is first used."""

from .bisection import draw_bisection
from .breakdowns import draw_classes, draw_differences
from .canvas import save_figure
from .curves import draw_curves
from .gallery import draw_comparison
from .health import draw_health
from .overview import draw_overview
from .rounds import draw_rounds, save_search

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
