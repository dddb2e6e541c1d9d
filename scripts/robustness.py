"""How often `auto` succeeds from random starts and on random problems, with no options set.

Usage: python scripts/robustness.py [FIRST_SEED]

The default seeds start at 1000, clear of those that the methods were tuned on.
"""

import sys
import warnings
from collections import Counter
from collections.abc import Iterable
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from vibench.problems import Problem, describe, load, names
from vibench.solvers import solve

sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))
from generators import KINDS

STARTS = 20
PROBLEMS = 200


def tally(title: str, problems: Iterable[tuple[str, Problem]]) -> None:
    finishers, failed, doubted = Counter[str](), [], []
    for label, problem in problems:
        with warnings.catch_warnings(action="ignore"):
            result = solve(problem)
        if result.doubt:
            doubted.append(label)
        if result.success:
            finishers[result.method] += 1
        else:
            failed.append(label)
    by_method = ", ".join(f"{method} {count}" for method, count in finishers.most_common())
    print(f"{title}: {finishers.total()} of {finishers.total() + len(failed)} ({by_method})")
    for heading, labels in (("not solved", failed), ("solved, but in doubt", doubted)):
        if labels:
            print(f"  {heading} ({len(labels)}): {', '.join(labels)}", flush=True)


def random_start(problem: Problem, seed: int) -> Problem:
    """Uniform within 1, 10 or 100 times (1 + |x0|) of x0, as far as the bounds allow."""
    x0 = np.clip(problem.x0, problem.lb, problem.ub)
    radius = 10.0 ** (seed % 3) * (1 + np.abs(x0))
    low, high = np.maximum(problem.lb, x0 - radius), np.minimum(problem.ub, x0 + radius)
    return problem.with_start(np.random.default_rng(seed).uniform(low, high))


def main(first: int) -> None:
    tally("listed starts", ((i, load(i)) for name in names() for i in describe(name).instances))
    library = {name: load(name) for name in names()}
    seeds = range(first, first + STARTS)
    tally(
        "random starts",
        ((f"{name} #{s}", random_start(p, s)) for name, p in library.items() for s in seeds),
    )
    for kind in KINDS:
        seeds = range(first, first + PROBLEMS)
        tally(kind.__name__, ((str(s), kind(np.random.default_rng(s))) for s in seeds))


if __name__ == "__main__":
    with threadpool_limits(1):
        main(int(sys.argv[1]) if sys.argv[1:] else 1000)
