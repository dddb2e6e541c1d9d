"""The interior-point method with no other to rescue it. Its own iterates are those with a μ."""

import numpy as np
import pytest
import scipy.sparse as sp
from generators import curved_set, mixed_units, singular
from known_answers import FORMS, SHAPES, planted, traced
from scipy.optimize import LinearConstraint, NonlinearConstraint, linprog

from vibench.problems import Problem
from vibench.solvers import solve


@pytest.mark.parametrize("cubic", [0, 1])
@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("shape", SHAPES)
def test_solves_a_monotone_problem_in_few_factorisations(shape, form, cubic):
    known = planted(**SHAPES[shape], **FORMS[form], cubic=cubic)
    result, points = traced(known.problem, "interior-point", tol=1e-8)
    assert result.success
    assert known.error(result) < 1e-5
    assert result.nfact <= (24 if cubic else 12)
    # Newton's finish could solve these from anywhere, so the path itself must come close.
    own = [point for point in points if point.mu is not None]
    assert 0 <= own[-1].mu < 1e-2 * own[0].mu
    assert known.error(own[-1]) < 0.3
    assert result.nit - len(own) <= 3


@pytest.mark.parametrize("form", ["dense", "sparse"])
def test_a_step_of_length_t_leaves_1_minus_t_of_the_error_in_each_linear_equation(form):
    problem = planted(**FORMS[form]).problem
    free = np.isinf(problem.lb) & np.isinf(problem.ub)
    own = [point for point in traced(problem, "interior-point")[1] if point.mu is not None]
    errors = np.array([problem.F(point.x)[free] for point in own])
    steps = np.array([[point.step] for point in own])
    assert len(own) >= 3
    assert ((steps > 0) & (steps <= 1)).all()
    np.testing.assert_allclose(errors[1:], (1 - steps[1:]) * errors[:-1], atol=1e-6)


@pytest.mark.parametrize("decades", [0, 2])
@pytest.mark.parametrize(("m", "n", "form"), [(10, 25, np.asarray), (50, 120, sp.csr_array)])
@pytest.mark.parametrize("seed", range(2))
def test_agrees_with_highs_on_a_linear_program_with_a_repeated_row(seed, m, n, form, decades):
    random = np.random.default_rng(seed)
    A = random.normal(size=(m, n)) * (random.random((m, n)) < 6 / n)
    A[-1] = A[0]
    b, cost = A @ random.random(n), A.T @ random.normal(size=m) + random.random(n)
    unit = 10 ** random.uniform(-decades, decades, n)
    rows = LinearConstraint(form(A / unit), b, b)
    problem = Problem.affine(form(np.zeros((n, n))), cost / unit, lb=0, constraints=rows)
    result = solve(problem, "interior-point", tol=1e-8)
    assert result.success
    assert cost @ (result.x / unit) == pytest.approx(linprog(cost, A_eq=A, b_eq=b).fun, abs=1e-5)
    assert result.nfact <= 26


@pytest.mark.parametrize("n", [10, 40])
def test_murtys_problem_which_takes_lemke_2_to_the_n_pivots_is_easy(n):
    M = np.eye(n) + 2 * np.tri(n, k=-1)
    result = solve(Problem.lcp(M, -np.ones(n)), "interior-point", tol=1e-8)
    assert result.x == pytest.approx(np.eye(n)[0], abs=1e-6)
    assert result.nfact <= 12


@pytest.mark.parametrize("x0", [0, 5])
def test_minimises_a_linear_function_on_a_ball(x0):
    cost = np.array([1.0, -2.0, 2.0])
    ball = NonlinearConstraint(
        lambda x: x @ x, -np.inf, 4, jac=lambda x: 2 * x, hess=lambda x, v: 2 * v[0] * np.eye(3)
    )
    problem = Problem.affine(np.zeros((3, 3)), cost, np.full(3, x0), constraints=ball)
    result = solve(problem, "interior-point", tol=1e-8)
    assert result.x == pytest.approx(-2 * cost / 3, abs=1e-6)
    assert result.multipliers == pytest.approx([3 / 4], abs=1e-6)
    assert result.nfact <= 22


def test_the_cost_does_not_grow_with_the_size_of_the_solution():
    base = planted(30, **SHAPES["two-sided"]).problem
    for size in (1e-6, 1, 1e6):
        problem = Problem.affine(base.M, size * base.q, lb=size * base.lb, ub=size * base.ub)
        result = solve(problem, "interior-point", tol=1e-8 * size)
        assert result.success
        assert result.nfact <= 12


@pytest.mark.parametrize(("kind", "most"), [(singular, 73), (mixed_units, 116), (curved_set, 87)])
def test_solves_degenerate_badly_scaled_and_curved_problems(kind, most):
    results = [solve(kind(np.random.default_rng(seed)), "interior-point") for seed in range(6)]
    assert all(result.success for result in results)
    assert sum(result.nfact for result in results) <= most


@pytest.mark.parametrize("unit", [1, 10])
@pytest.mark.parametrize("waves", [3, 4, 5])
def test_multipliers_far_larger_than_the_start_do_not_make_it_crawl(waves, unit):
    """The convex sequence nearest to noisy waves (Li and Swetits). Its multipliers grow as n²."""
    n = 3000
    data = np.sin(np.linspace(0, waves * np.pi, n)) + 0.1 * np.sin(np.arange(n))
    curvature = unit * sp.diags_array([1.0, -2.0, 1.0], offsets=[0, 1, 2], shape=(n - 2, n))
    problem = Problem.affine(sp.eye_array(n), -data, constraints=LinearConstraint(curvature, 0))
    result = solve(problem, "interior-point")
    assert result.success
    assert result.nfact <= 100
