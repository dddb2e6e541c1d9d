"""Models over many periods, as people state them: in watts, discounted, or without a solution."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy import inf
from scipy.optimize import LinearConstraint, linprog, lsq_linear

from vibench.problems import Problem
from vibench.solvers import solve


class Dispatch:
    """Two plants and a store. The variables are each one's output, charge, discharge and level."""

    def __init__(self, hours):
        self.hours, one = hours, sp.eye_array(hours)
        level = one - sp.eye_array(hours, k=-1)
        self.A = sp.block_array(
            [[one, one, -one, one, None], [None, None, -0.9 * one, one / 0.9, level]], format="csr"
        )
        demand = 1 + 0.3 * np.sin(np.arange(hours) * np.pi / 12)
        self.b = np.append(demand + 0.1 * np.random.default_rng(1).random(hours), np.zeros(hours))
        self.costs = np.repeat([20.0, 80, 0, 0, 0], hours)
        self.slopes = np.repeat([5.0, 10, 0, 0, 0], hours)
        self.ub = np.repeat([1.1, 1, 0.2, 0.2, 1], hours)
        self.more_rows = []

    def program(self, power=1.0, money=1.0):
        rows = [LinearConstraint(self.A, power * self.b, power * self.b), *self.more_rows]
        M, q = sp.diags_array(self.slopes * money / power**2), self.costs * money / power
        return Problem.affine(M, q, lb=0, ub=power * self.ub, constraints=rows)

    def market(self):
        """The same, with the prices among the variables."""
        M = sp.block_array([[sp.diags_array(self.slopes), -self.A.T], [self.A, None]])
        free = np.full(self.b.size, inf)
        lb, ub = np.append(np.zeros(self.ub.size), -free), np.append(self.ub, free)
        return Problem.affine(M, np.append(self.costs, -self.b), lb=lb, ub=ub)


UNITS = [(1e6, 1), (1e9, 1e3), (1e8, 1e-3), (1e-3, 1e3), (1e-6, 1), (1, 1e6), (1, 1e-8)]


@pytest.mark.parametrize(("power", "money"), UNITS)
def test_a_linear_dispatch_costs_what_highs_says_in_any_units(power, money):
    model = Dispatch(168)
    model.slopes *= 0
    bounds = np.column_stack([0 * model.ub, model.ub])
    least = linprog(model.costs, A_eq=model.A, b_eq=model.b, bounds=bounds).fun
    result = solve(model.program(power, money), "interior-point")
    assert model.costs @ result.x / power == pytest.approx(least, rel=1e-6)
    assert (result.success, result.doubt) == (True, "")
    assert result.nfact <= 25


@pytest.mark.parametrize(("power", "money"), UNITS)
def test_the_units_of_a_quadratic_dispatch_change_neither_the_plan_nor_much_of_the_work(
    power, money
):
    model = Dispatch(168)
    plain, other = (solve(model.program(*u), "interior-point") for u in ((1, 1), (power, money)))
    assert other.x[: 2 * 168] / power == pytest.approx(plain.x[: 2 * 168], abs=1e-4)
    assert other.nfact <= plain.nfact + 5


def test_late_periods_of_a_discounted_game_are_solved_like_the_first():
    """The ramp rows are slack, so each period is a small bounded least-squares problem."""
    periods, B, costs = 400, np.ones((4, 4)) + np.eye(4), np.array([10, 20, 30, 70])
    weights, price = 0.93 ** np.arange(periods), 100 + 20 * np.sin(np.arange(periods) / 10)
    ramps = sp.kron(sp.eye_array(4), sp.diags_array([-1.0, 1], offsets=[0, 1], shape=(399, 400)))
    problem = Problem.affine(
        sp.kron(B, sp.diags_array(weights)),
        (weights * (costs[:, None] - price)).ravel(),
        lb=0,
        ub=25,
        constraints=LinearConstraint(ramps, -1, 1),
    )
    L = np.linalg.cholesky(B)
    each = [lsq_linear(L.T, np.linalg.solve(L, p - costs), (0, 25), "bvls").x for p in price]
    result = solve(problem, "interior-point")
    assert result.x == pytest.approx(np.transpose(each).ravel(), abs=0.025)  # 10⁻³ of the range
    assert result.nfact <= 55


def short_for_an_hour():
    model = Dispatch(3000)
    model.b[1500] = 2.4  # the plants and the store give 2.3
    return model


def test_one_row_among_thousands_that_cannot_be_met_is_named_after_a_few_steps():
    result = solve(short_for_an_hour().program(), max_iter=30)
    assert (result.status, result.diagnosis) == ("infeasible", "empty")
    assert "together: constraint row 1500, with the bounds" in result.message
    assert "by at least 0.1." in result.message


def test_the_price_that_runs_away_in_a_large_market_is_named():
    result = solve(short_for_an_hour().market(), max_iter=30)
    assert (result.status, result.diagnosis) == ("infeasible", "no-solution")
    assert "along x[16500]," in result.message


@pytest.mark.parametrize(("cap", "diagnosis"), [(0.5, "empty"), (0.6, "")])
def test_a_cap_on_all_hours_together_is_refuted_only_if_it_is_too_low(cap, diagnosis):
    """The cleaner plant alone emits half of the demand, whose mean is 1.05."""
    model = Dispatch(3000)
    model.ub[:6000] = inf
    emissions = sp.csr_array(np.repeat([[1, 0.5, 0, 0, 0]], 3000, axis=1))
    model.more_rows = [LinearConstraint(emissions, ub=cap * 3000)]
    result = solve(model.program(), max_iter=40)
    assert (result.success, result.diagnosis) == (not diagnosis, diagnosis)


def test_a_large_program_that_is_paid_to_waste_power_is_unbounded():
    model = Dispatch(3000)
    model.ub[[50, 6050, 9050]], model.slopes[50], model.costs[50] = inf, 0, -1
    result = solve(model.program(), max_iter=60)
    assert (result.status, result.diagnosis) == ("infeasible", "unbounded")
    assert "along x[50], x[6050] and x[9050]." in result.message


@pytest.mark.parametrize("penalty", [1e7, 1e10])
def test_penalties_on_most_variables_are_not_taken_for_the_units_of_the_costs(penalty):
    random = np.random.default_rng(0)
    A, slack = random.normal(size=(40, 50)), np.eye(40)
    b = A @ random.random(50)
    rows = LinearConstraint(np.hstack([A, slack, -slack]), b, b)
    M, q = np.diag(np.repeat([1.0, 0], [50, 80])), np.append(random.random(50), [penalty] * 80)
    result = solve(Problem.affine(M, q, lb=0, constraints=rows), "interior-point")
    exact = solve(Problem.affine(np.eye(50), q[:50], lb=0, constraints=LinearConstraint(A, b, b)))
    assert result.x[:50] == pytest.approx(exact.x, abs=1e-4)
    assert result.nfact <= 20


def test_a_long_chain_that_nothing_holds_is_unbounded():
    slopes = sp.diags_array([-1.0, 1], offsets=[0, 1], shape=(7999, 8000))
    result = solve(Problem.lcp(slopes.T @ slopes, -np.ones(8000)), max_iter=60)
    assert (result.status, result.diagnosis) == ("infeasible", "unbounded")


def test_limits_that_stand_for_none_are_not_taken_for_the_units_of_x():
    """Only the last row is violated at the start, and it tells how large x is."""
    random = np.random.default_rng(0)
    A, costs = np.vstack([random.random((60, 80)), np.ones(80)]), 1 + random.random(80)
    for sign in (1, -1):
        sides = np.sort(sign * np.array([[-inf] * 60 + [1], [1e12] * 60 + [inf]]), axis=0)
        rows = LinearConstraint(sign * A, *sides)
        problem = Problem.affine(np.zeros((80, 80)), costs, lb=0, constraints=rows)
        result = solve(problem, "interior-point")
        assert costs @ result.x == pytest.approx(costs.min())
        assert result.nfact <= 15
