"""Worker processes that start when they are needed, and are replaced when they die.

They are plain subprocesses. Those of `multiprocessing` would run the caller's script again unless
it has a ``__main__`` guard, and one death would break their pool without naming the image.
"""

import os
import pickle
import signal
import subprocess
import sys
from contextlib import suppress
from threading import Lock
from typing import Any

from cassimg.errors import DatasetError, MethodError
from cassimg.studies.outcomes import Failure
from cassimg.studies.workers.process import send

_ATTEMPTS = 3
_PROGRAM = (
    "import signal, sys; signal.signal(signal.SIGINT, signal.SIG_IGN); "
    "sys.path[:] = sys.argv[1:]; "
    "from cassimg.studies.workers.process import serve; serve()"
)
_THREAD_VARIABLES = (
    "CASSIMG_THREADS",
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "BLIS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)


class _WorkerDiedError(Exception):
    """Says how it ended."""


class _Worker:
    def __init__(self) -> None:
        self.is_ready = False
        self.process = subprocess.Popen(
            [sys.executable, "-c", _PROGRAM, *map(str, sys.path)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | dict.fromkeys(_THREAD_VARIABLES, "1"),
            # Ctrl-C is for the parent, which ends its workers. Each system heeds one of these.
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )

    def ask(self, message: object) -> Any:
        assert self.process.stdout
        try:
            send(self.process.stdin, message)
            return pickle.load(self.process.stdout)
        except (OSError, EOFError, ValueError, pickle.UnpicklingError) as error:
            status = self.stop()
            ending = signal.strsignal(-status) if status < 0 else None
            raise _WorkerDiedError(ending or f"exit status {status}") from error

    def stop(self) -> int:
        self.process.kill()
        status = self.process.wait()
        for pipe in filter(None, (self.process.stdin, self.process.stdout)):
            with suppress(OSError):
                pipe.close()
        return status


class WorkerPool:
    """Gives each thread that calls `perform` a process of its own, with a single thread."""

    def __init__(self, parcel: bytes) -> None:
        self._parcel = parcel
        self._lock = Lock()
        self._started: set[_Worker] = set()
        self._idle: list[_Worker] = []
        self._is_closed = False

    def perform(self, task: object) -> Any:
        """Perform a task, trying again if its worker dies."""
        for _ in range(_ATTEMPTS):
            worker = self._take()
            try:
                outcome = worker.ask(task)
            except _WorkerDiedError as error:
                ending = str(error)
            else:
                self._idle.append(worker)
                return outcome
        return Failure(
            f"its worker died {_ATTEMPTS} times ({ending}); if memory ran out, use a smaller "
            "`size`, or fewer `workers`"
        )

    def check(self) -> None:
        """Raise `MethodError` if a worker cannot load the work."""
        self._idle.append(self._take())

    def close(self) -> None:
        """End all workers at once, even busy ones."""
        with self._lock:
            self._is_closed = True
        for worker in self._started:
            worker.stop()

    def _take(self) -> _Worker:
        for _ in range(_ATTEMPTS):
            try:
                worker = self._idle_or_new()
                if not worker.is_ready and (complaint := worker.ask(self._parcel)):
                    raise MethodError(f"a worker cannot load the method ({complaint})")
            except (_WorkerDiedError, OSError) as error:
                ending = str(error)
            else:
                worker.is_ready = True
                return worker
        raise DatasetError(
            f"cannot start a worker with {sys.executable} ({ending}); check that it can import "
            "cassimg, or use fewer `workers`"
        )

    def _idle_or_new(self) -> _Worker:
        with self._lock:
            if self._is_closed:
                raise DatasetError("the evaluation was stopped")
            while self._idle:
                worker = self._idle.pop()
                if worker.process.poll() is None:
                    return worker
                worker.stop()
            worker = _Worker()
            self._started.add(worker)
            return worker
