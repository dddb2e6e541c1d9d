"""`vibench regressions`: did the commits since a base make a solver slower or worse?"""

import importlib.util
import traceback
from pathlib import Path
from typing import Annotated

import typer

from .streams import input_errors, refuse, warn


def command(
    base: Annotated[
        str, typer.Argument(metavar="[BASE]", help="The commit to compare HEAD with.")
    ] = "HEAD~1",
    factor: Annotated[
        float, typer.Option(metavar="RATIO", help="The least ratio of times that is a regression.")
    ] = 1.2,
    everything: Annotated[bool, typer.Option("--all", help="List every finding.")] = False,
) -> None:
    """Compare HEAD with BASE through asv. Exit 1 for a regression, 2 if it cannot be measured."""
    from ..store.environment import git, resolved

    with input_errors():
        if not 1 < factor < float("inf"):
            raise ValueError(f"--factor must be above 1, but it is {factor}.")
        top = git(Path.cwd(), "rev-parse", "--show-toplevel")
        if top is None or not ((root := Path(top)) / "asv.conf.json").exists():
            raise ValueError("Run this inside a git checkout of vibench, which has asv.conf.json.")
        old, new = resolved(root, base), resolved(root, "HEAD")
        if old is None or new is None:
            shallow = git(root, "rev-parse", "--is-shallow-repository") == "true"
            advice = " The clone is shallow: run `git fetch --unshallow`." if shallow else ""
            raise ValueError(f"This repository has no commit {'HEAD' if old else base!r}.{advice}")
        if importlib.util.find_spec("asv") is None:
            raise ValueError("asv is not installed. Install it with: pip install 'vibench[timing]'")
    if edits := git(root, "status", "--porcelain"):
        names = [line.split(maxsplit=1)[1] for line in edits.splitlines()]
        listed = ", ".join(names[:3]) + (f" and {len(names) - 3} more" if names[3:] else "")
        warn(f"asv measures commits, so it ignores the uncommitted edits to {listed}.")
    if old == new:
        warn(f"{base} is HEAD itself, so this measures only the machine's noise.")

    from ..gate.findings import CannotMeasure

    def say(text: str) -> None:
        typer.echo(f"{text} ...", err=True)

    typer.echo(f"Comparing HEAD ({new[:8]}) with {base} ({old[:8]})")
    try:
        from ..gate import commits, compare, printout

        with commits.both(root, old, new, say) as (before, after, base_keys):
            comparison = compare.compare(before, after, base_keys, factor, say)
        typer.echo(printout.report(comparison, everything=everything))
    except (CannotMeasure, OSError) as error:
        refuse(str(error))
    except Exception:  # Python would exit with 1, which here means a regression.
        traceback.print_exc()
        raise typer.Exit(2) from None
    raise typer.Exit(comparison.exit_status)
