"""How much memory there is, and refusing work that would not fit before it starts."""

import os
from contextlib import suppress
from functools import cache
from pathlib import Path

import numpy as np

from cassimg.errors import TooLargeError

_REUSED_BYTES = 30 << 20
_ASSUMED_BYTES = 8 * 10**9
_CONTAINER_LIMIT = Path("/sys/fs/cgroup/memory.max")


def usable_bytes() -> int:
    """Return half of the memory of the machine, or of its container if that has less."""
    total = _ASSUMED_BYTES
    with suppress(AttributeError, ValueError, OSError):
        total = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
        total = min(total, int(_CONTAINER_LIMIT.read_text()))
    return total // 2


@cache
def reuse_freed_arrays() -> None:
    """Have glibc keep freed arrays for the next run, where faulting them in took half the time.

    It keeps blocks up to the size of the largest that it has seen freed. This one is never touched,
    so it costs nothing, and other allocators ignore it.
    """
    np.empty(_REUSED_BYTES, np.uint8)


def require(size: float, what: str, way_out: str, *, limit: float | None = None) -> None:
    """Raise `TooLargeError` if `what`, which takes `size` bytes, is over the limit."""
    limit = usable_bytes() if limit is None else min(limit, usable_bytes())
    if size > limit:
        raise TooLargeError(
            f"{what} would take {size / 1e9:.1f} GB, over the limit of {limit / 1e9:.1f} GB; "
            f"{way_out}"
        )
