"""The runner's hold on its supervisors: one for each solve that may go on at a time."""

import contextlib
import os
import signal
import socket
import subprocess
import sys
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from multiprocessing.connection import Pipe
from typing import Any

import psutil

from .jobs import Failure, Job, Message, Row, RunSettings
from .processes import Watch, request

Record = Callable[[Job, Row], None]

_THREAD_VARIABLES = (
    *("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "BLIS_NUM_THREADS"),
    *("VECLIB_MAXIMUM_THREADS", "NUMBA_NUM_THREADS", "RAYON_NUM_THREADS"),
)
# Not multiprocessing, which would import the caller's script again.
_START = f"from {__package__}.supervisor import main; main()"


class Cancelled(Exception):
    """The run is ending, so the solve in hand is dropped."""


class Slot:
    """A supervisor process, started when needed and replaced if it dies."""

    def __init__(self, settings: RunSettings) -> None:
        self._settings = settings
        self._process: subprocess.Popen[bytes] | None = None

    def start(self) -> None:
        if self._process is not None:
            return
        self._link, theirs = Pipe()
        with theirs:
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-c", _START, str(theirs.fileno())],
                pass_fds=[theirs.fileno()],
                env=os.environ | dict.fromkeys(_THREAD_VARIABLES, "1"),
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                start_new_session=True,  # A signal to our group must leave it alive to clean up.
            )
        self._link.send((self._settings, [os.path.abspath(folder) for folder in sys.path]))

    def ask(self, call: str, argument: Any, watch: Watch = lambda: None) -> Message:
        """Call a method of the supervisor. It raises `Failure`."""
        self.start()
        try:
            return request(self._link, (call, argument), watch)
        except EOFError:
            self.close()
            raise Failure("crashed", "The process that supervised it died.") from None

    def measure(self, job: Job, watch: Watch) -> Row:
        try:
            return self.ask("measure", job, watch)[0]
        except Failure as failure:
            return job.failed(failure.status, failure.message) | {"host": socket.gethostname()}

    def close(self) -> None:
        """Return once the supervisor and all below it are gone."""
        process, self._process = self._process, None
        if process is None:
            return
        self._link.close()
        process.terminate()
        with contextlib.suppress(subprocess.TimeoutExpired):
            if process.wait(10) in (0, -signal.SIGTERM):
                return
        process.kill()
        process.wait()
        for pid in psutil.pids():  # It could not clean up, but its session tells what was its.
            with contextlib.suppress(OSError):
                if os.getsid(pid) == process.pid:
                    os.kill(pid, signal.SIGKILL)


def run_locally(slots: Sequence[Slot], jobs: Sequence[Job], record: Record) -> None:
    """Work through the jobs. Rows are recorded in threads, where Ctrl-C cannot cut one short."""
    waiting, ending = iter(jobs), threading.Event()

    def watch() -> None:
        if ending.is_set():
            raise Cancelled

    def work(slot: Slot) -> None:
        with contextlib.suppress(Cancelled):
            while not ending.is_set() and (job := next(waiting, None)):
                record(job, slot.measure(job, watch))

    with ThreadPoolExecutor(len(slots)) as threads:
        try:
            futures = [threads.submit(work, slot) for slot in slots[: len(jobs)]]
            for future in wait(futures, return_when=FIRST_EXCEPTION).done:
                future.result()
        finally:
            ending.set()
