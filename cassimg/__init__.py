"""Adaptive compressive imaging.

>>> import cassimg
>>> cassimg.reconstruct("sample:camera", k=2048, snr=10, size=256).measurements
20480
"""

from cassimg.cameras import Camera, SimulatedCamera
from cassimg.errors import (
    AcquisitionInterrupted,
    BudgetError,
    CameraError,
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
from cassimg.images import load_image, save_image
from cassimg.methods import Problem
from cassimg.pipeline import Result, reconstruct, recover
from cassimg.pipeline.acquisition import acquire
from cassimg.pipeline.decoding import decode
from cassimg.pipeline.result import CameraResult
from cassimg.sensing import Query, Record, Sensor
from cassimg.sensing.record import load_record
from cassimg.studies.comparison import Comparison, compare
from cassimg.studies.evaluation import Evaluation, evaluate
from cassimg.version import __version__

__all__ = [
    "AcquisitionInterrupted",
    "BudgetError",
    "Camera",
    "CameraError",
    "CameraResult",
    "CassimgError",
    "CassimgWarning",
    "Comparison",
    "ConvergenceWarning",
    "DatasetError",
    "Evaluation",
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
    "SimulatedCamera",
    "TooLargeError",
    "__version__",
    "acquire",
    "compare",
    "decode",
    "evaluate",
    "load_image",
    "load_record",
    "reconstruct",
    "recover",
    "save_image",
]
