"""The same jobs on a Dask cluster. Each task hands its job to a supervisor beside its worker."""

import contextlib
import itertools
import sys
import threading
import uuid
from collections.abc import Sequence
from typing import Any

from .fingerprint import measured_code
from .jobs import Job, Row, RunSettings
from .slots import Cancelled, Record, Slot

try:
    import distributed
except ImportError:
    message = 'A scheduler needs Dask. Run `pip install ".[cluster]"` in a clone of vibench.'
    raise ValueError(message) from None

_CONNECT_SECONDS = 10
_IDLE_SECONDS = 5.0
_TASKS_A_THREAD = 8  # at a time. Each holds its problem, and all of them could fill the scheduler.


def connected(address: str) -> distributed.Client:
    """Return a connection to a scheduler."""
    if not isinstance(address, str) or not address.strip():
        raise ValueError(f"scheduler must be an address like tcp://host:8786, not {address!r}.")
    try:
        return distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise OSError(f"No Dask scheduler answers at {address}: {error}") from None


def run_on(client: Any, settings: RunSettings, jobs: Sequence[Job], record: Record) -> None:
    """Work through the jobs. Dask gives the job of a worker that dies to another."""
    run, code, waiting, flying = uuid.uuid4().hex, measured_code(), iter(jobs), {}
    finished, threads = distributed.as_completed(loop=client.loop), 0
    try:
        for _ in jobs:
            try:
                if len(flying) <= threads:  # Threads are about to run out of work.
                    if not (threads := sum(client.nthreads().values())):
                        print("Waiting for a Dask worker to join the cluster.", file=sys.stderr)
                    for job in itertools.islice(waiting, 1 + _TASKS_A_THREAD * threads):
                        future = client.submit(_measure, job, settings, run, code, pure=False)
                        flying[future] = job
                        finished.add(future)
                future = next(finished)
                job = flying.pop(future)
                row = _row(job, future)
            except Exception as error:
                raise OSError(
                    f"The cluster failed: {str(error).rstrip('.') or repr(error)}. "
                    "The finished rows are safe, and the same command goes on from them."
                ) from None
            record(job, row)
    finally:
        with contextlib.suppress(Exception):  # Idle supervisors also end by themselves.
            if client.status == "running":
                client.run(_end, run, callback_timeout=_CONNECT_SECONDS)


def _row(job: Job, future: Any) -> Row:
    try:
        return future.result()
    except distributed.KilledWorker:
        row = job.failed("crashed", "Several Dask workers died while they held this job.")
        return row | {"provisional": True}


# The rest runs in Dask's workers. A slot waits here for the next job of its run, until a timer
# closes it: a client that was killed cannot say that the run is over.
_idle: dict[Slot, tuple[str, threading.Timer]] = {}


def _measure(job: Job, settings: RunSettings, run: str, code: str) -> Row:
    worker = distributed.get_worker()
    task = worker.state.tasks.get(worker.get_current_task())

    def watch() -> None:
        if task is None or task.state == "cancelled":  # The client is gone.
            raise Cancelled

    slot = _take(run)
    if slot is None and measured_code() != code:
        raise ValueError("a Dask worker has another version of vibench. Install the same one")
    slot = slot or Slot(settings)
    try:
        row = slot.measure(job, watch)
    except BaseException as error:
        slot.close()
        if isinstance(error, Cancelled):
            return job.failed("error", "Dask cancelled this job.") | {"provisional": True}
        raise
    timer = threading.Timer(_IDLE_SECONDS, lambda: _claim(slot) and slot.close())
    _idle[slot] = run, timer
    timer.start()
    return row


def _claim(slot: Slot) -> bool:
    """Take a slot from the idle ones. Of two threads that try, only one succeeds."""
    if held := _idle.pop(slot, None):
        held[1].cancel()
    return held is not None


def _take(run: str) -> Slot | None:
    own = (slot for slot, (owner, _) in _idle.copy().items() if owner == run)
    return next(filter(_claim, own), None)


def _end(run: str) -> None:
    while slot := _take(run):
        slot.close()
