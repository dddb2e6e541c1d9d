"""Restarts, on problems whose start lies in a basin that holds no solution."""

import numpy as np
import pytest
from known_answers import FORMS, SHAPES, planted, traced

from vibench.problems import Problem
from vibench.solvers import solve


def plateau(side, unit=1.0, seen=None):
    """F is constant for side·x < 2·unit, so no derivative at the start points to the root at 3."""

    def F(x):
        if seen is not None:
            seen.append(x.copy())
        return side * np.maximum(side * x / unit - 3, -1)

    lb, ub = sorted([-side * unit, side * np.inf])
    return Problem(F, [side * unit], jac=lambda x: (side * x > 2 * unit) / unit, lb=lb, ub=ub)


@pytest.mark.parametrize("unit", [1e-3, 1, 1e4])
@pytest.mark.parametrize("side", [1, -1])
def test_leaves_a_plateau_and_stays_inside_the_bounds(side, unit):
    seen = []
    result = solve(plateau(side, unit, seen), "restarts")
    assert side * result.x / unit == pytest.approx([3], abs=1e-5)
    assert (side * np.array(seen) >= -unit).all()
    assert result.nfact <= 10


def test_two_runs_visit_the_same_points():
    first, second = ([p.x[0] for p in traced(plateau(1), "restarts")[1]] for _ in range(2))
    assert first == second


@pytest.mark.parametrize("form", ["dense", "sparse"])
@pytest.mark.parametrize("shape", SHAPES)
def test_an_easy_problem_costs_no_more_than_newton(shape, form):
    known = planted(**SHAPES[shape], **FORMS[form], cubic=1)
    result = solve(known.problem, "restarts", tol=1e-8)
    assert known.error(result) < 1e-5
    assert result.nfact <= 28


def test_searches_on_both_sides_and_far_away_before_it_gives_up():
    problem = Problem(lambda x: x**2 + 1, [0.0], jac=lambda x: 2 * x)
    result, points = traced(problem, "restarts")
    visited = [point.x[0] for point in points]
    assert result.status == "stalled"
    assert min(visited) < -10
    assert max(visited) > 10
    assert result.nfact <= 1600


def test_one_start_forgets_x0():
    """Far out F only oscillates, and has no zero."""
    problem = Problem(lambda x: np.where(abs(x) < 3, x - 1, 2 + np.sin(x)), np.full(30, 300.0))
    assert solve(problem, "restarts").x == pytest.approx(1)
