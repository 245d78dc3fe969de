"""Queries, the sensors that answer them, and the record they keep.

Only what a method may see is exported here. The concrete sensors are in their own modules.
"""

from cassimg.sensing.batches import Batch, GaussianBatch, PatternBatch, Terms
from cassimg.sensing.budget import Budget
from cassimg.sensing.ensemble import DenseEnsemble, Ensemble, LazyEnsemble
from cassimg.sensing.orders import Listing, Shuffle
from cassimg.sensing.query import Query
from cassimg.sensing.record import Record
from cassimg.sensing.sensor import Sensor

__all__ = [
    "Batch",
    "Budget",
    "DenseEnsemble",
    "Ensemble",
    "GaussianBatch",
    "LazyEnsemble",
    "Listing",
    "PatternBatch",
    "Query",
    "Record",
    "Sensor",
    "Shuffle",
    "Terms",
]
