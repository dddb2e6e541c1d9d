"""`vibench solve`: one problem, from the library or from a file."""

import math
import traceback
import warnings
from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from .streams import input_errors, warn

if TYPE_CHECKING:
    from ...problems import Problem

_IN_FULL, _EACH_END = 60, 10  # variables that are printed


def command(
    problem: Annotated[
        str,
        typer.Argument(
            metavar="NAME_OR_FILE",
            help="A name such as hs/100 or fan-yan/5.4:n=200, or a file: "
            ".nl, .nl.gz, .mat, .npz or X_net.tntp.",
        ),
    ],
    method: Annotated[
        str,
        typer.Option(
            metavar="M",
            help="A method, with options as in path-following:alpha=0.9, or file.py:function.",
        ),
    ] = "auto",
    tol: Annotated[float, typer.Option(help="The largest residual that counts as solved.")] = 1e-6,
    max_iter: Annotated[int | None, typer.Option(metavar="N", help="The most iterations.")] = None,
    max_evals: Annotated[
        int | None, typer.Option(metavar="N", help="The most evaluations of F.")
    ] = None,
    time_limit: Annotated[
        float | None, typer.Option(metavar="S", help="The most seconds to solve for.")
    ] = None,
    verbose: Annotated[bool, typer.Option("--verbose", help="Print each iteration.")] = False,
    json_file: Annotated[
        Path | None,
        typer.Option("--json", metavar="FILE", help="Also write the whole result as JSON."),
    ] = None,
) -> None:
    """Solve one problem. The exit status is 0 if it is solved, 1 if not, and 2 for bad input."""
    from ...solvers import solve
    from ..store import solve_json

    with input_errors():
        chosen = _open(problem)
        if json_file is not None:
            solve_json.prepare(json_file)
    try:
        result = solve(
            chosen,
            method,
            tol=tol,
            max_iter=max_iter,
            max_evals=max_evals,
            time_limit=time_limit,
            verbose=verbose,
        )
    except (ValueError, TypeError, OSError) as error:
        with input_errors() if _is_ours(error) else nullcontext():
            raise
    record = solve_json.record_of(chosen, result, tol)
    try:  # before the output, which a closed pipe may cut short
        if json_file is not None:
            with input_errors():
                solve_json.write(json_file, record)
    finally:
        _show(chosen, record)
    raise typer.Exit(0 if result.success else 1)


def _open(text: str) -> "Problem":
    from ...problems import load, names, read
    from ...problems.formats import suffix_of

    path = Path(text)
    is_file = text.partition(":")[0] not in names() and (suffix_of(path) or path.exists())
    with warnings.catch_warnings(record=True) as caught:
        problem = read(path) if is_file else load(text)
    for warning in caught:
        warn(str(warning.message))
    return problem


def _is_ours(error: Exception) -> bool:
    """Tell a complaint about an argument from a bug in a user's solver."""
    from ...solvers.outside.source import FILE_PREFIX

    frames = traceback.walk_tb(error.__traceback__)
    modules = [frame.f_globals.get("__name__", "") for frame, _ in frames]
    return all(m.startswith("vibench.") and not m.startswith(FILE_PREFIX) for m in modules)


def _show(problem: "Problem", record: dict[str, Any]) -> None:
    n, m = problem.n, problem.rows.m
    rows = f", {m:,} row{'s' * (m != 1)}" if m else ""
    if not m and problem.lb.max() == -math.inf and problem.ub.min() == math.inf:
        rows = ", no bounds"  # an LCP saved without its lb would otherwise pass unnoticed
    facts = {
        "problem": f"{record['problem']} ({n:,} variable{'s' * (n != 1)}{rows})",
        "method": record["method"],
        "status": record["status"],
        "residual": f"{record['residual']:.2e}",
        "iterations": f"{record['nit']:,} in {record['time']:.3g} s",
    }
    if record["objective"] is not None:
        facts["objective"] = f"{record['objective']:.10g}"
    lines = [f"{label:<10}  {value}" for label, value in facts.items()]
    if record["doubt"]:
        lines += ["", f"In doubt: {record['doubt']}"]
    if not record["success"]:
        lines += ["", record["message"], "This is the best point found, not a solution:"]
    shown = range(n) if n <= _IN_FULL else [*range(_EACH_END), *range(n - _EACH_END, n)]
    width = max(len(record["names"][i]) for i in shown)
    values = [f"{record['names'][i]:<{width}}  {record['x'][i] + 0.0: .10g}" for i in shown]
    if hidden := n - len(shown):
        values.insert(_EACH_END, f"... {hidden:,} more; --json FILE writes them all")
    typer.echo("\n".join([*lines, "", *values]))
