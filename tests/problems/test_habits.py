"""What people really pass: SciPy's habits, pandas labels, and slips."""

import pickle

import casadi
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from scipy.optimize import Bounds, NonlinearConstraint

from vibench.problems import Problem, sets
from vibench.solvers import sensitivity, solve

inf = np.inf
ZERO = pd.Series({"coal": 0.0, "gas": 0.0})


def towards(x):
    return x - [4, 3]


def budget(x, total):
    return total - x.sum()


@pytest.mark.parametrize(
    ("constraints", "expected"),
    [
        ({"type": "ineq", "fun": lambda x: 1 - x.sum()}, [1, 0]),
        ({"type": "ineq", "fun": lambda x: 9 - x.sum(), "jac": "2-point"}, [4, 3]),
        ({"type": "EQ", "fun": budget, "args": (9,), "jac": lambda x, t: [-1, -1]}, [5, 4]),
        (({"type": "ineq", "fun": lambda x: 2 - x}, Bounds([0, 0], [1, 9])), [1, 2]),
        (Bounds(0, 2), [2, 2]),
        (NonlinearConstraint(np.sum, -inf, 1, jac="3-point"), [1, 0]),
    ],
)
@pytest.mark.parametrize("jac", ["2-point", "3-point"])
def test_scipys_forms_are_taken(constraints, expected, jac):
    result = solve(Problem(towards, [0, 0], jac=jac, constraints=constraints))
    assert result.x == pytest.approx(expected, abs=1e-6)


def test_bounds_among_the_constraints_cut_any_domain():
    boxed = Problem.affine(np.eye(2), [-4, -3], lb=[5, 0], constraints=[Bounds(1, 6)])
    assert (boxed.lb.tolist(), boxed.ub.tolist(), boxed.rows.m) == ([5, 1], [6, 6], 0)
    cut = Problem(towards, [0, 0], domain=sets.Simplex(2), constraints=Bounds(0, 0.75))
    assert solve(cut).x == pytest.approx([0.75, 0.25], abs=1e-6)


def test_a_dict_constraint_can_be_sent_to_another_process():
    problem = Problem(towards, [0, 0], constraints={"type": "eq", "fun": budget, "args": [9]})
    assert pickle.loads(pickle.dumps(problem)).rows.values(np.ones(2)) == [7]


@pytest.mark.parametrize(
    ("arguments", "error", "words"),
    [
        ({"constraints": {"type": "ineq", "fun": sum, "jacc": None}}, ValueError, "mean 'jac'"),
        ({"constraints": {"type": "le", "fun": sum}}, ValueError, "type of constraints"),
        ({"jac": "2point"}, ValueError, "mean '2-point'"),
        ({"jac": True}, TypeError, "function of x"),
        ({"ub": np.ma.array([1, 2], mask=[0, 1])}, ValueError, r"ub\[1\] is masked"),
        ({"x0": ZERO, "ub": pd.Series({"gas": 1})}, ValueError, r"lacks \['coal'\]"),
        ({"x0": ZERO, "ub": pd.Series({"gas": 1, "oil": 2})}, ValueError, r"unknown \['oil'\]"),
        ({"x0": ZERO, "ub": pd.Series([1, 2, 3], ["gas", "gas", "coal"])}, ValueError, "repeats"),
        ({"constraint_names": ["a"]}, ValueError, "number of rows is 0"),
    ],
)
def test_a_slip_is_named(arguments, error, words):
    with pytest.raises(error, match=words):
        Problem(**{"F": towards, "x0": [0, 0]} | arguments)


@pytest.mark.parametrize(
    "compare",
    [lambda x: x**2 == 4, lambda x: [x[0] - 1, x[1] == 2], lambda x: pd.Series(x) > 5],
)
def test_a_comparison_is_refused(compare):
    with pytest.raises(TypeError, match="comparison"):
        solve(Problem(compare, [1, 1]))
    with pytest.raises(TypeError, match="comparison"):
        solve(Problem(towards, [1, 1], constraints=NonlinearConstraint(compare, 0, inf)))


@pytest.mark.parametrize("F", [lambda x: np.ma.log(x) - 1, lambda x: [np.ma.log(x)[0] - 1]])
def test_masked_means_undefined(F):
    assert solve(Problem(F, [0], lb=0)).x == pytest.approx([np.e], abs=1e-5)


def test_series_are_aligned_and_name_the_variables():
    problem = Problem(lambda x: x - 10, ZERO, ub=pd.Series({"gas": 7, "coal": 3}))
    assert solve(problem).x.tolist() == [3, 7]
    assert problem.variable_names == ("coal", "gas")
    backwards = pd.Series({"gas": 7, "coal": 3})
    assert problem.residual(backwards) == 0
    assert solve(problem, x0=backwards).nit == 0


def test_what_functions_return_is_aligned():
    def F(x):
        return pd.Series({"gas": 2 * x[1] - 8, "coal": x[0] + x[1] - 5})

    def jac(x):
        return pd.DataFrame({"gas": {"gas": 2, "coal": 1}, "coal": {"gas": 0, "coal": 1}})

    problem = Problem(F, ZERO, jac=jac)
    assert problem.F([0, 0]).tolist() == [-5, -8]
    assert problem.jac([0, 0]).tolist() == [[1, 1], [0, 2]]


def test_an_affine_problem_is_aligned_on_both_axes():
    M = pd.DataFrame([[0, 2], [1, 1]], index=["gas", "coal"], columns=["coal", "gas"])
    problem = Problem.affine(M, pd.Series({"gas": -8, "coal": -5}))
    assert problem.variable_names == ("coal", "gas")
    assert solve(problem).x == pytest.approx([1, 4])


def test_row_limits_are_aligned_and_name_the_rows():
    row = NonlinearConstraint(
        lambda x: pd.Series({"land": x[0], "water": x[1]}), -inf, pd.Series({"water": 1, "land": 2})
    )
    problem = Problem(towards, [0, 0], constraints=row)
    assert problem.constraint_names == ("water", "land")
    assert solve(problem).x == pytest.approx([2, 1], abs=1e-6)


@pytest.mark.parametrize(
    ("x0", "ub", "names", "expected"),
    [
        (ZERO, pd.Series([7, 3]), None, [7, 3]),  # no labels: by position
        (pd.Series([0, 0]), pd.Series([7, 3], [1, 0]), None, [3, 7]),  # a sorted table
        ([0, 0], pd.Series({"gas": 7, "coal": 3}), ["coal", "gas"], [3, 7]),
        (ZERO, pd.Series({"gas": 7, "coal": 3}), ["Kohle", "Gas"], [3, 7]),
    ],
)
def test_the_order_comes_from_names_or_labels_or_else_positions(x0, ub, names, expected):
    assert Problem(towards, x0, ub=ub, variable_names=names).ub.tolist() == expected


def test_prox_aligns_its_point():
    problem = Problem(towards, ZERO, ub=[3, 7])
    assert problem.prox(pd.Series({"gas": 5, "coal": 9})).tolist() == [3, 5]


def test_the_start_and_bounds_of_a_casadi_model_are_aligned():
    x = casadi.SX.sym("x", 2)
    problem = Problem.from_casadi(x, x - 10, ZERO, ub=pd.Series({"gas": 7, "coal": 3}))
    assert (problem.variable_names, problem.ub.tolist()) == (("coal", "gas"), [3, 7])
    assert problem.residual(pd.Series({"gas": 7, "coal": 3})) == 0


swapped = pd.Series({"gas": 7.0, "coal": 3.0})


@pytest.mark.parametrize(
    ("domain", "nearest"),
    [
        (sets.Box(0, swapped), [3, 7]),
        (sets.Box(ZERO, swapped), [3, 7]),
        (sets.L1(2, swapped), [7, 3]),
        (sets.Ball(2, 58**0.5 / 2, swapped), [6.5, 8.5]),
        (sets.Product(sets.Box(0, swapped)), [3, 7]),
    ],
)
def test_the_data_of_a_domain_are_aligned(domain, nearest):
    plain = Problem(towards, ZERO, domain=domain)
    affine = Problem.affine(np.eye(2), ZERO, domain=domain)
    for problem in (plain, affine):
        assert problem.prox([10, 10]) == pytest.approx(nearest)


def test_a_sensitivity_aligns_what_it_multiplies():
    problem = Problem.affine([[1, 1], [0, 2]], ZERO)  # S = −M⁻¹
    S = sensitivity(problem, solve(problem))
    assert S @ swapped == pytest.approx([0.5, -3.5])
    assert S.T @ swapped.to_frame() == pytest.approx(np.array([[-3], [-2]]))


def test_a_frame_of_one_row_is_aligned_by_its_columns():
    capacity = pd.DataFrame([{"gas": 7, "coal": 3}])
    for start in (ZERO, ZERO.to_frame().T):
        problem = Problem(lambda x: x - 10, start, ub=capacity)
        assert (problem.variable_names, problem.ub.tolist()) == (("coal", "gas"), [3, 7])


def cut_off(*values):
    whole = np.array([0] * len(values))
    whole[:] = values
    return whole


@pytest.mark.parametrize(
    ("F", "rows"),
    [
        (lambda x: cut_off(*(0.1 * x - 0.3)), ()),
        (lambda x: x - 0.9, NonlinearConstraint(lambda x: cut_off(x.sum()), -inf, 1)),
    ],
)
def test_values_that_an_integer_array_cuts_off_get_a_warning(F, rows):
    with pytest.warns(RuntimeWarning, match="dtype=float"):
        solve(Problem(F, [0, 0], constraints=rows))


def test_a_constant_F_may_be_an_integer_array():
    assert solve(Problem(lambda x: np.array([1, -1]), [0, 0], lb=-1, ub=1)).x.tolist() == [-1, 1]


def test_a_sparse_matrix_whose_indices_were_replaced_is_summed_again():
    M = sp.csr_array([[1.0, 2], [0, 3]])
    M.sum_duplicates()
    M.indices = np.array([0, 0, 1], dtype=M.indices.dtype)
    assert Problem.affine(M, [0, 0]).M.data.tolist() == [3, 3]
