"""The steps that simulation, acquisition and decoding share."""

import inspect
import time
from typing import Any

import numpy as np

from cassimg.arrays import Floats
from cassimg.errors import MethodError
from cassimg.methods import METHODS, Method, Problem
from cassimg.pipeline.options import Options
from cassimg.pipeline.result import Result
from cassimg.pipeline.truth import Truth
from cassimg.refine import refine_record
from cassimg.selection import largest
from cassimg.sensing import Record, Terms
from cassimg.sensing.sensor import MeteredSensor


def run_method(method: Method, sensor: MeteredSensor, problem: Problem) -> None:
    """Let a method sense, and leave its k terms in the sensor's record."""
    if method.name not in METHODS:
        _check_signature(method)
    terms = _as_terms(method.run(sensor, problem), method.name, problem.n)
    sensor.record.terms = _cut_to_k(terms, problem.k)


def describe(options: Options, method: Method, k: int) -> dict[str, Any]:
    """Return the settings that a record keeps of any run."""
    return {
        "method": method.name,
        "refine": bool(options.refine),
        "k": k,
        "epsilon": float(options.epsilon),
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


def _cut_to_k(terms: Terms, k: int) -> Terms:
    """Return exactly k terms by rising index: the largest, or all of them and some zeros."""
    indices, values = terms
    if len(indices) < k:
        padding = np.setdiff1d(np.arange(k), indices)[: k - len(indices)]
        indices = np.concatenate([indices, padding])
        values = np.concatenate([values, np.zeros(len(padding))])
    kept = largest(values, k)
    kept = kept[np.argsort(indices[kept])]
    return Terms(indices[kept].astype(np.int64), values[kept].astype(np.float64))


def _check_signature(method: Method) -> None:
    try:
        inspect.signature(method.run).bind("sensor", "problem")
    except TypeError as error:
        raise MethodError(
            f"the method {method.name} must take two arguments, (sensor, problem): {error}"
        ) from error
    except ValueError:
        pass  # A compiled function may not say what it takes.


def _as_terms(returned: object, name: str, n: int) -> Terms:
    if isinstance(returned, tuple) and len(returned) == 2:
        indices, values = (np.asarray(part) for part in returned)
        indices = indices if indices.size else indices.astype(np.int64)
        if indices.dtype.kind not in "iu" or indices.ndim != 1 or indices.shape != values.shape:
            raise MethodError(f"the method {name} must return one value for each whole index")
        ordered = np.sort(indices)
        if indices.size and (ordered[0] < 0 or ordered[-1] >= n or not np.diff(ordered).all()):
            raise MethodError(f"the method {name} must return distinct indices from 0 to {n - 1}")
    elif isinstance(returned, np.ndarray | list) and np.shape(returned) == (n,):
        indices, values = np.arange(n), np.asarray(returned)
    else:
        raise MethodError(f"the method {name} must return {n} coefficients, or (indices, values)")
    if values.dtype.kind not in "iuf" or not np.isfinite(values).all():
        raise MethodError(f"the method {name} returned values that are not finite real numbers")
    return Terms(indices, values.astype(np.float64, copy=False))
