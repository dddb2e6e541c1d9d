"""The report's figures. A solver has the same line and marker in all of them."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter

from .. import style
from ..tables.table import wrapped
from .comparison import SHORTEST_TIME, counted, profile
from .series import Family

Looks = Mapping[str, dict[str, Any]]

_MARKS = 5  # on each curve
_STRIP = 0.05  # between two lines of failures, in heights of the frame
_LINE = 48  # characters of a legend or title that fit the column


def looks(solvers: Sequence[str]) -> Looks:
    """Give each solver its keywords for `plot`. Every other marker is hollow."""
    fills = ({}, {"markerfacecolor": "white"})
    size = {"markersize": 4.2, "markeredgewidth": 0.8}
    return {name: style.series(i) | size | fills[i % 2] for i, name in enumerate(solvers)}


def profile_figure(ratios: pd.DataFrame, measure: str, look: Looks) -> Figure:
    """Draw Dolan and Moré's profile. The legend runs in the order of the curves' right ends."""
    return _shares(ratios, 1.0, f"τ, ratio to the least {measure}", look)


def data_profile_figure(evaluations: pd.DataFrame, look: Looks) -> Figure:
    """Draw the share of problems solved within each budget, after Moré and Wild."""
    least = float(np.min(evaluations.to_numpy(), initial=2**20))
    return _shares(evaluations, 2.0 ** math.floor(math.log2(least) - 0.5), "evaluations of F", look)


def _shares(costs: pd.DataFrame, start: float, label: str, look: Looks) -> Figure:
    values = costs.to_numpy()
    span = max(float(values[np.isfinite(values)].max(initial=1)) / start, 2) ** 1.08
    end = start * span
    order = sorted(costs.columns, key=lambda s: tuple(-profile(costs[s], [end, 2 * start, start])))
    with style.figure(height=2.35 + legend_height(order)) as figure:
        axes = figure.subplots()
        for i, solver in enumerate(order):
            own = costs[solver].to_numpy()
            # Each curve has its markers at its own places, so coincident curves all show.
            marks = start * span ** ((np.arange(_MARKS) + (i + 0.5) / len(order)) / _MARKS)
            tau = np.unique([start, *own[np.isfinite(own)], *marks, end])
            line = look[solver] | {"markevery": np.searchsorted(tau, marks).tolist()}
            axes.step(tau, profile(own, tau), where="post", label=solver, **line)
        axes.set(xscale="log", xlim=(start, end), ylim=(-0.03, 1.03), xlabel=label)
        base = 2 if span < 200 else 10
        low, high = math.ceil(math.log(start, base) - 1e-9), math.floor(math.log(end, base))
        axes.set_xticks(float(base) ** np.arange(low, high + 1, 1 + (high - low) // 7))
        axes.xaxis.set_major_formatter(FuncFormatter(_tick))
        axes.set_xticks([], minor=True)
        axes.set_ylabel(f"share solved, of {counted(len(costs), 'problem')}")
        add_legend(figure, order, look)
    return figure


def scaling_figure(family: Family, look: Looks) -> Figure:
    """Draw time against size. Failures stand above the frame, one line a solver."""
    times = family.times
    solvers = [s for s in look if s in times and times[s].notna().any()]
    failing = [s for s in solvers if np.isinf(times[s]).any()]
    title = wrapped_name(family.name)
    height = 2.35 + 0.09 * len(failing) + 0.12 * title.count("\n") + legend_height(solvers)
    with style.figure(height=height) as figure:
        axes = figure.subplots()
        for solver in solvers:
            seconds = times[solver].replace(np.inf, np.nan).clip(lower=SHORTEST_TIME)
            axes.plot(times.index, seconds, label=solver, **look[solver])
        above = {"transform": axes.get_xaxis_transform(), "clip_on": False, "linestyle": "none"}
        for row, solver in enumerate(failing, 1):
            sizes = times.index[np.isinf(times[solver])]
            axes.plot(sizes, [1 + _STRIP * row] * len(sizes), **look[solver] | above)
        axes.text(-0.04, 1.03, "failed" * bool(failing), transform=axes.transAxes, ha="right")
        axes.set(xscale="log", xlabel=f"size {family.variable}", ylabel="time (s)")
        axes.set_yscale("log" if np.isfinite(times.to_numpy()).any() else "linear")
        axes.set_xlim(times.index[0] / 1.2, times.index[-1] * 1.2)
        axes.set_xticks(ticks := _apart(list(times.index)), [f"{size:.0f}" for size in ticks])
        axes.set_xticks([], minor=True)
        axes.set_title(title, parse_math=False, y=1 + _STRIP * len(failing))
        add_legend(figure, solvers, look)
    return figure


def _tick(value: float, _: int | None) -> str:
    return f"{value:g}" if value < 1e5 else f"{value:.0e}".replace("e+0", "e")


def _apart(sizes: list[float]) -> list[float]:
    """Those of the sizes whose labels keep apart on a log scale."""
    gap = (sizes[-1] / sizes[0]) ** (1 / 7)
    ticks = sizes[:1]
    for size in sizes[1:]:
        if size >= ticks[-1] * gap:
            ticks.append(size)
    return ticks


def wrapped_name(name: str, width: int = _LINE) -> str:
    """Return a name that the font can draw, on lines of so many characters."""
    return wrapped(style.drawable(name), width)


def legend_height(names: Sequence[str], width: float = style.COLUMN_WIDTH) -> float:
    """Return the inches that `add_legend` needs, in a figure of this width."""
    lines = sum(wrapped_name(name).count("\n") + 1 for name in names)
    return 0.13 * math.ceil(lines / _columns(names, width))


def add_legend(figure: Figure, names: Sequence[str], look: Looks) -> None:
    """Put the legend under the figure."""
    legend = figure.legend(
        [Line2D([], [], **look[name]) for name in names],
        [" "] * len(names),
        loc="outside lower center",
        ncols=_columns(names, figure.get_figwidth()),
        columnspacing=1,
        labelspacing=0.3,
        handlelength=3.4,
    )
    # Set afterwards: matplotlib drops a label that starts with _, and reads $ as mathematics.
    for text, name in zip(legend.get_texts(), names, strict=True):
        text.set(text=wrapped_name(name), parse_math=False)


def _columns(names: Sequence[str], width: float) -> int:
    longest = min(_LINE, max(len(style.drawable(name)) for name in names))
    return max(1, min(len(names), int(width / (0.5 + 0.056 * longest))))
