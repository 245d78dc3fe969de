"""The fitted constants in use."""

import hashlib
from pathlib import Path

from cassimg.files import PathLike


def model_digest(model: PathLike | None = None) -> str:
    """Return 16 hexadecimal digits that change whenever the constants do."""
    folder = Path(model or Path(__file__).parent)
    return hashlib.sha256((folder / "schedule.npz").read_bytes()).hexdigest()[:16]
