"""Choosing the prior and the solver that suit a record."""

import numpy as np

from cassimg import memory
from cassimg.arrays import Floats
from cassimg.bases import Basis, PixelBasis, WaveletBasis
from cassimg.decoders.refine.evidence import busiest_basis, gather_evidence
from cassimg.decoders.refine.gaussian import IMAGE_PASSES, SPARSE_PASSES, read_image, read_sparse
from cassimg.decoders.refine.natural import restore_image
from cassimg.decoders.refine.schedule import fitted_schedule
from cassimg.decoders.refine.sparse import SWEEPS, restore_sparse
from cassimg.decoders.refine.sums import change_basis
from cassimg.progress import progress_bar
from cassimg.selection import default_k
from cassimg.sensing import Record
from cassimg.threads import one_blas_thread

_ROUNDING = 1e-6
_BYTES_PER_COEFFICIENT = 90


def refine_record(record: Record, *, progress: bool = False) -> Floats:
    """Return the best estimate of all n coefficients, in the record's basis.

    Images get a natural-image prior. Plain vectors, and images sensed pixel by pixel, get a sparse
    one. Neither assumes anything of the scene's scale or sign.

    Parameters
    ----------
    record
        The readings, of any method. The run need not have finished.
    progress
        Whether to show a progress bar, once the work has taken a second.
    """
    if not record.readings.any():
        return np.zeros(record.basis.size)
    if record.terms is not None and _is_exactly_sparse(record):
        return record.terms.dense(record.basis.size)
    memory.require(
        _BYTES_PER_COEFFICIENT * record.basis.size,
        "refinement",
        "use a smaller image (--size), or leave out --refine",
    )
    with one_blas_thread():
        if _wants_sparse_prior(record.basis):
            return _refine_sparse(record, progress)
        return _refine_image(record, progress)


def _refine_image(record: Record, progress: bool) -> Floats:
    schedule, gaussian = fitted_schedule(), record.gaussian
    steps = len(schedule) + (IMAGE_PASSES if gaussian else 0)
    with progress_bar(steps, "refining", show=progress, delay=1) as advance:
        if gaussian:
            readings = read_image(gaussian, record.basis, schedule, advance)
            evidence = gather_evidence(record, record.basis, readings)
        else:
            evidence = gather_evidence(record, busiest_basis(record))
        if evidence.sums and record.nonlinearity:
            evidence.sums.slack = record.nonlinearity
        coefficients = restore_image(evidence, schedule, advance)
        return change_basis(coefficients, evidence.basis, record.basis)


def _refine_sparse(record: Record, progress: bool) -> Floats:
    k = record.settings.get("k", default_k(record.basis.size))
    steps = SWEEPS + (SPARSE_PASSES if record.gaussian else 0)
    with progress_bar(steps, "refining", show=progress, delay=1) as advance:
        if record.gaussian:
            readings = read_sparse(record.gaussian, k, record.terms, advance)
            return restore_sparse(gather_evidence(record, record.basis, readings), k, None, advance)
        return restore_sparse(gather_evidence(record, record.basis), k, record.terms, advance)


def _wants_sparse_prior(basis: Basis) -> bool:
    is_pixels = isinstance(basis, PixelBasis | WaveletBasis) and not basis.level
    return is_pixels or len(basis.shape) == 1


def _is_exactly_sparse(record: Record) -> bool:
    """Whether the method's terms explain, without noise, far more readings than their number."""
    if record.terms is None or record.noise.any():
        return False
    sizes = np.abs(record.terms.values)
    if 2 * np.count_nonzero(sizes > 1e-9 * sizes.max()) > record.measurements:
        return False
    estimate = record.terms.dense(record.basis.size)
    predictions = [
        batch.query.apply(change_basis(estimate, record.basis, record.basis_of(batch.query)))
        for batch in record.batches
    ]
    if record.gaussian:
        predictions.append(record.gaussian.ensemble.apply(estimate))
    misfit = np.abs(np.concatenate(predictions) - record.readings).max()
    return bool(misfit <= _ROUNDING * np.abs(record.readings).max())
