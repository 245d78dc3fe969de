"""The program of a worker process: pickles come in on stdin, and go out on stdout.

The first message is the pickled work, answered with None or with why it cannot be loaded. Each
later one is a task, answered with its outcome.
"""

import os
import pickle
import sys
from contextlib import suppress
from queue import Empty, SimpleQueue
from threading import Thread
from typing import Any, BinaryIO

from cassimg.studies.workers.parcel import unpack

_IDLE_SECONDS = 120


def serve() -> None:
    """Work until the parent is gone, or has had nothing to do for a while."""
    requests, replies = _take_standard_streams()
    inbox: SimpleQueue[Any] = SimpleQueue()
    Thread(target=_listen, args=(requests, inbox), daemon=True).start()
    try:
        work = unpack(inbox.get())
    except Exception as error:
        send(replies, f"{type(error).__name__}: {error}")
    else:
        with suppress(Empty, BrokenPipeError):
            send(replies, None)
            while True:
                send(replies, work(inbox.get(timeout=_IDLE_SECONDS)))
    os._exit(0)


def send(pipe: Any, message: object) -> None:
    """Write one message."""
    pickle.dump(message, pipe)
    pipe.flush()


def _take_standard_streams() -> tuple[BinaryIO, BinaryIO]:
    """Keep the pipes from a user's method, whose printing goes to stderr instead."""
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    sys.stdout = sys.stderr
    return requests, replies


def _listen(requests: BinaryIO, inbox: SimpleQueue[Any]) -> None:
    """Pass messages on. The pipe closes when the parent dies, which ends even a busy worker."""
    try:
        while True:
            inbox.put(pickle.load(requests))
    finally:
        os._exit(0)
