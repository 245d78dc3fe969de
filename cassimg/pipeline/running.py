"""The steps that simulation, acquisition and decoding share."""

import time
from typing import Any

import numpy as np

from cassimg.arrays import Floats
from cassimg.decoders.refine import refine_record
from cassimg.methods import Method, Problem
from cassimg.pipeline.calling import call_method
from cassimg.pipeline.options import Options
from cassimg.pipeline.result import Result
from cassimg.pipeline.truth import Truth
from cassimg.selection import largest
from cassimg.sensing import Record, Terms
from cassimg.sensing.sensor import MeteredSensor


def run_method(method: Method, sensor: MeteredSensor, problem: Problem) -> None:
    """Let a method sense, and leave its k terms in the sensor's record."""
    sensor.record.terms = call_method(method, sensor, problem)


def describe(options: Options, method: Method, k: int) -> dict[str, Any]:
    """Return the settings that a record keeps of any run."""
    return {
        "method": method.name,
        "refine": bool(options.refine),
        "k": k,
        "epsilon": options.epsilon,
        "seed": None if isinstance(options.seed, np.random.Generator) else int(options.seed),
    }


def make_result(
    record: Record, truth: Truth | None, *, refine: bool, progress: bool, started: float
) -> Result:
    """Turn a record into an image. `started` is when the run began, by `time.perf_counter`."""
    terms, estimate = _estimate(record, refine=refine, progress=progress)
    image = record.basis.synthesize(estimate) if len(record.basis.shape) > 1 else None
    return Result(image, estimate, *terms, record, refine, time.perf_counter() - started, truth)


def _estimate(record: Record, *, refine: bool, progress: bool) -> tuple[Terms, Floats]:
    dtype = np.dtype(record.settings.get("dtype", "float64"))
    if record.terms is not None and not refine:
        return record.terms, record.terms.dense(record.basis.size, dtype)
    coefficients = refine_record(record, progress=progress).astype(dtype, copy=False)
    support = largest(coefficients, record.settings["k"])
    terms = Terms(support, coefficients[support].astype(np.float64))
    return terms, coefficients if refine else terms.dense(record.basis.size, dtype)
