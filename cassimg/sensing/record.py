"""Everything that a sensor was asked, and what it answered."""

import math
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from cassimg import memory
from cassimg.arrays import Floats, Integers
from cassimg.bases import Basis, make_basis
from cassimg.errors import RecordError
from cassimg.files import PathLike
from cassimg.sensing.budget import Budget
from cassimg.sensing.ensemble import Ensemble
from cassimg.sensing.query import Query

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_DENSE_MATRIX_BYTES = 4e9


class Batch(NamedTuple):
    """A query and its answer."""

    query: Query
    readings: Floats
    noise: Floats
    """The standard deviation of each reading: 1 in simulation, or 0 at an infinite SNR."""

    @property
    def sums(self) -> Floats:
        """The readings without the amplitudes: estimates of the rows' signed sums."""
        return self.readings / self.query.amplitudes

    @property
    def sum_noise(self) -> Floats:
        """The standard deviation of each of `sums`."""
        return self.noise / self.query.amplitudes


class GaussianBatch(NamedTuple):
    """A Gaussian matrix and what was read through it."""

    ensemble: Ensemble
    readings: Floats
    noise: float


class Terms(NamedTuple):
    """Some coefficients, by index and value."""

    indices: Integers
    values: Floats

    def dense(self, n: int, dtype: "np.dtype[Any] | type" = np.float64) -> Floats:
        """Return all n coefficients, with zeros for the others."""
        coefficients = np.zeros(n, dtype)
        coefficients[self.indices] = self.values
        return coefficients


class Record:
    """The measurements of one run. It holds nothing of the scene but readings.

    Attributes
    ----------
    basis
        The basis of the coefficients that the rows measure.
    budget, remaining
        What the method had, and what it left.
    batches
        The queries and their readings, in order.
    gaussian
        The Gaussian matrix and its readings, if the method used one.
    terms
        The k terms that the method returned; None if it was stopped before it did.
    settings
        The run's options and counts, as plain values.
    """

    def __init__(self, basis: Basis, budget: Budget) -> None:
        self.basis = basis
        self.budget = budget
        self.remaining = budget
        self.batches: list[Batch] = []
        self.gaussian: GaussianBatch | None = None
        self.terms: Terms | None = None
        self.settings: dict[str, Any] = {}

    def __repr__(self) -> str:
        return f"<record of {self.measurements} measurements in a {self.basis.name} basis>"

    @property
    def measurements(self) -> int:
        """The number of readings."""
        return self.budget.measurements - self.remaining.measurements

    @property
    def energy(self) -> float:
        """The sum of the rows' squared norms; for a lazy Gaussian matrix, its expectation."""
        return self.budget.energy - self.remaining.energy

    @property
    def readings(self) -> Floats:
        """All readings: y, where ``y = matrix() @ x + noise``."""
        return np.concatenate([np.empty(0), *(batch.readings for batch in self._all_batches())])

    @property
    def noise(self) -> Floats:
        """The standard deviation of each reading."""
        parts = (np.broadcast_to(b.noise, len(b.readings)) for b in self._all_batches())
        return np.concatenate([np.empty(0), *parts])

    def check_affordable(self, query: Query) -> Budget:
        """Return what would be left after `query`, or raise `BudgetError`."""
        return self.remaining.after(query.energy, len(query), total=self.budget)

    def add(self, batch: Batch) -> None:
        """Charge for a batch and keep it."""
        remaining = self.check_affordable(batch.query)
        batch.readings.flags.writeable = False
        if len(batch.query):
            self.batches.append(batch)
        self.remaining = remaining

    def add_gaussian(self, batch: GaussianBatch) -> None:
        """Keep a Gaussian batch, which takes all that was left."""
        batch.readings.flags.writeable = False
        self.gaussian, self.remaining = batch, Budget(0.0, 0)

    def basis_of(self, query: Query) -> Basis:
        """Return the basis that the rows of `query` index."""
        if query.basis in (None, self.basis.name):
            return self.basis
        return make_basis(query.basis, self.basis.shape)

    def matrix(self) -> "csr_array[np.float64]":
        """Return the sensing matrix A, a row per reading and a column per coefficient.

        Rows that are Gaussian, or sparse only in another basis, are dense here, so they are
        refused beyond 4 GB.
        """
        from scipy.sparse import csr_array, vstack

        n = self.basis.size
        blocks: list[Any] = [csr_array((0, n))]
        blocks += [self._rows(batch.query) for batch in self.batches]
        if self.gaussian:
            self._check_dense(len(self.gaussian.readings))
            blocks.append(csr_array(self.gaussian.ensemble.dense()))
        return csr_array(vstack(blocks, format="csr"))

    def save(self, path: PathLike) -> None:
        """Write the record to an ``.npz`` file that `cassimg.load_record` opens."""
        from cassimg.sensing.record_file import save_record

        if self.gaussian:
            raise RecordError(NO_GAUSSIAN_RECORD)
        save_record(self, path)

    def _all_batches(self) -> list[Batch | GaussianBatch]:
        return [*self.batches, *([self.gaussian] if self.gaussian else [])]

    def _rows(self, query: Query) -> "csr_array[np.float64]":
        from scipy.sparse import csr_array

        rows, basis = query.matrix(self.basis.size), self.basis_of(query)
        if basis is self.basis:
            return rows
        self._check_dense(len(query))
        dense = rows.toarray()
        for row in dense:
            row[:] = self.basis.analyze(basis.synthesize(row))
        return csr_array(dense)

    def _check_dense(self, rows: int) -> None:
        shape = rows, self.basis.size
        memory.require(
            32 * math.prod(shape),
            f"this record's matrix, which is dense and {shape[0]} x {shape[1]},",
            "use a smaller image, or work from record.batches and record.gaussian",
            limit=_DENSE_MATRIX_BYTES,
        )


NO_GAUSSIAN_RECORD = (
    "a method that senses with a Gaussian matrix has no record to save, because the matrix is "
    "sampled as it is used and never stored; leave out --record, or choose another method"
)
