"""The curvature of a row without `jac`, from second differences, against its formula."""

import numpy as np
import pytest
from scipy.interpolate import interp1d
from scipy.optimize import NonlinearConstraint

from vibench.problems import Problem

TABLE = interp1d([0, 10], [0, 30])  # which raises outside its range


@pytest.mark.parametrize(
    ("row", "x", "expected"),
    [
        (lambda x: x @ x, [300, 0], [[2, 0], [0, 2]]),
        (lambda x: x @ x, [1e7, 0], [[2, 0], [0, 2]]),
        (lambda x: (x**8).sum(), [0.01, 1], [[0, 0], [0, 56]]),
        (lambda x: np.exp(x[0]) + x[1] ** 2, [-30, 1], [[0, 0], [0, 2]]),
        (lambda x: max(x[0] - 3, 0) ** 2 + x[0] * x[1], [1, 1], [[0, 1], [1, 0]]),
        (lambda x: TABLE(x[0]) + x[1] ** 2, [2, 1], [[0, 0], [0, 2]]),
    ],
)
def test_a_faint_curvature_is_found_and_a_distant_one_is_not(row, x, expected):
    rows = Problem(lambda x: x, x, constraints=NonlinearConstraint(row, 0, 1)).rows
    assert rows.hess(np.array(x, float), np.ones(1)) == pytest.approx(np.array(expected), abs=0.05)
