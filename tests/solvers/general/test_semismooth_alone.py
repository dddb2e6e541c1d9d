"""Newton's method on the natural map, on problems that are built around their solution."""

import runpy

import numpy as np
import pytest
import scipy.sparse as sp
from places import DATA, ROOT, needs_data
from scipy.optimize import LinearConstraint, NonlinearConstraint

from vibench.problems import Problem, load, sets
from vibench.solvers import solve

BOTH = ["semismooth-newton", "newton-krylov"]
DOMAINS = {
    "ball": sets.Ball(60, 2, center=1),
    "cone": sets.Cone(60, 3),
    "l1": sets.L1(60, 0.7),
    "simplex": sets.Simplex(60, 5),
    "custom": sets.Custom(60, sets.Ball(60).prox),
    "mixed": sets.Product(*[sets.Cone(3), sets.Box(0, 1), sets.L1(2), sets.Ball(4)] * 6),
}


def planted(domain, units=1.0):
    """A strongly monotone M, and a q for which x = prox(v) is the solution."""
    n, v = domain.n, np.random.RandomState(0).randn(domain.n)
    M = sp.diags_array([-2.0, 2.1, 0.5], offsets=[-1, 0, 1], shape=(n, n))
    M = sp.csr_array(sp.diags_array(units * np.ones(n)) @ M @ sp.diags_array(units * np.ones(n)))
    x = domain.prox(v)
    return M, x - v - M @ x, x


@pytest.mark.parametrize("method", BOTH)
@pytest.mark.parametrize("domain", DOMAINS.values(), ids=DOMAINS)
def test_finds_the_planted_solution_in_few_steps_and_inside_the_bounds(method, domain):
    M, q, x = planted(domain)

    def F(z):
        assert (domain.lb <= z).all() and (z <= domain.ub).all()
        return M @ z + q + (z - x) ** 3

    result = solve(Problem(F, np.zeros(60), domain=domain), method, tol=1e-10)
    assert result.x == pytest.approx(x, abs=1e-8)
    assert result.nit <= 25 and (result.nfact == 0) == (method == "newton-krylov")


@pytest.mark.parametrize("kind", [sets.Ball, sets.Cone, sets.Simplex])
def test_a_sparse_matrix_stays_sparse_on_one_large_set(kind):
    M, q, x = planted(domain := kind(3000))
    result = solve(Problem.affine(M, q, domain=domain), "semismooth-newton", tol=1e-10)
    assert result.x == pytest.approx(x, abs=1e-8)
    assert 0 < result.nfact <= 30


def test_the_units_of_the_variables_do_not_matter():
    units = 10 ** np.random.RandomState(1).uniform(-3, 3, 60)
    M, q, x = planted(sets.L1(60))
    problem = Problem.affine(planted(sets.L1(60), units)[0], units * q, domain=sets.L1(60, units))
    result = solve(problem, tol=1e-9)
    assert units * result.x == pytest.approx(x, abs=1e-6)
    assert result.nit <= 3 + solve(Problem.affine(M, q, domain=sets.L1(60)), tol=1e-12).nit


@pytest.mark.parametrize("method", ["auto", "newton-krylov", "extragradient"])
@pytest.mark.parametrize(
    ("row", "multiplier"),
    [
        (LinearConstraint([1, 0], ub=0.6), 1.25),
        (LinearConstraint([-2, 0], -1.2, -1.2), -0.625),
        (NonlinearConstraint(lambda x: x[0] ** 2, -np.inf, 0.36), 1.25 / 1.2),
    ],
)
def test_rows_go_with_a_ball(method, row, multiplier):
    problem = Problem(lambda x: [-2, -1], [0, 0], domain=sets.Ball(2), constraints=row)
    result = solve(problem, method, tol=1e-8)
    assert [*result.x, *result.multipliers] == pytest.approx([0.6, 0.8, multiplier], abs=1e-6)


@pytest.mark.parametrize(
    "domain", [sets.L1(20_000, 0.5), sets.Ball(2000), sets.Box(0, 1, n=20_000)], ids=repr
)
def test_auto_solves_a_large_problem_from_f_alone(domain):
    M, q, x = planted(domain)
    result = solve(Problem(lambda z: M @ z + q, np.zeros(domain.n), domain=domain), tol=1e-8)
    assert (result.method, result.njev) == ("newton-krylov", 0)
    assert np.abs(result.x - x).max() < 1e-6 and result.nfev < 500


def test_a_solution_that_repels_is_found():
    polar = load("testbed/polar-game")
    result = solve(Problem(polar.F, [1, 1], domain=sets.Ball(2, 1.5)))
    assert result.success and result.x == pytest.approx([0, 0], abs=1e-5)


def test_f_may_be_undefined_at_the_start_and_outside_the_set():
    problem = Problem(lambda x: x / np.sqrt(1 - x @ x) - [3, 4], [1, 1], domain=sets.Ball(2, 0.999))
    assert solve(problem).x == pytest.approx(np.array([3, 4]) / 26**0.5)
    assert solve(Problem(lambda x: x * np.nan, [0], domain=sets.L1(1))).status == "evaluation-error"


def test_a_wrong_jacobian_leaves_extragradient_to_finish():
    problem = Problem(lambda x: x - 3, [0], jac=lambda x: [[np.nan]], domain=sets.L1(1))
    result = solve(problem)
    assert result.method == "extragradient" and result.x == pytest.approx([2], abs=1e-5)


def test_a_problem_without_a_solution_is_not_solved():
    problem = Problem(lambda x: [-1, 0, 0], [0, 0, 0], domain=sets.Cone(3))
    assert not solve(problem, max_iter=100).success


@needs_data
@pytest.mark.parametrize("pattern", ["Rover*", "OneObject*", "LMGC*", "Capsules-i125*"])
def test_frictional_contact_is_solved_from_f_and_its_sparsity(pattern):
    friction = runpy.run_path(str(ROOT / "scripts" / "first_order.py"))["friction"]
    paths = sorted((DATA / "friction").glob(pattern))
    assert paths
    for problem, size in map(friction, paths):
        assert solve(problem, tol=1e-8 * size).success, problem.name


@pytest.mark.parametrize("start", [-300, 300])
def test_a_start_on_the_plateau_of_a_logistic_F_sends_no_step_out_of_sight(start):
    # tanh(x) − 0.6 + 0.1·sign(x) = 0 at x = artanh(0.5).
    problem = Problem(
        lambda x: np.tanh(x) - 0.6,
        [start],
        jac=lambda x: np.cosh(x) ** -2.0,
        domain=sets.L1(1, 0.1),
    )
    assert solve(problem, "semismooth-newton").x == pytest.approx([np.arctanh(0.5)], abs=1e-5)
