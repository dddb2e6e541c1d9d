"""Calls between processes, and forked children that leave nothing running when they end."""

import contextlib
import ctypes
import json
import os
import resource
import signal
import sys
import time
from collections.abc import Callable, Sequence
from multiprocessing.connection import Connection, Pipe, wait
from typing import Any, ClassVar, NoReturn

import psutil

from .jobs import Failure, Message, as_failure

Watch = Callable[[], None]  # It is called during a wait, and gives the wait up by raising.

_TICK = 0.02  # seconds between two calls of a watch
_PR_SET_PDEATHSIG, _PR_SET_CHILD_SUBREAPER = 1, 36


def request(link: Connection, call: Sequence[Any], watch: Watch, *wakers: int) -> Message:
    """Send a method's name and arguments to `serve`, and return the reply or raise its `Failure`.

    `EOFError` means that the other end is gone. Data on a waker calls the watch at once.
    """
    with contextlib.suppress(OSError):  # A broken link shows again below.
        link.send(call)
    while link not in wait([link, *wakers], _TICK):
        watch()
    try:
        text, _, body = link.recv_bytes().partition(b"\n")
        head = json.loads(text)
    except (OSError, ValueError):
        raise EOFError from None
    if "failure" in head:
        raise Failure(*head["failure"])
    return head, body


def serve(link: Connection, servant: Any, watch: Watch | None, caught: type[BaseException]) -> None:
    """Call the servant's methods until the other end hangs up. What is `caught` is sent back."""
    pid = os.getpid()
    with contextlib.suppress(EOFError, ConnectionError):
        while True:
            while watch and not link.poll(_TICK):
                watch()
            name, *arguments = link.recv()
            try:
                head, body = getattr(servant, name)(*arguments)
            except caught as error:
                head, body = {"failure": as_failure(error).args}, b""
            if os.getpid() != pid:  # A solver forked, and both halves came back.
                return
            link.send_bytes(json.dumps(head).encode() + b"\n" + body)


def adopt_orphans() -> None:
    """Keep descendants in this process's tree, even those that detach themselves (Linux only)."""
    _prctl(_PR_SET_CHILD_SUBREAPER, 1)


def _prctl(option: int, value: int) -> None:
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(option, ctypes.c_ulong(value), 0, 0, 0)


class Child:
    """A fork of this process, whose servant's methods run under a time and a memory limit.

    A servant may put the time limit off, by moving `start[0]` to a later reading of the clock.
    """

    living: ClassVar[dict[int, "Child"]] = {}

    def __init__(self, servant: Any, megabytes: float, parent: Connection, watch: Watch) -> None:
        self._memory_limit, self._outer_watch = megabytes, watch
        self._start, self._called = getattr(servant, "start", [0.0]), 0.0
        self._link, theirs = Pipe()
        # Our copy of the pipe's far end stays open, so a child that closes stderr cannot spin us.
        self._errors, self._far_errors = os.pipe()
        os.set_blocking(self._errors, False)
        self.pid = os.fork()
        if not self.pid:
            parent.close()
            self._live(theirs, servant)
        theirs.close()
        self.living[self.pid] = self
        self._process = psutil.Process(self.pid)
        self._last_words = b""

    def _live(self, link: Connection, servant: Any) -> NoReturn:
        try:
            os.setpgid(0, 0)
            _prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
            adopt_orphans()
            signal.signal(signal.SIGTERM, signal.SIG_DFL)
            resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
            for sibling in (self, *self.living.values()):
                sibling._link.close()
            os.dup2(self._far_errors, 2)
            serve(link, servant, None, BaseException)  # A user's code may even call sys.exit.
        finally:
            os._exit(1)

    def ready(self) -> bool:
        """Whether it can take another call. One that has died meanwhile is cleared away."""
        if self._has_ended():
            self.kill()
        return self.pid in self.living

    def _has_ended(self, patience: float = 0) -> bool:
        with contextlib.suppress(psutil.TimeoutExpired):
            self._process.wait(patience)
            return True
        return False

    def _megabytes(self, *, descendants: bool) -> float:
        """The resident memory."""
        total = 0
        with contextlib.suppress(psutil.Error):
            total = self._process.memory_info().rss
            for process in self._process.children(recursive=True) if descendants else ():
                with contextlib.suppress(psutil.Error):
                    total += process.memory_full_info().uss  # a fork shares most of its pages
        return total / 2**20

    def call(self, seconds: float, *call: Any) -> Message:
        """Return the reply, or raise `Failure`. After a failure the child is gone."""
        self._last_words, self._called = b"", time.perf_counter()
        try:
            return request(self._link, call, self._watcher(seconds), self._errors)
        except EOFError:
            self._listen()
            self.kill(patience=0.5)
            raise Failure("crashed", self._obituary()) from None
        except Failure:
            self.kill()
            raise

    def seconds(self) -> float:
        """The time that counts against the limit of the last call."""
        return time.perf_counter() - max(self._called, self._start[0])

    def _watcher(self, seconds: float) -> Watch:
        measured = searched = time.monotonic()

        def watch() -> None:
            nonlocal measured, searched
            self._listen()
            if (now := time.monotonic()) - measured < 0.015:
                return
            self._outer_watch()
            if self.seconds() > seconds:
                raise Failure("time-limit", f"It was killed after {seconds:.3g} s.")
            if descendants := now - searched > 0.25:  # finding them means reading all of /proc
                searched = now
                if self._has_ended():  # and yet the socket is open: a fork of it holds that
                    raise EOFError
            if self._megabytes(descendants=descendants) > self._memory_limit:
                raise Failure("memory-limit", f"It used more than {self._memory_limit:g} MB.")
            measured = time.monotonic()

        return watch

    def _listen(self) -> None:
        with contextlib.suppress(BlockingIOError):
            self._last_words = (self._last_words + os.read(self._errors, 1 << 16))[-300:]

    def _obituary(self) -> str:
        code = int(self._process.wait() or 0)
        cause = f"exited with status {code}"
        if code < 0:
            cause = f"died of signal {-code} ({signal.strsignal(-code)})"
        words = self._last_words.decode(errors="replace").strip()
        return f"Its process {cause}." + (f" Its last output: {words}" if words else "")

    def kill(self, patience: float = 0) -> None:
        """End the child and all that it started. It has `patience` seconds to end by itself."""
        if self.living.pop(self.pid, None) is None:
            return
        if not self._has_ended(patience):
            self._process.kill()
        with contextlib.suppress(OSError):
            os.killpg(self.pid, signal.SIGKILL)
        self._process.wait()
        self._link.close()
        os.close(self._errors)
        os.close(self._far_errors)
        # What left its group is now our child, and so in turn is all that this one started.
        while strays := [p for p in psutil.Process().children() if p.pid not in self.living]:
            for stray in strays:
                with contextlib.suppress(psutil.Error):
                    stray.kill()
                os.waitpid(stray.pid, 0)
