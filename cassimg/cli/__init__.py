"""The command line: each command parses, calls the library, and prints."""

import os
import signal
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress

__all__ = ["main"]

_INTERRUPTED = 130


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command line, and return its exit status."""
    try:
        with _leaving_at_once_on_interrupt():
            from cassimg.cli.application import prepare

            run = prepare(arguments)
        return run()
    except KeyboardInterrupt:
        return _INTERRUPTED


@contextmanager
def _leaving_at_once_on_interrupt() -> Iterator[None]:
    """Nothing needs saving yet, and an import may turn Ctrl-C into any other traceback."""
    with ExitStack() as undo:
        if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
            with suppress(ValueError):  # Only the main thread has signals.
                signal.signal(signal.SIGINT, lambda *_: os._exit(_INTERRUPTED))
                undo.callback(signal.signal, signal.SIGINT, signal.default_int_handler)
        yield
