"""PIQP, by Schwan, Jiang, Kuhn and Jones: a proximal interior-point method for convex QPs."""

from functools import partial
from typing import Any

import numpy as np
import piqp
import scipy.sparse as sp

from ...problems.problem import Problem
from ...problems.vectors import Matrix, in_form
from ..outside.answer import Answer
from ..result import Status
from . import needs
from .second_run import until_verified

_library: Any = piqp


def solve(problem: Problem, tol: float, exactly: int | None = None, loose: bool = False) -> Answer:
    """With `exactly`, PIQP takes that many iterations, whatever its own test says.

    `loose` tolerances are quicker on the Maros–Mészáros QPs, and slower on degenerate problems.
    """
    M, q, A = needs.quadratic(problem)
    lower, upper = problem.rows.lower, problem.rows.upper
    sparse = _is_sparse(M, A)

    # The dense back end wants columns, and the transpose of a symmetric M has them without a copy.
    form: Any = partial(sp.csc_matrix, copy=True) if sparse else np.asfortranarray
    data = {"P": form(in_form(M, sparse=sparse).T), "c": q, "x_l": problem.lb, "x_u": problem.ub}
    equal = lower == upper
    unequal = ~equal & (np.isfinite(lower) | np.isfinite(upper))
    A = in_form(A, sparse=sparse) if lower.size else A
    if equal.any():
        data |= {"A": form(A[equal]), "b": upper[equal]}
    if unequal.any():
        data |= {"G": form(A[unequal]), "h_l": lower[unequal], "h_u": upper[unequal]}

    def run(iterations: int | None) -> Answer:
        solver = _library.SparseSolver() if sparse else _library.DenseSolver()
        settings = solver.settings
        if iterations is None:
            # The relative tolerances only keep the others from asking for less than rounding.
            settings.eps_abs = settings.eps_duality_gap_abs = tol / (1e2 if loose else 1e4)
            settings.eps_rel, settings.eps_duality_gap_rel = 1e-14, 1e-12 if loose else 1e-15
        else:
            settings.eps_abs = settings.eps_duality_gap_abs = 1e-300  # it refuses 0
            settings.eps_rel = settings.eps_duality_gap_rel = 0.0
            settings.max_iter = iterations
        solver.setup(**data)
        status, result = solver.solve().name, solver.result
        y = np.zeros(lower.size)
        y[equal], y[unequal] = result.y, result.z_u - result.z_l
        failure = Status.ITERATION_LIMIT if status == "PIQP_MAX_ITER_REACHED" else Status.STALLED
        claimed, message = status == "PIQP_SOLVED", f"PIQP ended with {status}."
        return Answer(np.array(result.x), y, claimed, result.info.iter, message, failure)

    if exactly is not None:
        return run(exactly)
    answer = until_verified(problem, tol, run)
    if not answer.claimed:
        needs.monotone(M)
    return answer


def _is_sparse(M: Matrix, A: Matrix) -> bool:
    """Which back end is quicker depends on the entries, however they are stored."""
    n, m = A.shape[1], A.shape[0]
    if n + m <= 50:
        return False
    # A sample of a dense array's rows is enough, and costs nothing beside the solve.
    filled = sum(B.nnz if sp.issparse(B) else np.count_nonzero(B[::8]) * 8 for B in (M, A))
    return filled < 0.1 * n * (n + m)
