"""Rows that are bounds, and rows that repeat, get no multiplier in the form."""

import numpy as np
import pytest
import scipy.sparse as sp
from known_answers import form_of
from numpy import inf
from scipy.optimize import LinearConstraint

from vibench.problems import Problem, load
from vibench.solvers import solve

N = 40
METHODS = ["auto", "newton", "interior-point", "homotopy", "pivoting", "least-squares"]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("form", [np.array, sp.csr_array])
def test_rows_of_one_entry_are_bounds_and_keep_their_multipliers(form, method):
    random = np.random.default_rng(0)
    target, entries = 3 * random.normal(size=N), random.choice([-4, -1, 0.5, 2], N)
    low, high = np.resize([[-1, 1], [-inf, 0.5], [0, inf], [2, 2]], (N, 2)).T
    ends = np.sort([low * entries, high * entries], axis=0)
    rows = LinearConstraint(form(np.diag(entries)), *ends)
    problem = Problem.affine(np.eye(N), -target, constraints=rows)
    assert form_of(problem)[0].size == N
    result, x = solve(problem, method, tol=1e-9), target.clip(low, high)
    assert result.x == pytest.approx(x, abs=1e-8)
    assert result.multipliers == pytest.approx((target - x) / entries, abs=1e-7)


def test_the_tighter_of_a_bound_and_a_row_holds():
    ub, limit = np.resize([1, 2, 3], N), 2
    rows = LinearConstraint(np.eye(N), ub=limit)
    result = solve(Problem.affine(np.eye(N), np.full(N, -5), ub=ub, constraints=rows))
    assert result.x == pytest.approx(np.minimum(ub, limit))
    assert result.multipliers == pytest.approx(3.0 * (ub > limit))


def test_F_is_not_called_outside_such_rows():
    def F(x):
        assert x.min() >= 0.5
        return np.log(x) - 1

    problem = Problem(F, np.zeros(N), constraints=LinearConstraint(2 * np.eye(N), lb=1))
    assert solve(problem).x == pytest.approx(np.e, rel=1e-6)


@pytest.mark.parametrize(("pull", "total"), [(5, 2), (-5, -1)])
def test_of_parallel_rows_only_the_tightest_sides_are_kept(pull, total):
    a, factors = np.array([1, 2, 3.0]), np.resize([1, -2, 0.5, -8], N)
    low, high = -1.0 - np.roll(np.arange(N), 5), 2.0 + np.roll(np.arange(N), 10)
    rows = LinearConstraint(np.outer(factors, a), *np.sort([low * factors, high * factors], axis=0))
    problem = Problem.affine(np.eye(3), -pull * a, constraints=rows)
    assert form_of(problem)[0].size == 3 + 2
    result = solve(problem)
    assert result.x == pytest.approx(total * a / 14)
    assert np.flatnonzero(result.multipliers).tolist() == [10 if pull > 0 else 5]
    assert result.multipliers @ factors == pytest.approx(pull - total / 14)


def test_a_repeated_equation_keeps_one_free_multiplier():
    lower = np.resize([-inf, 3, 3, 0], N)
    problem = Problem.affine(
        np.eye(2), [0, 0], constraints=LinearConstraint([[1, 2]] * N, lower, 3)
    )
    kkt = form_of(problem)[0]
    assert (kkt.lower[2:].tolist(), kkt.upper[2:].tolist()) == ([-inf], [inf])
    assert solve(problem).x == pytest.approx([0.6, 1.2])


def test_rows_that_only_nearly_repeat_all_stay():
    A = np.column_stack([np.ones(N), 1e-12 * np.arange(1, N + 1)])
    problem = Problem.affine(np.eye(2), [0, 0], constraints=LinearConstraint(A, ub=1))
    assert form_of(problem)[0].size == 2 + N


@pytest.mark.parametrize("row", [[1, 0], [1, 2]])
def test_rows_in_conflict_are_still_named(row):
    lower, upper = np.full(N, -5.0), np.full(N, 5.0)
    lower[3], upper[7] = 2, 1
    rows = LinearConstraint([row] * N, lower, upper)
    result = solve(Problem.affine(np.eye(2), [0, 0], constraints=rows))
    assert result.status == "infeasible"
    assert "row 3" in result.message
    assert "row 7" in result.message


def test_an_obstacle_stated_by_rows_takes_the_same_way_as_by_bounds():
    box = load("classic/obstacle:m=40")
    rows = LinearConstraint(sp.eye_array(box.n), box.lb, box.ub)
    by_rows, by_bounds = solve(Problem.affine(box.M, box.q, box.x0, constraints=rows)), solve(box)
    assert by_rows.x == pytest.approx(by_bounds.x, abs=1e-7)
    assert by_rows.nfact == by_bounds.nfact
