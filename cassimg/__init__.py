"""Adaptive compressive imaging.

>>> import cassimg
>>> cassimg.reconstruct("sample:camera", k=2048, snr=10, size=256).measurements
20480
"""

import lazy_loader

# Importing nothing yet lets a command catch Ctrl-C from its first moment, and start sooner.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
