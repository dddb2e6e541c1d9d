"""PETSc's reduced-space Newton method, `vinewtonrsls`, as an entrant.

It runs in a child process, because Debian's python3-petsc4py-real belongs to the system's Python.
Install libopenblas0 with it, or its dense factorisations use the slow reference BLAS. The variable
PETSC_PYTHON names another Python. Each problem is tried with each of the usual settings, and the
quickest one races.
"""

import json
import os
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from itertools import product
from math import inf
from pathlib import Path

import numpy as np
import scipy.sparse as sp

from vibench.problems import Problem

from .measuring import TOL, Entrant

_DIRECT = "-ksp_type preonly -pc_type"
_SPARSE = [
    "-ksp_type cg -pc_type icc -ksp_rtol 1e-1",
    "-ksp_type cg -pc_type icc -ksp_rtol 1e-2",
    "-ksp_type cg -pc_type icc -snes_ksp_ew",
    "-ksp_type cg -pc_type icc",
    "-ksp_type cg -pc_type hypre -ksp_rtol 1e-2",
    f"{_DIRECT} cholesky -pc_factor_mat_solver_type cholmod",
]
# By whether M is sparse, and whether it is symmetric: each entrant with its choices.
_LINEAR_SOLVERS = {
    (True, True): {"PETSc": _SPARSE},
    (False, True): {
        "PETSc direct": [f"{_DIRECT} cholesky", f"{_DIRECT} lu"],
        "PETSc Krylov": ["-ksp_type cg -pc_type jacobi"],
    },
    (False, False): {
        "PETSc direct": [f"{_DIRECT} lu"],
        "PETSc Krylov": ["-ksp_type gmres -pc_type jacobi"],
    },
}
_LINE_SEARCHES = ("basic", "bt")
_FIRST_LIMIT = 60.0  # seconds; later settings get only twice the best time so far


class Petsc:
    """Without a child process, it has no entrants."""

    def __init__(self, child: "subprocess.Popen[str] | None", folder: Path) -> None:
        self.child, self.folder = child, folder

    def entrants(self, problem: Problem) -> dict[str, Entrant]:
        """PETSc with its best settings for this affine problem on a box. It prints them."""
        if self.child is None:
            return {}
        M, symmetric = problem.M, problem.objective is not None
        parts = (
            {"starts": M.indptr, "columns": M.indices, "M": M.data} if sp.issparse(M) else {"M": M}
        )
        vectors = {"q": problem.q, "lb": problem.lb, "ub": problem.ub, "x0": problem.x0}
        np.savez(self.folder / "problem.npz", **parts, **vectors, symmetric=symmetric)
        entrants = {}
        for name, choices in _LINEAR_SOLVERS[sp.issparse(M), symmetric].items():
            best = self._quickest(problem, choices)
            print(f"    ({name}: {best})")
            entrants[name] = partial(self._timed, problem, best, _FIRST_LIMIT)
        return entrants

    def _quickest(self, problem: Problem, linear_solvers: list[str]) -> str:
        times: dict[str, float] = {}
        for linear, search in product(linear_solvers, _LINE_SEARCHES):
            options = f"{linear} -snes_linesearch_type {search}"
            limit = min(_FIRST_LIMIT, 2 * min(times.values(), default=inf) + 0.05)
            times[options] = self._timed(problem, options, limit)
            if times[options] < 0.1:  # too short to judge by one run
                times[options] = min(self._timed(problem, options, limit) for _ in range(3))
        return min(times, key=times.__getitem__)

    def _timed(self, problem: Problem, options: str, limit: float) -> float:
        assert self.child and self.child.stdin and self.child.stdout
        request = {"options": options, "tol": TOL, "limit": limit}
        print(json.dumps(request), file=self.child.stdin, flush=True)
        seconds = float(self.child.stdout.readline())
        passes = seconds < inf and problem.residual(np.load(self.folder / "x.npy")) <= TOL
        return seconds if passes else inf


@contextmanager
def petsc() -> Iterator[Petsc]:
    python = os.environ.get("PETSC_PYTHON", "/usr/bin/python3")
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
    if debian := sorted(Path("/usr/lib/petscdir").glob("petsc3*/*-real")):
        home = Path(environment.setdefault("PETSC_DIR", str(debian[-1])))
        if "PETSC_PYTHON" not in environment:  # Only another package would put it on the path.
            environment["PYTHONPATH"] = str(home / "lib/python3/dist-packages")
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        command = [python, str(Path(__file__).with_name("petsc_server.py")), str(folder)]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        try:
            child = stack.enter_context(subprocess.Popen(command, env=environment, **pipes))
            version = child.stdout.readline().strip()
        except OSError:
            child, version = None, ""
        print(f"  PETSc {version}" if version else f"  PETSc is skipped: {python} has no petsc4py.")
        yield Petsc(child if version else None, folder)
