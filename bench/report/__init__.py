"""The report on a table of runs: one HTML page, with each figure and table as a file."""

import warnings
from collections.abc import Sequence
from pathlib import Path

from .comparison import SHIFT

__all__ = ["write_report"]


def write_report(
    folder: str | Path,
    *,
    out: str | Path | None = None,
    problems: str | Sequence[str] = (),
    solvers: str | Sequence[str] = (),
    shift: float = SHIFT,
    label: str | None = None,
) -> Path:
    """Write the report on a folder of runs, or on a CSV file, and return the page's path.

    `out` defaults to the folder of the runs. `problems` and `solvers` are names or shell patterns,
    and default to all. `shift` is that of the geometric mean, in seconds. `label` starts
    the LaTeX labels, and defaults to the last two parts of the folder's path.
    """
    from . import page, study  # matplotlib loads only when there is something to draw.

    chosen = study.load(Path(folder), problems, solvers, shift)
    path, notes = page.write(chosen, out, label)
    for note in notes:
        warnings.warn(note, stacklevel=2)
    return path
