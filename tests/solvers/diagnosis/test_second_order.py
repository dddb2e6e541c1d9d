"""Where a minimiser is wanted, a maximum or saddle is left behind, or called what it is."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import LinearConstraint, NonlinearConstraint

from vibench.problems import Problem, load, sets
from vibench.problems.verdict import verdict
from vibench.solvers import solve

FIVE = LinearConstraint([[1, 1]], 5, 5)
CIRCLE = NonlinearConstraint(lambda x: x @ x, 2, 2, jac=lambda x: 2 * x)


def product(x0, **keywords):
    return Problem(lambda x: x[::-1], x0, objective=np.prod, **keywords)


def wells(x0, unit=1.0, **keywords):
    def objective(x):
        return unit * (x**4 - x**2).sum()

    return Problem(lambda x: unit * (4 * x**3 - 2 * x), x0, objective=objective, **keywords)


def stretched_wells(unit):
    plain = wells([0])
    return Problem(
        lambda x: plain.F(x / unit) / unit, [0], objective=lambda x: plain.objective(x / unit)
    )


def large_saddle(n=1000):
    M = sp.diags_array([1.5, 1.0, 1.5], offsets=[-1, 0, 1], shape=(n, n))
    return Problem.affine(M, np.zeros(n), lb=-1, ub=1)


# Each starts at a KKT point that is no minimiser, and has this least value.
STATIONARY = {
    "maximum on a row": (product([2.5, 2.5], lb=0, constraints=FIVE), 0),
    "maximum on a simplex": (product([2.5, 2.5], domain=sets.Simplex(2, 5)), 0),
    "saddle": (Problem.affine(np.diag([1, -1]), [0, 0], lb=-1, ub=1), -0.5),
    "maximum on a bound": (Problem.affine([[-1]], [0], lb=0, ub=2), -2),
    "three wells": (wells([0, 0, 0]), -0.75),
    "small units": (wells([0], 1e-8), -0.25e-8),
    "curved row": (Problem(np.ones_like, [1, 1], constraints=CIRCLE, objective=np.sum), -2),
    "centre of a simplex": (Problem.affine(-np.eye(3), [0, 0, 0], domain=sets.Simplex(3)), -0.5),
    "centre of a ball": (Problem.affine(-np.eye(2), [0, 0], domain=sets.Ball(2)), -0.5),
    "on a sphere": (Problem.affine(-np.diag([1, 3]), [0, 0], [1, 0], domain=sets.Ball(2)), -1.5),
    "tip of a cone": (wells([0], domain=sets.Cone(1)), -0.25),
    "inflection": (Problem(lambda x: 3 * x**2, [0], objective=lambda x: x[0] ** 3, lb=-1), -1),
    "empty box": (
        Problem(
            lambda x: -np.roll(x, 1) * np.roll(x, 2),
            [0, 0, 0],
            objective=lambda x: -x.prod(),
            lb=0,
            constraints=LinearConstraint([[1, 1, 1]], ub=6),
        ),
        -8,
    ),
    "tiny box": (Problem.affine([[-1e10]], [0], lb=-1e-5, ub=1e-5), -0.5),
    "uneven box": (
        Problem.affine([[1e8, 2], [2, 1e-8]], [0, 0], lb=[-1e-4, -1e4], ub=[1e-4, 1e4]),
        -1,
    ),
    "many ways down": (Problem.affine(-np.eye(30), np.zeros(30), lb=-1, ub=1), -15),
    "wells far apart": (stretched_wells(1e7), -0.25),
    "wells close together": (stretched_wells(1e-6), -0.25),
    "large circle without jac": (
        Problem(
            lambda x: [1, 0],
            [300, 0],
            objective=lambda x: x[0],
            constraints=NonlinearConstraint(lambda x: x @ x, 9e4, 9e4),
        ),
        -300,
    ),
    "twist in small units": (
        Problem(
            lambda x: 1e12 * x[::-1] + 4e24 * x**3,
            [0, 0],
            jac=lambda x: 1e12 * np.eye(2)[::-1] + np.diag(12e24 * x**2),
            objective=lambda x: 1e12 * x.prod() + 1e24 * (x**4).sum(),
        ),
        -0.125,
    ),
    "outside a disc": (
        Problem.affine(
            np.diag([2, 4]),
            [0, 0],
            [0, 1],
            constraints=NonlinearConstraint(lambda x: x @ x, 1, np.inf),
        ),
        1,
    ),
}


@pytest.mark.parametrize("name", STATIONARY)
def test_auto_goes_on_downhill(name):
    problem, least = STATIONARY[name]
    result = solve(problem)
    assert (result.success, result.doubt) == (True, "")
    assert problem.objective(result.x) == pytest.approx(least, rel=1e-5, abs=1e-13)


@pytest.mark.parametrize("problem", [*(pair[0] for pair in STATIONARY.values()), large_saddle()])
def test_the_verdict_says_what_the_point_is(problem):
    judged = verdict(problem, problem.x0, 1e-6)
    assert judged.success
    assert "not a minimiser" in judged.doubt


@pytest.mark.parametrize(
    ("problem", "x"),
    [
        (Problem.affine(-np.diag([1, 3]), [0, 0], domain=sets.Ball(2)), [0, 1]),
        (Problem.affine(-np.eye(2), [0, 0], domain=sets.Ball(2)), [0.6, 0.8]),  # one of a ring
        (Problem.affine(np.diag([3, -1]), [0, 0], domain=sets.Cone(2)), [0, 0]),
        (wells([1], domain=sets.L1(1, 0.01)), [0]),
        (
            Problem(lambda x: 2e-6 * x - 3 * x**2, [0], objective=lambda x: x @ (x * (1e-6 - x))),
            [0],
        ),
    ],
)
def test_a_local_minimiser_of_a_nonconvex_objective_is_not_doubted(problem, x):
    judged = verdict(problem, np.array(x, dtype=float), 1e-6)
    assert (judged.success, judged.doubt) == (True, "")


def test_the_way_down_counts_a_penalty():
    """x⁴ − x² + 0.368·|x| is stationary at 0.2, and at a minimiser where 2x² + 0.4x = 0.92."""
    result = solve(wells([0.2], domain=sets.L1(1, 0.368)))
    assert result.doubt == ""
    assert min(abs(result.x[0]), abs(result.x[0] - (0.47**0.5 - 0.1))) < 1e-5


def test_a_saddle_with_no_floor_stays_and_is_named():
    with pytest.warns(RuntimeWarning, match=r"saddle point.*along x\[1\]"):
        assert solve(Problem.affine(np.diag([1, -1]), [0, 0])).x.tolist() == [0, 0]


def test_woods_function_is_not_left_at_its_saddle():
    assert solve(load("hs/38")).x == pytest.approx(np.ones(4), abs=1e-4)


def hat(x0):
    return Problem(lambda x: 4 * (x @ x - 1) * x, x0, objective=lambda x: (x @ x - 1) ** 2)


@pytest.mark.parametrize(
    "problem",
    [
        product([0, 0], lb=0),  # it curves downward only out of X
        product([5, 0], lb=0, constraints=FIVE),
        Problem.affine(-np.array([[0, 1], [1, 0]]), [0, 0], [2.5, 2.5], constraints=FIVE),
        hat([1 - 1e-7, 0]),  # on a ring of minimisers
        Problem.lcp([[1, 2], [2, 1]], [-3, -3]).with_start([1, 1]),  # any solution will do
        Problem(lambda x: -x, [0]),  # no objective
    ],
)
def test_no_doubt_where_none_is_due(problem):
    judged = verdict(problem, problem.x0, 1e-6)
    assert (judged.success, judged.doubt) == (True, "")


def test_a_bound_that_is_held_only_by_rounding_hides_no_way_down():
    """At (0, 1) the slope in x₀ is 0, and the objective is −x₀² along it."""
    problem = Problem.affine([[-2, -2], [-2, 0]], [2, -1], lb=0, ub=1)
    assert "saddle" in verdict(problem, np.array([0, 1 - 1e-10]), 1e-6).doubt


@pytest.mark.parametrize("error", [-1e-9, 1e-9])
def test_an_inexact_multiplier_makes_no_saddle_of_a_valley_along_a_curved_row(error):
    """x₀² − x₁ is 0 all along x₁ = x₀², and positive on the feasible side."""
    row = NonlinearConstraint(lambda x: x[1] - x[0] ** 2, -np.inf, 0, jac=lambda x: [-2 * x[0], 1])
    problem = Problem.affine(np.diag([2, 0]), [0, -1], constraints=row)
    assert verdict(problem, np.zeros(2), 1e-6, np.array([1 + error])).doubt == ""
