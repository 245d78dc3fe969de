"""Adaptive compressive imaging.

>>> import cassimg
>>> cassimg.reconstruct("sample:camera", k=2048, snr=10, size=256).measurements
20480
"""

from cassimg.errors import (
    BudgetError,
    CassimgError,
    CassimgWarning,
    ConvergenceWarning,
)
from cassimg.images import load_image, save_image
from cassimg.methods import Problem
from cassimg.pipeline import Result, reconstruct, recover
from cassimg.sensing import Query, Record, Sensor
from cassimg.version import __version__

__all__ = [
    "BudgetError",
    "CassimgError",
    "CassimgWarning",
    "ConvergenceWarning",
    "Problem",
    "Query",
    "Record",
    "Result",
    "Sensor",
    "__version__",
    "load_image",
    "reconstruct",
    "recover",
    "save_image",
]
