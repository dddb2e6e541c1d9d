"""The convexified SQP method with no other method to rescue it."""

from itertools import pairwise

import numpy as np
import pytest
from known_answers import form_of, traced
from scipy.optimize import LinearConstraint, NonlinearConstraint, rosen, rosen_der, rosen_hess

from vibench.problems import Problem, load
from vibench.solvers import solve
from vibench.solvers.general import convex_sqp


def double_well(x0, unit=1.0, **keywords):
    """f = (u² − 1)² + v² with u = x₀ / unit: a saddle at 0, and minimisers at u = ±1."""
    return Problem(
        lambda x: [4 * x[0] / unit**2 * ((x[0] / unit) ** 2 - 1), 2 * x[1]],
        x0,
        objective=lambda x: ((x[0] / unit) ** 2 - 1) ** 2 + x[1] ** 2,
        **keywords,
    )


@pytest.mark.parametrize("unit", [1e-4, 1, 1e4])
def test_it_leaves_a_saddle_that_draws_newtons_method(unit):
    problem = double_well([0.05 * unit, 1], unit)
    with pytest.warns(RuntimeWarning, match="saddle"):
        solve(problem, "newton")
    result = solve(problem, "sqp")
    assert result.x == pytest.approx([unit, 0], rel=1e-5, abs=1e-7)
    assert result.nit <= 8


def test_each_step_lowers_an_objective_on_a_box():
    problem = Problem(rosen_der, [-1.2, 1, 0, 1], jac=rosen_hess, objective=rosen, lb=-2, ub=2)
    result, points = traced(problem, "sqp", tol=1e-9)
    assert result.success
    assert all(rosen(b.x) <= rosen(a.x) + 1e-12 for a, b in pairwise(points))


# Hock and Schittkowski's optima.
@pytest.mark.parametrize(
    ("number", "optimum", "most"),
    [(24, -1, 8), (29, -16 * 2**0.5, 14), (36, -3300, 8), (37, -3456, 8), (41, 52 / 27, 8)],
)
def test_it_finds_the_minimiser_of_a_product(number, optimum, most):
    problem = load(f"hs/{number}")
    result = solve(problem, "sqp", tol=1e-9)
    assert problem.objective(result.x) == pytest.approx(optimum, rel=1e-8)
    assert result.nit <= most


def test_the_rate_is_quadratic_though_the_hessian_is_indefinite_across_the_row():
    # −x₀x₁ + (x₀ − x₁)⁴ on x₀ + x₁ = 2, with the minimiser (1, 1) and the multiplier 1.
    problem = Problem(
        lambda x: 4 * (x[0] - x[1]) ** 3 * np.array([1, -1]) - x[::-1],
        [1.1, 0.9],
        jac=lambda x: 12 * (x[0] - x[1]) ** 2 * np.array([[1, -1], [-1, 1]]) - np.eye(2)[::-1],
        objective=lambda x: (x[0] - x[1]) ** 4 - x[0] * x[1],
        constraints=LinearConstraint([[1, 1]], 2, 2),
    )
    result, points = traced(problem, "sqp", tol=1e-12)
    errors = [abs(point.x[0] - 1) for point in points]
    assert all(after <= 10 * before**2 + 1e-15 for before, after in pairwise(errors))
    assert result.multipliers == pytest.approx([1])


def test_full_steps_along_a_curved_row_are_taken():
    # Powell's example of Maratos's effect: 2(‖x‖² − 1) − x₀ on the unit circle.
    circle = NonlinearConstraint(lambda x: x @ x, 1, 1, jac=lambda x: 2 * x)
    problem = Problem(
        lambda x: 4 * x - [1, 0],
        [np.cos(0.2), np.sin(0.2)],
        objective=lambda x: 2 * (x @ x - 1) - x[0],
        constraints=circle,
    )
    result, points = traced(problem, "sqp", tol=1e-10)
    assert result.x == pytest.approx([1, 0], abs=1e-9)
    assert [point.step for point in points[-2:]] == [1, 1]
    assert result.nit <= 7


def test_the_model_has_the_sizes_of_the_eigenvalues():
    H = np.array([[1.0, 1.5], [1.5, 1.0]])  # the eigenvalues 2.5 and −0.5
    kkt, start = form_of(Problem.affine(H, [1, 2], [0.5, 0.5], lb=-1, ub=1))
    model, lowest = convex_sqp.convex_model(kkt, start, kkt.jacobian(start))
    np.testing.assert_allclose(model.K, [[1.5, 1], [1, 1.5]])
    assert lowest == pytest.approx(-0.5 / 1.5)


def test_auto_begins_with_it_only_where_the_start_curves_downward():
    assert solve(double_well([0.05, 1])).method == "sqp"
    assert solve(double_well([1.5, 1])).method == "newton"
    held = double_well([0.05, 1], lb=-5, ub=[0.05, 5])  # the bound closes that direction
    assert solve(held).method == "newton"


def test_an_objective_that_does_not_belong_to_F_costs_auto_no_answer():
    problem = Problem(lambda x: 1 - x**3 - x, [0.1], objective=lambda x: np.nan)
    assert solve(problem).x == pytest.approx([0.6823278], abs=1e-6)


@pytest.mark.parametrize(
    "problem", [Problem(lambda x: x, [1]), Problem.affine(np.eye(101), np.ones(101))]
)
def test_it_needs_a_small_program(problem):
    assert solve(problem, "sqp").status == "not-applicable"


@pytest.mark.parametrize("margin", [1e-1, 1e-3])
def test_a_hessian_that_is_barely_definite_along_its_row_is_left_as_it_is(margin):
    H = np.array([[1 + margin, 1, 1], [1, 1, -1], [1, -1, 0]])
    row = LinearConstraint([[0, 0, 1]], 0, 0)
    problem = Problem.affine(H, -H @ [1, 1, 0], [1.01, 0.99, 0], constraints=row)
    assert solve(problem, "sqp", tol=1e-10, max_iter=3).x == pytest.approx([1, 1, 0], abs=1e-6)
