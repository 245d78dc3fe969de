"""The record file: a JSON header and plain arrays in an ``.npz``. See docs/records.md."""

from cassimg.sensing.record_file.loading import load_record
from cassimg.sensing.record_file.saving import save_record

__all__ = ["load_record", "save_record"]
