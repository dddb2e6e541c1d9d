"""What the asv benchmarks share. asv skips classes whose names start with an underscore."""

import re
import traceback
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import chain, product
from typing import Any

from . import cases
from .cases import Case

Records = dict[tuple[Any, ...], dict[str, Any] | str]

# asv forks every benchmark from the process that imported this. Each would load CasADi again.
with suppress(Exception):  # The benchmarks themselves report a fault.
    Case(cases.EXAMPLES[0], "").load()


# The parameters of each class of benchmarks. Every measure has a class of each name.
PARAMS: dict[str, Sequence[Sequence[Any]]] = {
    "Examples": (cases.EXAMPLES, tuple(cases.SOLVERS)),
    "Scaling": ((cases.FAMILY,), cases.SIZES, tuple(cases.SOLVERS)),
    "Auto": (cases.AUTO_PROBLEMS, ("auto",)),
    "AutoScaling": ((cases.AUTO_FAMILY,), cases.AUTO_SIZES, ("auto",)),
    "Large": (cases.LARGE_PROBLEMS, ("auto",)),
}


def suite(name: str, measure: type) -> Any:
    """Return the class of this name, which runs a measure's benchmarks on its cases."""
    params = PARAMS[name]
    names = ("problem", "n", "solver") if len(params) == 3 else ("problem", "solver")
    # By default asv drops a benchmark's history whenever its source text changes.
    # Raise the version when a case or a measurement changes its meaning.
    settings = {"version": "1", "timeout": 300, "params": params, "param_names": names}
    return type(name, (measure,), settings | {"__module__": measure.__module__})


class _Solving:
    """Builds the problem outside the measurement, and skips a case that the commit lacks."""

    def setup(self, *params: Any) -> None:
        if not hasattr(self, "problem"):  # asv calls this before every sample.
            self.case = Case.from_params(*params)
            with _skipped_if_unknown():
                self.problem = self.case.load()
                self.case.solve(self.problem, max_iter=0)


@contextmanager
def _skipped_if_unknown() -> Iterator[None]:
    """Raise asv's signal to skip where a commit predates a problem, a method or an option."""
    try:
        yield
    except ValueError as error:
        if re.match(r"Unknown (problem|parameter|method|solver|option)\b", str(error)):
            raise _Unknown(str(error)) from None
        raise


class _Unknown(NotImplementedError):
    pass


def record_all(measure: Callable[[Case], dict[str, Any]], *suites: Any) -> Records:
    """Measure each case once for all of the suites' `track_` benchmarks."""
    records: Records = {}
    for params in chain.from_iterable(product(*each.params) for each in suites):
        try:
            with _skipped_if_unknown():
                records[params] = measure(Case.from_params(*params))
        except _Unknown:
            records[params] = {}
        except Exception:  # Raised again by the trackers, so that only this case fails.
            records[params] = traceback.format_exc()
    return records


def tracker(name: str, unit: str) -> Callable[..., Any]:
    """Return a `track_` method that reports one recorded quantity. asv reads NaN as skipped."""

    def track(self: Any, records: Records, *params: Any) -> Any:
        record = records[params]
        if isinstance(record, str):
            raise RuntimeError(record)
        return float("nan") if record.get(name) is None else record[name]

    track.__dict__["unit"] = unit
    return track
