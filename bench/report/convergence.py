"""Convergence figures: a panel for each problem, with the median and a band over its seeds."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from .. import style
from ..store.histories import MEASURES
from . import plots
from .comparison import seeded, seedless_names

AXES = {"nfev": "evaluations of F", "nit": "iterations", "time": "seconds"}
PANELS = 12  # on a page
BAND = (10, 90)  # percentiles

_LEAST_RESIDUAL = 1e-17
_MOST_POINTS = 200
_WIDEST_LINEAR = 30  # the longest run over the shortest; beyond it the x axis is logarithmic
_BELOW_TOL, _ABOVE_START = 3, 4  # decades that are shown
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


@dataclass(frozen=True)
class Curve:
    """log₁₀ of the residual over x. The median stops at `end`, where over half are solved."""

    x: np.ndarray
    low: np.ndarray
    median: np.ndarray
    high: np.ndarray
    end: float


Panels = dict[str, dict[str, Curve]]  # by title and solver


def over_seeds(runs: list[np.ndarray], solved: list[bool]) -> Curve:
    """Combine runs, each rows of (x, log₁₀ residual). A run that has ended keeps its last value."""
    if len(runs) == 1:
        x, y = runs[0].T
        return Curve(x, y, y, y, x[-1])
    if all(len(run) == 1 for run in runs):
        return over_seeds([np.median(runs, axis=0)], [True])
    ends = [run[-1, 0] for run in runs]
    x = np.unique(np.concatenate([run[:, 0] for run in runs]))
    # Of an even number of runs the median is the mean of two, so it needs both to have ended.
    end = float(np.quantile(np.where(solved, ends, max(ends)), 0.5, method="higher"))
    x = np.unique([*x[:: 1 + len(x) // _MOST_POINTS], *ends, end])
    values = [np.interp(x, *run.T) for run in runs]
    low, median, high = np.percentile(values, [BAND[0], 50, BAND[1]], axis=0)
    return Curve(x, low, median, high, end)


def panels(
    runs: pd.DataFrame, histories: Mapping[tuple[str, str], np.ndarray], axis: str
) -> Panels:
    """Return the curves of each problem on which some solver left a history along this axis."""
    found: Panels = {}
    tried = runs[runs["attempted"]]
    for name, part in tried.groupby(tried["problem"].map(seedless_names(runs)), sort=False):
        points: dict[str, list[np.ndarray]] = {}
        solved: dict[str, list[bool]] = {}
        has_history = False
        for run in part.to_dict("records"):
            history = histories.get((run["problem"], run["solver"]))
            if history is not None and np.isfinite(history[:, MEASURES.index(axis)]).all():
                own, has_history = history[:, [MEASURES.index(axis), -1]], True
            elif pd.notna(run[axis]) and run[axis] > 0 and run["residual"] < np.inf:
                own = np.array([[run[axis], run["residual"]]], dtype=float)  # only its answer
            else:
                continue
            own[:, 1] = np.log10(np.maximum(own[:, 1], _LEAST_RESIDUAL))
            points.setdefault(run["solver"], []).append(own)
            solved.setdefault(run["solver"], []).append(run["success"])
        if has_history:
            title = seeded(str(name), part["problem"].nunique())
            found[title] = {s: over_seeds(own, solved[s]) for s, own in points.items()}
    return found


def pages(
    found: Panels, axis: str, tol: float | None, look: plots.Looks, each: int
) -> Iterator[Figure]:
    """Draw so many panels a page. Margins are fixed, as a layout engine would take most time."""
    titles = list(found)
    count = min(each, len(titles))
    columns = 2 if count == 4 else min(count, 3)
    width = style.COLUMN_WIDTH if columns == 1 else style.PAGE_WIDTH
    letters = int(15 * width / columns - 3)
    for first in range(0, len(titles), each):
        shown = {
            title: plots.wrapped_name(title, letters) for title in titles[first : first + each]
        }
        solvers = [s for s in look if any(s in found[title] for title in shown)]
        rows = math.ceil(len(shown) / columns)
        above = 0.12 + 0.13 * max(text.count("\n") + 1 for text in shown.values())
        below, panel = (
            0.42 + plots.legend_height(solvers, width) + 0.1,
            1.35 if columns == 3 else 1.8,
        )
        height = rows * (above + panel + 0.4) - 0.4 + below
        with style.figure(height, width, fitted=False) as figure:
            grid = figure.add_gridspec(
                rows,
                columns,
                left=0.6 / width,
                right=1 - 0.18 / width,
                top=1 - above / height,
                bottom=below / height,
                hspace=(above + 0.4) / panel,
                wspace=0.085 * columns,
            )
            for place, (title, text) in enumerate(shown.items()):
                axes = figure.add_subplot(grid[place])
                _draw(axes, found[title], axis, tol, look)
                axes.set_title(text, parse_math=False, y=1)
                axes.set_xlabel(AXES[axis], labelpad=2)
                axes.set_ylabel("" if place % columns else "residual")
            plots.add_legend(figure, solvers, look)
            yield figure


def _draw(
    axes: Axes, curves: dict[str, Curve], axis: str, tol: float | None, look: plots.Looks
) -> None:
    level = [math.log10(tol)] if tol else []
    top = max(min(c.high.max(), c.high[0] + _ABOVE_START) for c in curves.values())
    bottom = max(min(c.low.min() for c in curves.values()), min(level, default=-99) - _BELOW_TOL)
    bottom, top = min([bottom, *level]) - 0.6, max([top, *level]) + 0.6
    ends = [curve.end for curve in curves.values() if curve.end > 0] or [1.0]
    longest = max(float(curve.x[-1]) for curve in curves.values()) or 1.0
    is_log = max(ends) > _WIDEST_LINEAR * min(ends)
    least = min(ends) / 10 if axis == "time" else 1.0

    def place(x: np.ndarray) -> np.ndarray:
        return np.log10(np.maximum(x, least)) if is_log else x

    for k, (solver, curve) in enumerate(curves.items()):
        x, shown = place(curve.x), curve.x <= curve.end
        if (curve.low < curve.high).any():
            colour = look[solver]["color"]
            axes.fill_between(x, curve.low, curve.high, color=colour, alpha=0.16, linewidth=0)
        x, y = x[shown], np.maximum(curve.median[shown], bottom + 0.3)
        # Each curve has its markers at its own places, and one at its end.
        marks = x[0] + (x[-1] - x[0]) * (np.arange(3) + (k + 1) / (len(curves) + 1)) / 3
        every = np.unique([*np.searchsorted(x, marks).clip(0, len(x) - 1), len(x) - 1]).tolist()
        axes.plot(x, y, label=solver, markevery=every, **look[solver])
    for y in level:
        axes.axhline(y, color="0.5", linewidth=0.6, zorder=1)
    left, right = place(np.array([0, longest]))
    axes.set(xlim=(left - 0.03 * (right - left), right + 0.04 * (right - left)), ylim=(bottom, top))
    axes.tick_params(labelsize=7, length=2, pad=2)
    axes.xaxis.set_major_locator(
        MaxNLocator(5, steps=[1, 2, 5, 10], integer=is_log or axis != "time")
    )
    axes.xaxis.set_major_formatter(FuncFormatter(_power_of_ten if is_log else _plain))
    axes.yaxis.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1))
    axes.yaxis.set_major_formatter(FuncFormatter(_power_of_ten))


def _power_of_ten(exponent: float, _: int | None) -> str:
    return f"10{str(round(exponent)).translate(_RAISED)}"


def _plain(value: float, _: int | None) -> str:
    return f"{value + 0.0:g}"
