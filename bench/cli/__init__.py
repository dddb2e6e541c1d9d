"""The `vibench` command.

A command imports NumPy, pandas and the rest inside its function, so that `vibench --help` answers
at once. AMPL and Pyomo start the program for every solve, so their two calls skip Typer too.
"""

import sys
from typing import Any

from .streams import READABLE, input_errors, prepare_streams, refuse


def main() -> None:
    """Run the command line."""
    prepare_streams()
    try:
        _dispatch(sys.argv[1:])
    except MemoryError as error:
        refuse(f"This is too large for the memory that is free. {error}")
    finally:
        if sys.stdout is not None:
            sys.stdout.flush()  # while a closed pipe can still be silent


def _dispatch(arguments: list[str]) -> None:
    if arguments in (["-v"], ["--version"]):
        from importlib.metadata import version

        print(f"vibench {version('vibench')}")
    elif "-AMPL" in arguments:
        from ...solvers.ampl import respond

        with input_errors():
            respond(arguments, READABLE)
    else:
        from .commands import app

        app(prog_name="vibench")


def __getattr__(name: str) -> Any:
    """`app`, Typer's application, is built on first use."""
    if name == "app":
        from .commands import app

        return app
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
