"""What happens in a solver's process. Nothing that it says about success is believed."""

import mmap
import os
import pickle
import resource
import signal
import sys
import threading
from collections.abc import Iterator
from pathlib import Path
from time import perf_counter  # bound before a solver can replace it
from typing import Any

import numpy as np

from ...problems import Problem
from ...solvers import Result, Status, solve
from ...solvers.catalogue import find, resolve
from ...solvers.outside.answer import Answer
from ...solvers.outside.counted import Meter, counted, meter
from ...solvers.outside.generators import measured
from ...solvers.outside.wrapper import Outside
from ...solvers.result import Iterate, Stop
from .fingerprint import of_modules
from .jobs import Failure, Message, Recipe, RunSettings
from .judge import build, pack

_MAX_ITER = 10_000  # as in `solve`; a larger budget of evaluations raises it
_GROWTH = 1.08  # from one iteration of a history to the next: under 100 of the first 10,000
_ALARM = 0.1  # seconds between two looks at the clock, inside a generator's step
_SHORT = 1.0  # seconds: a solve below this is repeated


class _Trace:
    """One run's clock and history. The time that watching the run takes is not the solver's."""

    def __init__(self, settings: RunSettings, start: "memoryview[float]") -> None:
        self._settings, self._start = settings, start
        self._history: list[tuple[int, int, float, float]] = []
        self._due, self._is_last_kept = 0.0, True
        self._began = start[0] = perf_counter()

    def seconds(self) -> float:
        return perf_counter() - self._start[0]

    def check_time(self, *_: object) -> None:
        if self.seconds() > self._settings.time_limit:
            raise Stop(Status.TIME_LIMIT, f"It needed more than {self._settings.time_limit:g} s.")

    def watch(self, point: Iterate) -> None:
        """Keep the point until the next one comes, and for good if it is due on a log scale."""
        if not self._is_last_kept:
            self._history.pop()
        self._history.append((int(point.nit), int(point.nfev), point.time, float(point.residual)))
        self._is_last_kept = point.nit >= self._due
        if self._is_last_kept:
            self._due = _GROWTH * point.nit
        # With a cap, a run ends in good time even where watching costs far more than solving.
        latest = self._began + self._settings.setup_limit
        self._start[0] = min(perf_counter() - point.time, latest)
        self.check_time()

    def account(self, ending: Any, counts: Result | Meter) -> dict[str, Any]:
        """The run's times, history and counts, and the message that it ended with."""
        times = {"time": self.seconds(), "wall": perf_counter() - self._began}
        calls = {"nfev": counts.nfev, "njev": counts.njev, "nprox": counts.nprox or None}
        return times | calls | {"history": self._history, "message": str(ending.message)}


class Worker:
    """Holds one solver, and the problem that it is working on."""

    def __init__(self, scratch: Path, settings: RunSettings) -> None:
        self._scratch, self._settings = scratch, settings
        self._method: str = ""
        self._outside: Outside | None = None
        self._problem: Problem
        self._modules, self._threads, self._loaded = 0, 0, 0.0
        self._max_iter = max(_MAX_ITER, settings.max_evals or 0)
        # When the present solve began, moved on by the time spent watching it. The supervisor
        # counts the time limit from there, so the memory is shared across the fork.
        self.start = memoryview(mmap.mmap(-1, 8)).cast("d")

    def load(self, recipe: Recipe) -> Message:
        """Import the solver and check its options."""
        sys.dont_write_bytecode = True  # Python's cache misses an edit made within the second.
        before = set(sys.modules)
        try:
            method = pickle.loads(recipe.pickled) if recipe.pickled else recipe.name
            if recipe.files:
                method = f"{recipe.files.place(self._scratch)}:{recipe.name}"
            self._outside = find(method)
            if self._outside is None:
                self._method = method
                resolve(method, {})
        except (ValueError, TypeError) as error:
            raise Failure("error", str(error), refusal=True) from None
        source = None if recipe.pickled or self._outside is None else self._outside.source
        modules = [module for name, module in list(sys.modules.items()) if name not in before]
        self._threads, self._loaded = threading.active_count(), _peak_megabytes()
        return {"imports": of_modules(modules, *filter(None, [source]))}, b""

    def take(self, pickled: bytes) -> Message:
        """Receive the next problem; or its recipe, if it cannot be pickled."""
        given = pickle.loads(pickled)
        self._problem = build(given, self._scratch) if isinstance(given, Recipe) else given
        return {}, b""

    def measure(self) -> Message:
        """Solve to warm up, and then for time. Return the median run's account, and its point."""
        first = self._once(traced=True)
        # A process's first solve, and one that imports something, do work that is done only once.
        cold, self._modules = len(sys.modules) != self._modules, len(sys.modules)
        repeats = [self._once(traced=False) for _ in range(self._repeats(first[0], cold))]
        runs = [run for run in repeats if not _remembered(run[0], first[0], cold)] or [first]
        runs.sort(key=lambda run: run[0]["time"])
        answer, point = runs[(len(runs) - 1) // 2]
        if repeats and not self._outside:  # The seconds of a cold run would include its imports.
            answer["history"] = (self._ours(True) if cold else first)[0]["history"]
        spread = runs[-1][0]["time"] - runs[0][0]["time"] if len(runs) > 1 else None
        return answer | {"repeats": len(runs), "spread": spread, "untidy": self._untidy()}, point

    def _repeats(self, first: dict[str, Any], cold: bool) -> int:
        if first["status"] in (Status.NOT_APPLICABLE, Status.TIME_LIMIT):
            return 0
        if first["history"] and first["status"] == Status.ITERATION_LIMIT:
            return int(cold)  # The time of a failure enters no ranking.
        if first["wall"] < _SHORT:
            return self._settings.repeats
        return int(cold if self._outside else first["claimed"])  # The watching slowed ours.

    def _once(self, *, traced: bool) -> Message:
        return self._theirs(self._outside) if self._outside else self._ours(traced)

    def _untidy(self) -> bool:
        """Whether it left something running, or may have leaked enough to cost a later row."""
        peak, limit = _peak_megabytes(), self._settings.memory_limit
        if peak > limit:  # It slipped between two of the supervisor's samples.
            raise Failure("memory-limit", f"It used more than {limit:g} MB.")
        grown = peak - self._loaded > (limit - self._loaded) / 2
        return grown or threading.active_count() > self._threads or _has_children()

    def _ours(self, watched: bool) -> Message:
        settings = self._settings
        trace = _Trace(settings, self.start)
        result = solve(
            self._problem,
            self._method,
            tol=settings.tol,
            max_iter=self._max_iter,
            max_evals=settings.max_evals,
            time_limit=settings.time_limit,
            callback=trace.watch if watched else None,
        )
        answer = trace.account(result, result) | {"status": result.status, "nit": result.nit}
        answer |= {"claimed": result.status in (Status.SOLVED, Status.STOPPED)}  # by its own rule
        return answer, pack(result.x, result.multipliers)

    def _theirs(self, outside: Outside) -> Message:
        problem, settings = counted(self._problem), self._settings
        account, trace = meter(problem), _Trace(settings, self.start)
        account.time_limit, account.check_time = settings.time_limit, trace.check_time
        account.max_evals = settings.max_evals
        try:
            given = outside.run(problem, settings.tol)
        except Stop as stop:
            given = stop
        point = None
        if isinstance(given, Iterator):
            given, point = self._followed(given, account, trace)
        answer = trace.account(given, account)
        if isinstance(given, Answer):
            status = Status.STOPPED if np.isfinite(given.x).all() else Status.DIVERGED
            answer |= {"status": status if given.claimed else given.failure}
            answer |= {"claimed": bool(given.claimed)}
            answer |= {"nit": None if given.nit is None else int(given.nit)}
            return answer, pack(given.x, given.multipliers)
        answer |= {"status": str(given.status), "claimed": None, "nit": point and point.nit}
        return answer, pack(point.x, point.multipliers) if point else b""

    def _followed(
        self, answers: Iterator[Answer], account: Meter, trace: _Trace
    ) -> tuple[Stop, Iterate | None]:
        """Pull a generator's points until tol or a limit. Return why it ended, and the last one."""
        point, points = None, measured(answers, self._problem, account)
        try:
            # The alarm goes on ringing after the limit, so that a stuck step keeps the last point.
            signal.signal(signal.SIGALRM, trace.check_time)
            signal.setitimer(signal.ITIMER_REAL, min(self._settings.time_limit, 1e8), _ALARM)
            try:
                while True:
                    trace.watch(point := next(points))
                    if point.residual <= self._settings.tol:
                        raise Stop(Status.SOLVED, "F gave different values for the same x.")
                    if point.nit >= self._max_iter:
                        message = f"The limit of {point.nit} iterations was reached."
                        raise Stop(Status.ITERATION_LIMIT, f"{message} Give max_evals to go on.")
            finally:
                signal.setitimer(signal.ITIMER_REAL, 0)
        except Stop as stop:
            return stop, point


def _remembered(run: dict[str, Any], first: dict[str, Any], cold: bool) -> bool:
    """A solver that remembers its answer would be timed on looking it up."""
    if work := first["nfev"] + first["njev"]:
        return 2 * (run["nfev"] + run["njev"]) < work
    # It reads M and q, so only the clock can tell.
    return not cold and first["time"] > max(0.01, 100 * run["time"])


def _peak_megabytes() -> float:
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / (2**20 if sys.platform == "darwin" else 2**10)


def _has_children() -> bool:
    try:
        while os.waitpid(-1, os.WNOHANG)[0]:
            pass
    except ChildProcessError:
        return False
    return True
