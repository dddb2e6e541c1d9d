"""`vibench run`: every solver on every problem."""

from pathlib import Path
from typing import Annotated

import typer

from .streams import input_errors


def command(
    context: typer.Context,
    solvers: Annotated[
        list[str],
        typer.Option(
            metavar="NAME…", help="Names, with options as in name:alpha=0.9, or file.py:function."
        ),
    ],
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="Folder for runs.csv. A run goes on from its rows.")
    ],
    problems: Annotated[
        list[str] | None,
        typer.Option(
            metavar="PATTERN…",
            help="Names or patterns such as 'hs/*', files, folders, or file.py:function. "
            "A parameter may be a range or a list, as in seed=0..9 or n=10,100.",
        ),
    ] = None,
    tags: Annotated[
        list[str] | None,
        typer.Option("--tag", metavar="TAG", help="Only the library's problems with this tag."),
    ] = None,
    max_evals: Annotated[
        int | None, typer.Option(metavar="N", help="Evaluations of F for one solve.")
    ] = None,
    tol: Annotated[
        float, typer.Option(metavar="X", help="The largest residual that counts as solved.")
    ] = 1e-6,
    time_limit: Annotated[float, typer.Option(metavar="S", help="Seconds for one solve.")] = 60,
    memory_limit: Annotated[
        float, typer.Option(metavar="MB", help="Resident memory for one solve.")
    ] = 4096,
    repeats: Annotated[
        int, typer.Option(metavar="N", help="Timed runs of a solve that takes under a second.")
    ] = 3,
    jobs: Annotated[int, typer.Option(metavar="N", help="Solves at a time on this machine.")] = 1,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Solve on this Dask cluster.")
    ] = None,
) -> None:
    """Run solvers on problems, each under a time and a memory limit, and grade their answers."""
    try:
        with input_errors():
            from ..report.summary import closing_table
            from ..runner.run import run
            from ..tables.writers import show

            if not problems and not tags:
                raise ValueError("Say what to solve, with --problems or --tag.")
            # The options have the names of `run`'s parameters.
            frame = run(**context.params | {"problems": problems or "*", "tags": tags or ()})
    except KeyboardInterrupt:
        typer.echo("Interrupted. Finished rows are kept; the same command goes on.", err=True)
        raise typer.Exit(130) from None
    show(closing_table(frame, tol))
    typer.echo(f"Wrote {out / 'runs.csv'}. Next: vibench report {out}")
