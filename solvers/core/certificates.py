"""Proofs that a problem has no solution, and of which kind.

A solution satisfies every linear row. If F is affine too, then g = Mx + q + Aᵀy has gᵢ ≥ 0 where xᵢ
has no upper bound, and gᵢ ≤ 0 where it has no lower one. Weights that refute those inequalities
form a direction d in which X has no end, with F(x)·d < 0 on all of X.
"""

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from ...problems.problem import Problem
from ...problems.vectors import Matrix, Vector
from ...problems.verdict import along, listed
from ..linalg.factors import norm
from ..result import Cause
from .farkas import Certificate, Inequalities, Weigher, certificate
from .kkt import KKT
from .model import Model

MOST_ENTRIES = 20_000  # beyond this the linear program can cost more than the other methods
_LEAST_SECONDS = 1e-3  # HiGHS refuses a time limit that is not positive
_GROWTH = 1.1  # in one step; a vector that grows less is settling, and is not tried as weights
_FIRST_TRIED = 4  # iterates; the first ones of any run may grow


def refute(kkt: KKT) -> str | None:
    """Why there is no solution, or None if no proof was found cheaply."""
    cause = proof(kkt.model, MOST_ENTRIES, kkt.model.budget.time_left())
    kkt.model.check_time()
    return None if cause is None else cause.message


class Divergence:
    """Proofs for a problem that is too large for the linear program.

    The multipliers of rows in conflict grow without end, as x does where F never stops pushing.
    After a few interior-point steps they serve as Farkas's weights.
    """

    def __init__(self, model: Model) -> None:
        self._model, self._count, self._sizes = model, 0, (np.inf, np.inf)

    def refute(self, x: Vector, y: Vector) -> str | None:
        """Why there is no solution, if this iterate shows it. Call it with each in turn."""
        self._count += 1
        model, problem = self._model, self._model.problem
        if self._count < _FIRST_TRIED or not self._is_large or model.stated in model.budget.proofs:
            return None
        before, self._sizes, cause = self._sizes, (norm(x), norm(y)), None
        if self._sizes[1] > _GROWTH * before[1]:
            found = self._rows.certificate(y[problem.rows.linear], model.tol)
            cause = _empty_rows(problem, model.stated, found, model.tol)
        is_affine = problem.M is not None and problem.rows.is_linear
        if is_affine and not cause and self._sizes[0] > _GROWTH * before[0] > 0:
            # Along a program's ray F stays as it is, so the rows need no weights.
            weights = np.append(-x, 0 * y if problem.objective is not None else y)
            found = self._signs.certificate(weights, model.tol)
            cause = _endless_push(problem, found, model.tol)
        if cause is None:
            return None
        model.budget.proofs[model.stated] = cause
        return cause.message

    @cached_property
    def _is_large(self) -> bool:
        problem = self._model.problem
        in_rows = sum(map(_count_entries, problem.rows.linear_parts()))
        return 2 * in_rows + (0 if problem.M is None else _count_entries(problem.M)) > MOST_ENTRIES

    @cached_property
    def _rows(self) -> Weigher:
        return Weigher(_linear_system(self._model.problem), self._model.check_time)

    @cached_property
    def _signs(self) -> Weigher:
        system = _sign_system(self._model.problem, self._rows.system.A)
        return Weigher(system, self._model.check_time)


def proof(model: Model, most_entries: int, seconds: float) -> Cause | None:
    """What can be proved of the problem as its caller stated it. A solve works that out once."""
    proofs, stated = model.budget.proofs, model.stated
    if stated not in proofs:
        problem, seconds = stated.as_rows() or stated, max(seconds, _LEAST_SECONDS)
        system = _linear_system(problem)
        if (A := system.A).nnz > most_entries:
            return None
        cause = _empty_rows(problem, stated, certificate(system, seconds), model.tol)
        is_affine = problem.M is not None and problem.rows.is_linear
        if cause is None and is_affine and stated.as_rows() is not None:
            if _count_entries(problem.M) + 2 * A.nnz > most_entries:
                return None
            cause = _endless_push(
                problem, certificate(_sign_system(problem, A), seconds), model.tol
            )
        proofs[stated] = cause
    return proofs[stated]


def rows_in_conflict(problem: Problem, rows: list[int], bounded: list[int]) -> str:
    """The rows and bounds by name. Rows past the problem's own stand for its domain."""
    own = [problem.n + i for i in rows if i < problem.rows.m]
    parts = [listed(problem, own)] if own else []
    if len(own) < len(rows):
        parts.append("the domain")
    elif bounded:
        parts.append(f"the bounds on {listed(problem, bounded)}")
    return ", with ".join(parts)


def endless_push(problem: Problem, direction: Vector) -> Cause:
    """The cause for a direction in which X has no end and F never stops pushing."""
    names = along(problem, direction)
    advice = "Add a bound or a row that stops it, or check the signs in F."
    if problem.objective is not None:
        message = f"The program is unbounded: the objective falls without end along {names}."
        return Cause("unbounded", f"{message} {advice}")
    message = f"There is no solution: F pushes without end along {names}, where X is unbounded."
    return Cause("no-solution", f"{message} {advice}")


def _count_entries(M: Matrix) -> int:
    return int(np.count_nonzero(M)) if isinstance(M, np.ndarray) else M.nnz


def _linear_system(problem: Problem) -> Inequalities:
    rows = problem.rows
    parts = [sp.csr_array(A) for A in rows.linear_parts()]
    A = sp.vstack([sp.csr_array((0, problem.n)), *parts], format="csr")
    return Inequalities(A, rows.lower[rows.linear], rows.upper[rows.linear], problem.lb, problem.ub)


def _empty_rows(
    problem: Problem, stated: Problem, found: Certificate | None, tol: float
) -> Cause | None:
    if found is None or found.shortfall <= tol:
        return None
    conflict = np.flatnonzero(problem.rows.linear)[found.weights != 0].tolist()
    return Cause(
        "empty",
        "No point satisfies the bounds and the linear constraints. These cannot be met together: "
        f"{rows_in_conflict(stated, conflict, found.bounded)}. At any x, one of those rows misses "
        f"its limit by at least {found.shortfall:.3g}. Relax or correct one of them.",
    )


def _sign_system(problem: Problem, A: Matrix) -> Inequalities:
    """The signs of g and the rows, in the unknowns (x, y)."""
    rows, q = problem.rows, -np.asarray(problem.q)
    return Inequalities(
        sp.block_array([[sp.csr_array(problem.M), A.T], [A, None]], format="csr"),
        np.append(np.where(problem.ub == np.inf, q, -np.inf), rows.lower),
        np.append(np.where(problem.lb == -np.inf, q, np.inf), rows.upper),
        np.append(problem.lb, np.where(rows.lower > -np.inf, -np.inf, 0.0)),
        np.append(problem.ub, np.where(rows.upper < np.inf, np.inf, 0.0)),
    )


def _endless_push(problem: Problem, found: Certificate | None, tol: float) -> Cause | None:
    if found is None or found.shortfall <= tol or not found.weights[: problem.n].any():
        return None
    return endless_push(problem, -found.weights[: problem.n])
