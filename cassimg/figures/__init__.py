"""Every figure that cassimg draws. Each function returns a matplotlib Figure.

matplotlib is imported only when one is drawn, and never needs a screen.
"""

import lazy_loader

# A command that only prints a label should not pay for the figures beside it.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
