"""The array names of other packages, and arrays that could be passed over."""

import zipfile

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from numpy import inf
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import linprog
from test_formats_arrays import write

from vibench.problems import read
from vibench.solvers import solve

pytestmark = pytest.mark.filterwarnings("error")

EYE, ROW, ONES = np.eye(2), np.array([[1.0, 1.0]]), np.ones(2)
# The least of each is at (1, 1), so x₀ + x₁ ≤ 3 is slack, and x₀ + x₁ = 3 gives (1.5, 1.5).
PQ, HF, MQ = {"P": EYE, "q": -ONES}, {"H": EYE, "f": -ONES}, {"M": EYE, "q": -ONES}
UPPER = np.array([[2.0, 1.0], [0.0, 2.0]])


@pytest.fixture(params=["a.mat", "a.npz"])
def path(request, tmp_path):
    return tmp_path / request.param


@pytest.mark.parametrize(
    ("arrays", "x"),
    [
        (PQ | {"A_eq": ROW, "b_eq": [1]}, [0.5, 0.5]),
        (PQ | {"A_ub": ROW, "b_ub": [1]}, [0.5, 0.5]),
        (PQ | {"A_ub": ROW, "b_ub": [3]}, [1, 1]),
        (MQ | {"Aeq": sp.csc_array(ROW), "beq": 3}, [1.5, 1.5]),
        (PQ | {"A": ROW, "b": 3}, [1.5, 1.5]),
        (HF | {"A": ROW, "b": 3}, [1, 1]),
        (HF | {"Aineq": ROW, "bineq": 1, "Aeq": [], "beq": [], "lb": [], "ub": []}, [0.5, 0.5]),
        (PQ | {"A": ROW, "b": 3, "Aeq": [1, -1], "beq": 1}, [1.5, 0.5]),
        (HF | {"A": ROW, "b": 3, "G": [1, 0], "h": 1}, [1, 2]),
        (PQ | {"G": EYE, "h": [0, inf]}, [0, 1]),
        (PQ | {"A": [1, 0], "l": 2, "A_eq": ROW, "b_eq": 0}, [2, -2]),
        ({"P": EYE, "c": -ONES, "bounds": [[np.nan, 0], [2, np.nan]]}, [0, 2]),
        ({"H": EYE, "f": [], "lb": [1, -1]}, [1, 0]),
        ({"H": [], "f": [1, -1], "lb": -ONES, "ub": ONES}, [-1, 1]),
        ({"f": [1, 1], "A": -EYE, "b": [1, 2]}, [-1, -2]),
        ({"c": [1, 1], "G": -EYE, "h": [1, 2]}, [-1, -2]),
    ],
)
def test_each_convention_keeps_its_meaning(path, arrays, x):
    assert_allclose(solve(read(write(path, arrays))).x, x, atol=1e-5)


@pytest.mark.parametrize("more", [{}, {"bounds": (-3, 5)}, {"bounds": [(-inf, 0), (-1, inf)]}])
def test_a_linear_program_has_the_answer_and_the_default_bounds_of_linprog(path, more):
    arrays = {"c": [1, 2], "A_ub": [[-1, -1], [1, -1]], "b_ub": [1, 4]} | more
    problem, known = read(write(path, arrays)), linprog(**arrays)
    result = solve(problem)
    assert_allclose(result.x, known.x, atol=1e-5)
    assert problem.objective(result.x) == pytest.approx(known.fun, abs=1e-5)


def test_inequalities_come_before_equations(path):
    rows = read(write(path, PQ | {"A": ROW, "b": 3, "G": EYE, "h": [7, 8]})).rows
    assert_array_equal([rows.lower, rows.upper], [[-inf, -inf, 3], [7, 8, 3]])


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        (MQ | {"A": ROW, "b": 1}, "could mean Ax ≤ b"),
        ({"c": ONES, "A": ROW, "b": 1}, "could mean Ax ≤ b"),
        (PQ | {"A": ROW, "b": 1, "G": ROW, "h": 1, "Aeq": ROW, "beq": 1}, "could mean"),
        (PQ | {"A_eq": ROW}, "A_eq .* right-hand side is missing"),
        (HF | {"Aeq": [], "beq": 1}, "beq .* matrix is missing"),
        (PQ | {"A_eq": ROW, "Aeq": ROW, "beq": 1}, "mean the same"),
        (PQ | {"A_eq": ROW, "b_eq": ONES}, "b_eq has shape"),
        (PQ | {"A_eq": ROW, "b_eq": inf}, r"b_eq\[0\] is inf"),
        (PQ | {"A_ub": [1, 2, 3], "b_ub": 1}, "A_ub has 3 columns"),
        (PQ | {"bounds": [0, 1], "lb": 0}, "either bounds, or lb and ub"),
        (PQ | {"bounds": [0, 1, 2]}, "bounds has shape"),
        (PQ | {"lower": 0}, "lower looks like part"),
        ({"Q": EYE, "c": ONES}, "Q may mean"),
        ({"c": ONES, "lb": 0, "integrality": [0, 1]}, "integer variables"),
        ({"f": ONES, "lb": 0, "intcon": 2}, "integer variables"),
        ({"M": EYE, "f": ONES}, "expected either"),
    ],
)
def test_what_has_no_one_meaning_is_refused(path, arrays, message):
    with pytest.raises(ValueError, match=f"{path.name}: .*{message}"):
        read(write(path, arrays))


@pytest.mark.parametrize(("name", "x"), [("x_min", 2), ("xl", 2), ("x_max", 0), ("ubx", 0)])
def test_other_names_of_bounds_are_read_with_a_warning(path, name, x):
    with pytest.warns(UserWarning, match=f"{name} is taken as the bound"):
        problem = read(write(path, PQ | {name: [x, x]}))
    assert_allclose(solve(problem).x, [x, x])


@pytest.mark.parametrize(
    "extra",
    [
        {"caps": ONES},
        {"C": np.ones((3, 2))},
        {"C": sp.csr_array(ROW)},
        {"slack": np.ones(3)},
        {"b": np.ones(3)},
        {"lower_bound": 0},
        {"sense": "max"},
        {"model": {"Aeq": ROW}},
    ],
)
def test_an_unread_array_that_could_matter_is_named(path, extra):
    arrays = PQ | {"A": np.ones((3, 2)), "u": 9} | extra
    with pytest.warns(UserWarning, match=f"{path.name}: not read.*: {min(extra)}\\."):
        assert read(write(path, arrays)).rows.m == 3


def test_arrays_that_cannot_matter_are_passed_over(path):
    extra = {"c": "a comment", "seed": 3, "history": np.ones(7), "options": {"tol": 1}, "C": []}
    arrays = PQ | {"A_ub": ROW, "b_ub": 1, "integrality": [0, 0]} | extra
    assert read(write(path, arrays)).rows.m == 1


def test_a_struct_gets_advice(tmp_path):
    scipy.io.savemat(tmp_path / "a.mat", {"problem": HF})
    with pytest.raises(ValueError, match="'-struct', 'problem'"):
        read(tmp_path / "a.mat")


@pytest.mark.parametrize("form", [np.array, sp.csc_array])
@pytest.mark.parametrize("triangle", [UPPER, UPPER.T])
def test_one_triangle_of_p_is_mirrored_but_matlabs_h_is_averaged(path, form, triangle):
    with pytest.warns(UserWarning, match="mirrored"):
        problem = read(write(path, {"P": form(triangle), "q": [-3, -3]}))
    assert_allclose(solve(problem).x, [1, 1])
    assert problem.objective(ONES) == -3
    with pytest.warns(UserWarning, match="as in MATLAB"):
        problem = read(write(path, {"H": form(triangle), "f": [-5, -5]}))
    assert_allclose(solve(problem).x, [2, 2])


def parts(name, A):
    return {f"{name}_{part}": getattr(A, part) for part in ("data", "indices", "indptr", "shape")}


def test_parts_that_could_be_csr_or_csc_get_a_warning_until_the_format_is_given(tmp_path):
    path, arrays = tmp_path / "a.npz", parts("M", sp.csc_array(UPPER)) | {"q": [-3, -2]}
    with pytest.warns(UserWarning, match="read as CSR.*M_format"):
        assert_array_equal(read(write(path, arrays)).M.toarray(), UPPER.T)
    assert_allclose(solve(read(write(path, arrays | {"M_format": "csc"}))).x, [1, 1])


@pytest.mark.parametrize("form", [sp.csr_array, sp.csc_array])
def test_square_parts_are_read_in_the_form_that_the_oblong_ones_show(tmp_path, form):
    arrays = parts("M", form(UPPER)) | parts("G", form([[1.0, 1]])) | {"q": [-3, -2], "h": 5}
    with pytest.warns(UserWarning, match=r"M\[0, 1\] = 1"):
        assert_allclose(solve(read(write(tmp_path / "a.npz", arrays))).x, [1, 1])


@pytest.mark.parametrize("form", [sp.csr_array, sp.csc_array])
def test_parts_need_no_format_where_the_shape_tells_or_it_does_not_matter(tmp_path, form):
    G = np.array([[1.0, 2], [0, 3], [4, 0]])
    arrays = parts("M", form(UPPER + UPPER.T)) | parts("G", form(G)) | {"q": ONES, "h": [1, 2, 3]}
    assert_array_equal(read(write(tmp_path / "a.npz", arrays)).rows.jac(ONES).toarray(), G)


def test_a_second_array_of_the_same_name_is_refused(path):
    data = write(path, PQ).read_bytes()
    if path.suffix == ".mat":
        path.write_bytes(data + data[128:])
    else:
        with zipfile.ZipFile(path, "a") as archive:
            archive.writestr("q", archive.read("q.npy"))
    with pytest.raises(ValueError, match="two arrays named"):
        read(path)
