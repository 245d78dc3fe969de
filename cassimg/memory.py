"""Refusing work that would not fit in memory, before it starts."""

import os
from contextlib import suppress
from pathlib import Path

from cassimg.errors import TooLargeError

_ASSUMED_BYTES = 8 * 10**9
_CONTAINER_LIMIT = Path("/sys/fs/cgroup/memory.max")


def usable_bytes() -> int:
    """Return half of the memory of the machine, or of its container if that has less."""
    total = _ASSUMED_BYTES
    with suppress(AttributeError, ValueError, OSError):
        total = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
        total = min(total, int(_CONTAINER_LIMIT.read_text()))
    return total // 2


def require(size: float, what: str, way_out: str, *, limit: float | None = None) -> None:
    """Raise `TooLargeError` if `what`, which takes `size` bytes, is over the limit."""
    limit = usable_bytes() if limit is None else min(limit, usable_bytes())
    if size > limit:
        raise TooLargeError(
            f"{what} would take {size / 1e9:.1f} GB, over the limit of {limit / 1e9:.1f} GB; "
            f"{way_out}"
        )
