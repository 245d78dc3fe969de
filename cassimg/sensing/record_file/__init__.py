"""The record file: a JSON header and plain arrays in an ``.npz``. See docs/records.md."""

from cassimg.sensing.record_file.journal import Journal
from cassimg.sensing.record_file.loading import read_ledger
from cassimg.sensing.record_file.saving import write_ledger

__all__ = ["Journal", "read_ledger", "write_ledger"]
