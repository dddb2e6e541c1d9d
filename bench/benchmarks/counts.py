"""asv: counts and answers, which have no noise.

A rise in any count is for the worse. The answers are there for the tables to be rebuilt from.
"""

from typing import Any

from ._suite import Records, record_all, suite, tracker
from .cases import Case, as_numbers


def _measure(case: Case) -> dict[str, Any]:
    return as_numbers(case.outcome(case.solve(case.load())))


def setup_cache() -> Records:
    """Solve every case once. One cache serves all classes, since each costs a new interpreter."""
    return record_all(_measure, Examples, Scaling, Auto, AutoScaling, Large)


class _Counts:
    track_nit = tracker("nit", "iterations")
    track_nfev = tracker("nfev", "evaluations of F")
    track_nfact = tracker("nfact", "factorisations")
    track_unsolved = tracker("unsolved", "1 if the residual is above tol")
    track_status = tracker("status", "0 solved, 1 stopped at mu < epsilon, more: failed")
    track_residual = tracker("residual", "residual")


class _PaperCounts(_Counts):
    track_mu = tracker("mu", "mu")


class _ExampleCounts(_PaperCounts):
    track_x1 = tracker("x1", "x")
    track_x2 = tracker("x2", "x")
    track_x3 = tracker("x3", "x")
    track_x4 = tracker("x4", "x")
    track_x5 = tracker("x5", "x")
    track_x6 = tracker("x6", "x")
    track_x7 = tracker("x7", "x")


Examples, Scaling = suite("Examples", _ExampleCounts), suite("Scaling", _PaperCounts)
Auto, AutoScaling, Large = (suite(name, _Counts) for name in ("Auto", "AutoScaling", "Large"))
