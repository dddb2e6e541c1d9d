"""Problems from CasADi expressions, with exact sparse derivatives."""

import contextlib
import itertools
import threading
from collections.abc import Iterable
from dataclasses import dataclass
from numbers import Real
from typing import Any

import casadi
import numpy as np
import scipy.sparse as sp
from scipy.optimize import LinearConstraint, NonlinearConstraint

from ..checks import limits, real_array
from ..vectors import Vector, with_values
from .knowledge import Expressions

Constraint = LinearConstraint | NonlinearConstraint
ca: Any = casadi  # its generated stubs reject ordinary calls

_LARGE = 500  # variables, above which a Jacobian's structure is probed before it is built
_PROBES = 64  # CasADi follows this many dependencies in one sweep
_LONG_ROW = 0.9  # a row that depends on this share of the probes' groups is taken as full
_MAX_NONZEROS = 5 * 10**7  # CasADi needs several GB to build a Jacobian of this size
_MAX_RUNS = 40  # of linear and curved rows in turn; each run costs a pass over x
# Arithmetic, and moving entries about. None of these has a jump or a kink.
_RATIONAL = {
    getattr(ca, f"OP_{name}")
    for group in (
        "CONST INPUT OUTPUT ASSIGN ADD SUB MUL DIV NEG TWICE MTIMES DOT PROJECT RESHAPE TRANSPOSE",
        "VERTCAT HORZCAT DIAGCAT VERTSPLIT HORZSPLIT DIAGSPLIT HORZREPMAT HORZREPSUM",
        "GETNONZEROS SETNONZEROS ADDNONZEROS",
    )
    for name in group.split()
}


@dataclass(frozen=True)
class Parts:
    """A problem's functions, compiled."""

    n: int
    F: "Compiled"
    jac: "Compiled"
    objective: "Compiled | None"
    constraints: list[Constraint]
    is_affine: bool
    expressions: Expressions


class Compiled:
    """An expression as a NumPy function. It calls through a buffer, which is far quicker."""

    def __init__(self, function: Any, form: str) -> None:
        self.function, self.form = function, form
        self._inputs = [np.zeros(function.nnz_in(i)) for i in range(function.n_in())]
        self._output = np.zeros(function.nnz_out(0))
        self._buffer, self._evaluate = function.buffer()
        for i, array in enumerate(self._inputs):
            self._buffer.set_arg(i, array.data)
        self._buffer.set_res(0, self._output.data)
        self._lock = threading.Lock()
        pattern = function.sparsity_out(0)
        self._shape = (pattern.size1(), pattern.size2())
        if form == "sparse":
            parts = (self._output, pattern.row(), pattern.colind())
            self._template = sp.csr_array(parts, shape=self._shape[::-1])
        elif form == "dense":
            self._places = np.array(pattern.find(), dtype=np.intp)  # counted by columns

    @classmethod
    def of(cls, inputs: list[Any], expression: Any, form: str) -> "Compiled":
        """`form` is "scalar", "vector", "dense" or "sparse". The first two have no gaps."""
        # CasADi stores by columns, so the transpose comes out by rows.
        output = expression.T if form == "sparse" else expression
        return cls(ca.Function("f", inputs, [output]), form)

    def __call__(self, *arguments: Vector) -> Any:
        with self._lock:
            for array, argument in zip(self._inputs, arguments, strict=True):
                array[:] = argument
            self._evaluate()
            if self._buffer.ret():  # the output still holds the last point's values
                self._output[:] = np.nan
            values = self._output.copy()
        if self.form == "sparse":
            return with_values(self._template, values)
        if self.form == "dense":
            array = np.zeros(self._shape[0] * self._shape[1])
            array[self._places] = values
            return array.reshape(self._shape, order="F")
        return float(values[0]) if self.form == "scalar" else values

    def __reduce__(self) -> tuple[Any, ...]:
        return Compiled, (self.function, self.form)


def _parts(value: Any) -> list[Any]:
    """The items of lists, however nested, and of arrays of expressions."""
    if isinstance(value, np.ndarray) and value.dtype == object:
        value = list(value.ravel())
    if isinstance(value, list | tuple):
        return [part for item in value for part in _parts(item)]
    return [value]


def _symbols(given: Any) -> Any:
    parts = _parts(given)
    if {type(part) for part in parts} in ({ca.SX}, {ca.MX}) and all(p.is_column() for p in parts):
        x = parts[0] if len(parts) == 1 else ca.vertcat(*parts)
        if x.is_valid_input() and x.is_dense() and x.numel():
            try:
                ca.Function("f", [x], [x])
            except RuntimeError:
                raise ValueError("x holds the same symbol twice.") from None
            return x
    raise TypeError("x must be a column of CasADi symbols, such as casadi.SX.sym('x', n).")


def _column(x: Any, value: Any, name: str, size: int | None = None) -> Any:
    """An expression, a number or a list of them as one column."""
    kind, parts = type(x), _parts(value)
    if not all(isinstance(part, kind | ca.DM | Real | np.ndarray) for part in parts):
        raise TypeError(f"{name} must be made of CasADi {kind.__name__} expressions, as x is.")

    def as_expression(part: Any) -> Any:
        if type(part) is kind:
            return part
        return kind(part if type(part) is ca.DM else real_array(part, name))

    if len(parts) == 1 and type(parts[0]) is kind and parts[0].is_column():
        column = parts[0]
    else:
        column = ca.veccat(*map(as_expression, parts)) if parts else kind(0, 1)
    if size is not None and column.numel() != size:
        raise ValueError(f"{name} has {column.numel()} entries, but it must have {size}.")
    return _dense(column)


def _stacked(x: Any, columns: list[Any]) -> Any:
    if len(columns) > 1:
        return ca.vertcat(*columns)
    return columns[0] if columns else type(x)(0, 1)


def _dense(expression: Any) -> Any:
    """Any call of a CasADi function costs 15 µs or more, and a method of an expression 1 µs."""
    return expression if expression.is_dense() else ca.densify(expression)


def _require_only(x: Any, columns: dict[str, Any]) -> None:
    """Refuse symbols that are not in x, and name the first column that has any."""
    for name, column in columns.items():
        if free := ca.Function("f", [x], [column], {"allow_free": True}).get_free():
            raise ValueError(f"{name} uses symbols that are not in x: {free[:5]}.") from None


def _jacobian(column: Any, x: Any, *parameters: Any) -> Any | None:
    """The Jacobian, or None if it has too many entries to hold.

    CasADi works by columns or by rows throughout, so a full row together with a full column costs
    it n sweeps. Long rows are therefore taken apart from the rest.
    """
    n = x.numel()
    if n <= _LARGE:
        return ca.jacobian(column, x)
    function, z = ca.Function("f", [x, *parameters], [column]), ca.MX.sym("z", _PROBES + 1)
    others = [ca.MX.sym("p", parameter.numel()) for parameter in parameters]

    def reach(groups: Any) -> Any:
        """Which rows depend on which groups of variables."""
        pattern = ca.jacobian_sparsity(function(z[groups.tolist()], *others), z)
        return map(np.array, pattern.get_triplet())

    shuffled = np.random.default_rng(0).permutation(n)
    # Some columns get a group each, and the rest share the last. Their lengths estimate the size.
    _, sampled = reach(np.minimum(shuffled, _PROBES))
    typical_column = np.median(np.bincount(sampled.astype(int), minlength=_PROBES))
    if n * typical_column > _MAX_NONZEROS:
        return None
    rows, _ = reach(shuffled % _PROBES)
    is_long = np.bincount(rows.astype(int), minlength=column.numel()) > _LONG_ROW * _PROBES
    short, long = np.flatnonzero(~is_long), np.flatnonzero(is_long)
    if not short.size:
        return ca.jacobian(column, x)
    J = ca.jacobian(column[short.tolist()], x, {"allow_reverse": False})
    if not long.size:
        return J
    both = ca.horzcat(J.T, ca.jacobian(column[long.tolist()], x).T)
    return both[:, np.argsort(np.concatenate([short, long])).tolist()].T


def _required_jacobian(column: Any, x: Any, name: str) -> Any:
    if (J := _jacobian(column, x)) is None:
        raise ValueError(
            f"The Jacobian of {name} has more than {_MAX_NONZEROS:,} entries. Where many rows "
            "share a long sum, make that sum a variable with an equation of its own."
        )
    return J


def _is_rational(function: Any) -> bool:
    return all(function.instruction_id(k) in _RATIONAL for k in range(function.n_instructions()))


def _curved(x: Any, column: Any, *, each: bool = True) -> list[bool]:
    """For each entry, whether it may be more than affine in x. In doubt, it is.

    Without `each`, one curved entry answers for all.
    """
    everything = [True] * column.numel()
    slope = ca.jtimes(column, x, type(x).sym("v", x.numel()))
    curved = list(ca.which_depends(_dense(slope), x, 1, True))
    if all(curved) or (any(curved) and not each):
        return everything
    # A jump has a constant derivative too, so the operations used must be free of them.
    if any(curved):
        column = column[[i for i, bent in enumerate(curved) if not bent]]
    straight = ca.Function("f", [x], [column])
    if _is_rational(straight):
        return curved
    if type(x) is ca.MX:  # one MX operation serves many entries, and a call hides its operations
        with contextlib.suppress(RuntimeError):
            return curved if _is_rational(straight.expand()) else everything
    return everything


def _constraints(
    x: Any, c: Any, cl: Vector, cu: Vector, form: str
) -> tuple[list[Constraint], Vector]:
    """A SciPy constraint for each run of linear or curved rows; and linear rows' constants."""
    offsets = np.zeros(cl.size)
    if not cl.size:
        return [], offsets
    curved, result, start = np.array(_curved(x, c)), [], 0
    if np.count_nonzero(np.diff(curved)) >= _MAX_RUNS:
        first, last = np.flatnonzero(curved)[[0, -1]]
        curved[first:last] = True
    for bent, run in itertools.groupby(curved):
        rows = slice(start, start + len(list(run)))
        start, part = rows.stop, c[rows]
        J = _required_jacobian(part, x, "the constraints")
        if bent:
            y = type(x).sym("y", rows.stop - rows.start)
            H = _jacobian(ca.gradient(ca.dot(y, part), x), x, y)
            jac: Any = Compiled.of([x], J, form)
            hess: Any = None if H is None else Compiled.of([x, y], H, form)
            values = Compiled.of([x], part, "vector")
            result.append(NonlinearConstraint(values, cl[rows], cu[rows], jac=jac, hess=hess))
        else:
            origin = np.zeros(x.numel())
            offsets[rows] = Compiled.of([x], part, "vector")(origin)
            sides: Any = ((cl - offsets)[rows], (cu - offsets)[rows])
            result.append(LinearConstraint(Compiled.of([x], J, form)(origin), *sides))
    return result, offsets


def compile_problem(
    x: Any, F: Any, objective: Any, constraints: Iterable[tuple[Any, Any, Any]], *, dense: bool
) -> Parts:
    """See `Problem.from_casadi`."""
    x = _symbols(x)
    if F is None and objective is None:
        raise ValueError("Give F, or an objective whose gradient is F.")
    n, form = x.numel(), "dense" if dense else "sparse"
    f = None if objective is None else _column(x, objective, "objective", 1)
    F = _dense(ca.gradient(f, x)) if F is None else _column(x, F, "F", n)

    columns, lower, upper = {}, [np.empty(0)], [np.empty(0)]
    for k, constraint in enumerate(constraints):
        label = f"constraints[{k}]"
        if not isinstance(constraint, tuple | list) or len(constraint) != 3:
            raise TypeError(f"{label} must be a triple (lower, expression, upper).")
        columns[label] = _column(x, constraint[1], label)
        names = (f"{label} lower", f"{label} upper")
        sides = limits(constraint[0], constraint[2], columns[label].numel(), names)
        lower.append(sides[0])
        upper.append(sides[1])
    c = _stacked(x, list(columns.values()))
    try:
        of_f = None if f is None else ca.Function("f", [x], [f])
        of_F, of_c = ca.Function("F", [x], [F]), ca.Function("c", [x], [c])
    except RuntimeError:
        _require_only(x, ({} if f is None else {"objective": f}) | {"F": F} | columns)
        raise
    rows, offsets = _constraints(x, c, np.concatenate(lower), np.concatenate(upper), form)

    J = _required_jacobian(F, x, "F")
    plainly_curved = type(x) is ca.SX and ca.depends_on(J, x)
    # A linear row's constant has moved into its limits, so the symbolic rows must lose it too.
    if offsets.any():
        of_c = ca.Function("c", [x], [c - ca.DM(offsets.tolist())])
    return Parts(
        n=n,
        F=Compiled(of_F, "vector"),
        jac=Compiled.of([x], J, form),
        objective=None if of_f is None else Compiled(of_f, "scalar"),
        constraints=rows,
        is_affine=not plainly_curved and not any(_curved(x, F, each=False)),
        expressions=Expressions(of_f, of_c),
    )
