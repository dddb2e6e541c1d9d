"""The quick fit of multipliers and the linear program after it, against NumPy and closed forms."""

import numpy as np
import pytest
import scipy.sparse as sp

from vibench.problems import sets
from vibench.problems.multipliers import (
    _for_active_set,
    best_multipliers,
    least_squares_multipliers,
)
from vibench.problems.residual import Conditions


def conditions(x, F, J, cl, cu, lb=-np.inf, ub=np.inf, domain=None):
    """Linear rows, whose limits are given relative to their values."""
    x, F = np.array(x, dtype=float), np.array(F, dtype=float)
    J = J if sp.issparse(J) else np.array(J, dtype=float)
    domain = domain or sets.Box(np.full(x.size, lb, dtype=float), np.full(x.size, ub, dtype=float))
    return Conditions(x, domain, F, J @ x, J @ x + cl, J @ x + cu, J)


@pytest.mark.parametrize("misfit", [0, 1])
@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
@pytest.mark.parametrize("form", [np.asarray, sp.csr_array])
@pytest.mark.parametrize("n", [12, 180])
def test_the_fit_is_least_squares_on_the_active_rows_and_free_variables(n, form, unit, misfit):
    random, m = np.random.default_rng(0), n // 3
    x, slack = np.resize([1, 2, 2.5, 3], n), np.resize([0, 0, 0, 1.0], m)
    free, active = (x > 1) & (x < 3), slack == 0
    J = random.normal(size=(m, n))
    F = random.normal(size=m) * active @ J + random.normal(size=n) * np.where(free, misfit, 1)
    y = least_squares_multipliers(conditions(x, F, form(unit * J), -slack, slack, lb=1, ub=3), 1e-3)
    expected = np.linalg.lstsq(J[active][:, free].T, -F[free])[0]
    # A large sparse fit pivots on its damping of 1e-12, which leaves four digits of the misfit.
    is_damped = n == 180 and form is sp.csr_array
    assert unit * y[active] == pytest.approx(expected, abs=1e-9 + 1e-3 * misfit * is_damped)
    assert not y[~active].any()


def test_the_fit_of_many_repeated_rows_shares_the_multiplier_out(monkeypatch):
    monkeypatch.delattr(np.linalg, "lstsq")  # A large sparse matrix must not become dense.
    J = sp.vstack([sp.eye_array(60)] * 2, format="csr")
    y = least_squares_multipliers(conditions(np.zeros(60), np.arange(60), J, 0, 0), 0)
    assert y == pytest.approx(np.tile(-np.arange(60) / 2, 2), abs=1e-2)


def test_a_fitted_multiplier_has_the_sign_of_its_side():
    cl, cu = np.array([0, 0, -9, -9.0]), np.array([9, 9, 0, 0.0])
    at = conditions([1, 2, 3, 4], [1, -1, 1, -1], np.eye(4), cl, cu)
    assert least_squares_multipliers(at, 0.1).tolist() == [-1, 0, 0, 1]


def test_without_a_free_variable_there_is_nothing_to_fit():
    at = conditions([0, 0], [1, 1], [[1, 1]], 0, 0, lb=0)
    assert least_squares_multipliers(at, 0.1).tolist() == [0]


@pytest.mark.parametrize("unit", [1e-12, 1, 1e12])
@pytest.mark.parametrize("side", [1, -1])
def test_the_linear_program_finds_the_midrange_where_least_squares_finds_the_mean(side, unit):
    at = conditions([5, 5, 5], side * unit * np.array([1, 2, 9]), [[1, 1, 1]], 0, 0)
    y, excess = _for_active_set(at, 0.0, 0.0)
    assert (y[0] / unit, excess / unit) == pytest.approx((-5 * side, 4))
    y, excess = _for_active_set(at, 0.0, 6 * unit)
    assert (y[0] / unit, excess / unit) == pytest.approx((-4 * side, 5))


@pytest.mark.parametrize("side", [1, -1])
def test_a_variable_on_its_bound_limits_the_multiplier_on_one_side_only(side):
    """F + y = (y − 1, y − 5, y + 9), of which the last two may have the sign of the bound."""
    lb, ub = sorted([2 * side, 9 * side])
    x, F = side * np.array([5, 2, 2]), side * np.array([-1, -5, 9])
    y, excess = _for_active_set(conditions(x, F, [[1, 1, 1]], 0, 0, lb=lb, ub=ub), 0.1, 0.0)
    assert (y[0], excess) == pytest.approx((3 * side, 2))


@pytest.mark.parametrize("side", [1, -1])
def test_the_excess_is_the_worst_where_all_errors_have_one_sign(side):
    """F + Jᵀy = (1 + y, 2 + y, 9 − y, 1)"""
    at = conditions([5, 5, 5, 5], side * np.array([1, 2, 9, 1]), [[1, 1, -1, 0]], 0, 0)
    y, excess = _for_active_set(at, 0.0, 0.0)
    assert (y[0], excess) == pytest.approx((3.5 * side, 5.5))


def test_on_a_ball_the_multiplier_is_that_of_the_projection():
    """On the unit circle at (0.6, 0.8), F + 2·(1, 0) = −3x is normal to it."""
    x = np.array([0.6, 0.8])
    at = conditions(x, -3 * x - [2, 0], [[1, 0]], -np.inf, 0, domain=sets.Ball(2))
    assert best_multipliers(at) == pytest.approx([2])
    at.c, at.cu = at.c + 7, at.cu + 7  # as a curved row's value differs from Jx
    assert best_multipliers(at) == pytest.approx([2])
    at.J, at.c, at.cl, at.cu = -at.J, -at.c, -at.cu, -at.cl
    assert best_multipliers(at) == pytest.approx([-2])


def test_a_row_jacobian_with_one_infinite_entry_gives_zeros():
    at = conditions([1, 1], [1, 1], [[1, 1]], 0, 0)
    at.J[0, 0] = np.inf
    with np.errstate(invalid="ignore"):
        assert best_multipliers(at).tolist() == [0]


def test_the_best_multiplier_of_a_point_outside_x_is_not_sought_below_its_infeasibility():
    """The mean of F leaves 5, and the row is missed by 6, so the midrange would gain nothing."""
    at = conditions([5, 5, 5], [1, 2, 9], [[1, 1, 1]], -6, -6)
    assert best_multipliers(at) == pytest.approx([-4])


@pytest.mark.parametrize("size", [1e-9, 1e9, -1e9])
def test_the_best_multiplier_is_the_midrange_in_any_unit_of_f(size):
    at = conditions([5, 5, 5], size * np.array([1, 2, 9]), [[1, 1, 1]], 0, 0)
    assert best_multipliers(at) / size == pytest.approx([-5])


@pytest.mark.parametrize("size", [1e-2, 1e2])
def test_the_bisection_finds_the_slack_up_to_which_it_pays_to_call_rows_active(size):
    """Row i has the slack i and F = i − 10, so it leaves min(i, (10 − i) / 2), at most 3."""
    slack = size * np.arange(1.0, 10)
    at = conditions(np.zeros(9), -slack[::-1], np.eye(9), -np.inf, slack)
    assert at.residual(best_multipliers(at)) == pytest.approx(3 * size, rel=0.01)
