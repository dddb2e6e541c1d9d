"""Other people's problems, from the folder VIBENCH_DATA, with default options and to 1e-6."""

import csv
import multiprocessing
import os
import resource
import time
import warnings
import zlib
from functools import partial
from math import inf
from pathlib import Path

import numpy as np
import scipy.sparse as sp

from vibench.problems import Problem, read
from vibench.problems.vectors import Matrix, Vector
from vibench.solvers import solve
from vibench.solvers.catalogue import PEERS

from .measuring import SHIFT, Bench, Build, Entrant, from_arrays, in_turns, shifted_mean, timed

_TOL, _LIMIT = 1e-6, 20
_QUICK = 0.5  # seconds; quicker solves are repeated, and their median counts


def _data() -> Path | None:
    if "VIBENCH_DATA" not in os.environ:
        print("  skipped: VIBENCH_DATA is not set.")
        return None
    return Path(os.environ["VIBENCH_DATA"])


def _within_limit(seconds: float) -> float:
    return seconds if seconds <= _LIMIT else inf


def _piqp(build: Build, loose: bool) -> float:
    """Called directly, so that PIQP pays for neither our driver nor our verdict."""
    problem, began = build(), time.process_time()
    answer = PEERS["piqp"].load()(problem, _TOL, loose=loose)
    seconds = time.process_time() - began
    return seconds if problem.residual(answer.x, answer.multipliers) <= _TOL else inf


def _ends_in_time(entrant: Entrant) -> bool:
    """PIQP has no time limit and cannot be interrupted, so a child process tries it first."""

    def limited() -> None:
        resource.setrlimit(resource.RLIMIT_CPU, (_LIMIT, _LIMIT))
        entrant()

    child = multiprocessing.get_context("fork").Process(target=limited)
    child.start()
    child.join()
    return child.exitcode == 0


def qps(bench: Bench) -> None:
    print(f"The Maros–Mészáros QPs, with a limit of {_LIMIT} s")
    if not (data := _data()):
        return
    files = {file.stem: file for file in sorted(data.glob("maros-meszaros*/*.mat"))}
    _against_piqp(bench, files, "", loose=False)
    print("The same, with the tolerances at which PIQP is quickest on them")
    _against_piqp(bench, files, ", loosened", loose=True)


def _against_piqp(bench: Bench, files: dict[str, Path], suffix: str, loose: bool) -> None:
    """One race for each set-up, or PIQP would find the processor's caches warmer than we do."""
    times = {}
    for name in bench.chosen(files):
        build = from_arrays(read(files[name]))
        entrants = {
            "auto": partial(timed, build, "auto", _TOL, _LIMIT),
            "piqp": partial(_piqp, build, loose),
        }
        if not _ends_in_time(entrants["piqp"]):
            entrants["piqp"] = lambda: inf
        first = in_turns(entrants, 1)
        first |= in_turns({s: entrants[s] for s, seconds in first.items() if seconds < _QUICK}, 3)
        times[name] = t = {s: _within_limit(v) for s, v in first.items()}
        bench.record(name + suffix, t)
        print(f"  {name}: auto {t['auto']:.3g} s, piqp {t['piqp']:.3g} s")
    for solver in ("auto", "piqp"):
        _count(solver, {name: t[solver] for name, t in times.items()})
    if both := [t for t in times.values() if max(t.values()) < inf]:
        ours, theirs = ([t[solver] for t in both] for solver in ("auto", "piqp"))
        print(
            f"  On the {len(both)} that both solve, auto's time over PIQP's is "
            f"{np.exp(np.log(np.divide(ours, theirs)).mean()):.2f} in the geometric mean, "
            f"{shifted_mean(ours) / shifted_mean(theirs):.2f} with a shift of {SHIFT} s, and "
            f"{sum(ours) / sum(theirs):.2f} in total."
        )


def _count(title: str, times: dict[str, float]) -> None:
    failed = [name for name, seconds in times.items() if seconds == inf]
    print(f"  {title}: {len(times) - len(failed)} of {len(times)} solved")
    if failed:
        print(f"    not solved: {', '.join(failed)}")


def disguised(problem: Problem, seed: int) -> Problem:
    """The same problem on a box, in z with x = Tz and with TᵀF for F.

    T shuffles the variables, and scales them by factors that are log-uniform from 0.1 to 10.
    """
    assert not problem.rows.m
    random, n = np.random.RandomState(seed), problem.n
    order, factors = random.permutation(n), 10 ** random.uniform(-1, 1, n)
    back = np.argsort(order)
    T = sp.csr_array((factors, (order, np.arange(n))), shape=(n, n))
    z0, lb, ub = (x[order] / factors for x in (problem.x0, problem.lb, problem.ub))
    if problem.M is not None:
        return Problem.affine(T.T @ problem.M @ T, T.T @ problem.q, z0, lb=lb, ub=ub)

    def x(z: Vector) -> Vector:
        return np.clip((factors * z)[back], problem.lb, problem.ub)  # Rounding may cross a bound.

    def jac(z: Vector) -> Matrix:
        return T.T @ problem.jac(x(z)) @ T

    return Problem(lambda z: factors * problem.F(x(z))[order], z0, jac=jac, lb=lb, ub=ub)


def models(bench: Bench) -> None:
    print(f"The solvable equilibrium models, with a limit of {_LIMIT} s")
    if not (data := _data()):
        return
    index = csv.DictReader((data / "models/index.csv").read_text("utf-8").splitlines())
    reading, given, shuffled = {}, {}, {}
    for name in bench.chosen(row["name"] for row in index if row["solvable"] == "yes"):
        with warnings.catch_warnings(action="ignore"):
            began = time.process_time()
            problem = read(data / f"models/{name}.nl.gz")
            reading[name] = time.process_time() - began
            given[name] = _solving(problem)
            shuffled[name] = _solving(disguised(problem, zlib.crc32(name.encode())))
        times = {"read": reading[name], "auto": given[name], "auto, shuffled": shuffled[name]}
        bench.record(name, times)
        print(f"  {name}: " + ", ".join(f"{key} {seconds:.3g} s" for key, seconds in times.items()))
    _count("as they are", given)
    _count("shuffled and rescaled", shuffled)
    if solved := [name for name, seconds in given.items() if seconds < inf]:
        alone = shifted_mean(given[name] for name in solved)
        whole = shifted_mean(reading[name] + given[name] for name in solved)
        print(
            f"  Geometric mean of those solved as they are, with a shift of {SHIFT} s: "
            f"{whole:.3g} s, or {alone:.3g} s without reading the file."
        )


def _solving(problem: Problem) -> float:
    began = time.process_time()
    success = solve(problem, tol=_TOL, time_limit=_LIMIT).success
    return _within_limit(time.process_time() - began) if success else inf
