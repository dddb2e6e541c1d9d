"""Puts pandas input in one order by its labels, without importing pandas.

An index 0, 1, …, n − 1 is what pandas gives when there are no labels, so it means "by position".
"""

from collections import Counter
from typing import Any

Labels = tuple[str, ...]

_SHOWN = 5  # labels that a message lists


def labels_of(value: Any, axis: str | None = None) -> Labels | None:
    """The labels of a Series, or of one axis of a DataFrame; None for anything else.

    The usual axis is the index, but a DataFrame of one row is a vector along its columns.
    """
    if not hasattr(value, "iloc"):
        return None
    axis = axis or ("columns" if _is_one_row(value) else "index")
    return tuple(map(str, getattr(value, axis))) if hasattr(value, axis) else None


def first_labels(*candidates: Labels | None) -> Labels | None:
    """The order that all input is brought into: that of the first one with labels of its own."""
    found = [labels for labels in candidates if labels is not None]
    for labels in found:
        if not _is_positional(labels) and set(labels) != set(found[0]):
            return labels if _is_positional(found[0]) else found[0]
    return found[0] if found else None


def as_names(labels: Labels | None) -> Labels | None:
    """The labels, if they say more than positions do."""
    return None if labels is None or _is_positional(labels) else labels


def aligned(value: Any, wanted: Labels | None, name: str, *, strict: bool = True) -> Any:
    """A Series, or a DataFrame's rows, in the wanted order. Anything else comes back as it is.

    Without `strict`, labels that have nothing in common with the wanted ones mean "by position":
    equations are often named apart from their variables.
    """
    if (order := _order(labels_of(value), wanted, name, strict)) is None:
        return value
    return value.iloc[:, order] if _is_one_row(value) else value.iloc[order]


def aligned_matrix(value: Any, rows: Labels | None, columns: Labels | None, name: str) -> Any:
    """A DataFrame with both axes in order. A Series stands for a matrix of one row."""
    if (own := labels_of(value, "columns")) is None:
        return aligned(value, columns, name, strict=False)
    order = _order(own, columns, f"The columns of {name}", strict=False)
    value = value if order is None else value.iloc[:, order]
    order = _order(labels_of(value, "index"), rows, name, strict=False)
    return value if order is None else value.iloc[order]


def order_of_labels(own: Labels | None, wanted: Labels | None, name: str) -> list[int] | None:
    """Where each wanted label stands in `own`. Labels with nothing in common go by position."""
    return _order(own, wanted, name, strict=False)


def _is_one_row(value: Any) -> bool:
    return value.ndim == 2 and value.shape[0] == 1 < value.shape[1]


def _is_positional(labels: Labels) -> bool:
    return all(label == str(k) for k, label in enumerate(labels))


def _order(own: Labels | None, wanted: Labels | None, name: str, strict: bool) -> list[int] | None:
    """Where each wanted label stands in `own`; None to keep the order as it is."""
    if own is None or wanted is None or own == wanted:
        return None
    place, known = {label: k for k, label in enumerate(own)}, set(wanted)
    if set(place) != known:
        if _is_positional(own) or (not strict and known.isdisjoint(place)):
            return None
        faults = {
            "lacks": [label for label in wanted if label not in place],
            "has the unknown": [label for label in own if label not in known],
        }
        account = " and ".join(f"{verb} {some[:_SHOWN]}" for verb, some in faults.items() if some)
        raise ValueError(
            f"{name} cannot be aligned by its labels: it {account}. "
            "Give it the same labels, or pass .to_numpy() to go by position."
        )
    if len(place) < max(len(own), len(wanted)):
        repeated = (Counter(own) | Counter(wanted)).most_common(1)[0][0]
        raise ValueError(f"{name} cannot be aligned by its labels, since {repeated!r} repeats.")
    return [place[label] for label in wanted]
