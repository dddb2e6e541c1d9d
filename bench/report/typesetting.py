"""A table as pages of a PDF, for a reader who has no TeX."""

import textwrap
from collections.abc import Iterator, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .. import style
from ..tables.table import Grid, Table, lines_of, paged, placed

_LINE_HEIGHT, _LETTER_WIDTH = 0.14, 0.064  # inches


def table_pages(table: Table, grids: Sequence[Grid]) -> Iterator[Figure]:
    """Draw the grids with the table's title and notes. x counts characters, and y lines."""
    across = max(110, *(sum(width + 2 for width in grid.widths()) for grid in grids))
    for page in paged(grids):
        with style.figure(width=across * _LETTER_WIDTH, fitted=False) as figure:
            axes, y = figure.add_axes((0.03, 0, 0.94, 1), xlim=(0, across)), 1.0
            axes.set_axis_off()
            axes.text(0, 0, table.title, size=6.5, weight="bold")
            for grid in page:
                y = _draw(axes, grid, y) + 1
            notes = textwrap.fill(" ".join(table.notes), 130)
            axes.text(0, y, notes, size=6.5, va="top")
            axes.set_ylim(y + notes.count("\n") + 2, -2)
            figure.set_figheight((y + notes.count("\n") + 4) * _LINE_HEIGHT)
            yield figure


def _draw(axes: Axes, grid: Grid, y: float) -> float:
    """Draw the grid downwards from the line y, and return the line where it ends."""
    edges = np.cumsum([0, *(width + 2 for width in grid.widths())])
    for rows in (grid.head, grid.body):
        axes.hlines(y, 0, edges[-1] - 2, color="black", linewidth=0.5)
        for line in (line for row in rows for line in lines_of(row)):
            y += 1
            for k, cell in placed(line):
                left, right = edges[k], edges[k + cell.span] - 2
                x, side = (left, "left") if grid.sides[k] == "l" else (right, "right")
                x, side = ((left + right) / 2, "center") if cell.span > 1 else (x, side)
                font = {"size": 6.5, "weight": "bold" if cell.bold else "normal"}
                axes.text(x, y, style.drawable(cell.text), ha=side, parse_math=False, **font)
        y += 0.5
    axes.hlines(y, 0, edges[-1] - 2, color="black", linewidth=0.5)
    return y
