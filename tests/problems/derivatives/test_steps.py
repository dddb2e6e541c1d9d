"""Difference steps follow the size of each variable and the precision of the function."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import LinearConstraint, NonlinearConstraint

from vibench.problems import Problem
from vibench.solvers import solve

patterns = pytest.mark.parametrize("pattern", [None, np.ones((2, 2))])


@patterns
@pytest.mark.parametrize("tiny", [1e-6, 1e-9, 1e-14, 1e-40])
def test_a_tiny_variable_may_enter_a_logarithm_and_a_sum(tiny, pattern):
    problem = Problem(lambda x: [np.log(x[0]), x.sum() - 2], [tiny, 1], lb=0, jac_sparsity=pattern)
    J = sp.csr_array(problem.jac(problem.x0)).toarray()
    np.testing.assert_allclose(J, [[1 / tiny, 0], [1, 1]], rtol=2e-3)


@pytest.mark.parametrize("x", np.geomspace(1e-17, 1e-6, 23))
def test_a_constant_that_cancels_does_not_spoil_a_tiny_variable(x):
    assert Problem(lambda x: np.exp(x) - 1, [x]).jac([x]) == pytest.approx(1, rel=0.01)


@patterns
@pytest.mark.parametrize("unit", [1e4, 1e8, 1e10])
def test_a_variable_in_large_units_is_felt_at_zero(unit, pattern):
    problem = Problem(lambda x: [x[0] / unit - 20, x[1] - 1], [0, 0], jac_sparsity=pattern)
    assert problem.jac([0, 0]).diagonal() == pytest.approx([1 / unit, 1], rel=1e-2, abs=0)


@pytest.mark.parametrize(("unit", "weight"), [(1e6, 1), (1e8, 1), (1, 1e6)])
def test_a_row_without_jac_may_mix_sizes(unit, weight):
    def solved(row):
        return solve(
            Problem(lambda x: [x[0] / unit - 20, x[1] - 12], [0, 0], lb=0, constraints=row)
        )

    a, limit = np.array([0.7 * weight, 1.3]), 10 * unit * weight
    linear = solved(LinearConstraint(a, ub=limit))
    result = solved(NonlinearConstraint(lambda x: a @ x, -np.inf, limit))
    assert (result.success, result.doubt) == (True, "")
    assert result.x == pytest.approx(linear.x, rel=1e-5)


def test_a_variable_at_zero_is_felt_in_a_row_of_large_terms():
    row = NonlinearConstraint(lambda x: x[0] + 3 * x[1], -np.inf, 1)
    x = np.array([1e12, 0])
    assert Problem(lambda x: x, x, constraints=row).rows.jac(x)[0] == pytest.approx([1, 3], 1e-3)


def test_a_linear_row_without_jac_gains_no_curvature_from_rounding():
    row = NonlinearConstraint(lambda x: x @ [0.7, 1.3], -np.inf, 1)
    x = np.array([8e8 / 3, 0])
    assert abs(Problem(lambda x: x, x, constraints=row).rows.hess(x, np.ones(1))).max() < 1e-10


def test_entropy_takes_as_few_steps_as_with_its_jacobian():
    rows = LinearConstraint([np.ones(100), np.arange(1, 101)], [1, 4.5], [1, 4.5])
    exact, differenced = (
        solve(Problem(lambda p: np.log(p) + 1, np.full(100, 0.01), jac=jac, lb=0, constraints=rows))
        for jac in (lambda p: np.diag(1 / p), None)
    )
    assert differenced.success
    assert differenced.nit <= exact.nit + 1


@pytest.mark.parametrize("returned", [np.asarray, list, lambda value: value.astype(float)])
def test_the_step_follows_single_precision(returned):
    def F(x):
        x = x.astype(np.float32)
        return returned(x**3 + x - np.roll(x, 1) / 2 - 1.5)

    result = solve(Problem(F, np.linspace(2, 4, 20)), "newton", tol=1e-4)
    assert (result.success, result.doubt) == (True, "")
    assert result.x == pytest.approx(1, abs=1e-4)


def test_a_tol_beyond_single_precision_is_named_as_the_cause():
    result = solve(Problem(lambda x: 100 * (x.astype(np.float32) ** 3 - 2.1), [1, 2]))
    assert "single precision" in result.message
    assert result.x == pytest.approx(2.1 ** (1 / 3), rel=1e-6)
