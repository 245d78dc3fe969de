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
    DatasetError,
    ImageError,
    MethodError,
    OptionError,
    OutputError,
    RecordError,
    TooLargeError,
)
from cassimg.experiments.comparison import Comparison, compare
from cassimg.images import load_image, save_image
from cassimg.methods import Problem
from cassimg.pipeline import Result, reconstruct, recover
from cassimg.sensing import Query, Record, Sensor
from cassimg.version import __version__

__all__ = [
    "BudgetError",
    "CassimgError",
    "CassimgWarning",
    "Comparison",
    "ConvergenceWarning",
    "DatasetError",
    "ImageError",
    "MethodError",
    "OptionError",
    "OutputError",
    "Problem",
    "Query",
    "Record",
    "RecordError",
    "Result",
    "Sensor",
    "TooLargeError",
    "__version__",
    "compare",
    "load_image",
    "reconstruct",
    "recover",
    "save_image",
]
