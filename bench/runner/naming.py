"""From what the user named to recipes, each checked before anything is solved."""

import dataclasses
import functools
import glob
import os
import pickle
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from ...problems import Problem, names
from ...problems.formats import SUFFIXES, suffix_of
from ...problems.formats.limits import MAX_BYTES
from ...problems.registry import label_and_tags
from ...problems.spelling import unknown
from ...solvers.outside.source import split_reference
from .fingerprint import Snapshot, companions, digest, of_object
from .jobs import Failure, Recipe, publishable
from .judge import by_value
from .ranges import swept, with_settings
from .slots import Slot


def problem_recipes(given: Any, slot: Slot, tags: str | Iterable[str] = ()) -> list[Recipe]:
    """Every problem that was named, once, in the order given. Tags select among the library's."""
    tags = {tags} if isinstance(tags, str) else set(tags)
    names(tags=tags)  # refuses a tag that does not exist
    recipes = []
    for label, item in _without_companions(_items(given, "problems")):
        for one, settings in swept(item):
            found = list(_problems(one, slot, tags))
            for k, recipe in enumerate(found, 1):
                own = label if len(found) == 1 else f"{label}#{k}"
                own = with_settings(recipe.label if label is None else str(own), settings)
                recipes.append(dataclasses.replace(recipe, label=own))
    if not recipes:
        raise ValueError(f"No problem that was named has the tags {', '.join(sorted(tags))}.")
    return _distinct(recipes)


def solver_recipes(given: Any, slot: Slot) -> list[Recipe]:
    """Every solver that was named, once. Each is loaded, away from this process."""
    recipes = []
    for label, item in _items(given, "solvers"):
        if label is None and isinstance(item, str) and "=" in item.partition(":")[0]:
            label, _, item = item.partition("=")
        for one, settings in swept(item):
            recipe = _solver(one)
            own = recipe.label if label is None else with_settings(label, settings)
            recipes.append(dataclasses.replace(recipe, label=own))
    return [_admitted(recipe, slot) for recipe in _distinct(recipes)]


def _without_companions(items: list[tuple[str | None, Any]]) -> list[tuple[str | None, Any]]:
    """A shell turns models/* into every file there, with a model's .col among them."""
    paths = [Path(item) if isinstance(item, str | os.PathLike) else None for _, item in items]
    files = [path for path in paths if path and os.path.isfile(path)]
    beside = {file for path in files for file in companions(path)}
    if any(map(suffix_of, files)):  # A network comes with its nodes and flows, too.
        beside |= {path for path in files if ".tntp" in path.name.lower() and not suffix_of(path)}
    return [item for item, path in zip(items, paths, strict=True) if path not in beside]


def _items(given: Any, argument: str) -> list[tuple[str | None, Any]]:
    if isinstance(given, Mapping):
        items: list[Any] = [(str(label), item) for label, item in given.items()]
    elif isinstance(given, str) or not isinstance(given, Iterable):
        items = [(None, given)]
    else:
        items = [(None, item) for item in given]
    if not items:
        raise ValueError(f"{argument} is empty. Name at least one.")
    return items


def _distinct(recipes: list[Recipe]) -> list[Recipe]:
    """Drop what was named twice, and number different things that share a label."""
    kept: dict[str, Recipe] = {}
    seen, count = set(), Counter[str]()
    for recipe in recipes:
        label = base = publishable(recipe.label) or "unnamed"
        if (base, recipe.digest) not in seen:
            seen.add((base, recipe.digest))
            while label in kept:
                count[base] += 1
                label = f"{base}#{count[base] + 1}"
            kept[label] = dataclasses.replace(recipe, label=label)
    return list(kept.values())


def _solver(item: Any) -> Recipe:
    if callable(item):
        return _in_memory(_name_of(item), item)
    if not isinstance(item, str):
        raise TypeError(
            f"A solver must be a name or a function (problem, tol), not {type(item).__name__}."
        )
    return _in_file(item) or Recipe(item, item, digest=digest(item))


def _admitted(recipe: Recipe, slot: Slot) -> Recipe:
    try:
        imports = slot.ask("admit", recipe)[0]["imports"]
    except Failure as failure:
        start = "" if failure.refusal else f"The solver {recipe.label} cannot be loaded. "
        raise ValueError(start + failure.message) from None
    return dataclasses.replace(recipe, imports=imports, digest=digest(recipe.digest, imports))


def _problems(item: Any, slot: Slot, tags: set[str]) -> Iterator[Recipe]:
    if isinstance(item, Problem):
        yield _in_memory(str(item.name or "problem"), item)
    elif callable(item):
        yield from _expanded(_in_memory(_name_of(item), item), slot)
    elif isinstance(item, os.PathLike):
        yield from _files(os.fspath(item))
    elif not isinstance(item, str):
        raise TypeError(
            "A problem must be a name, a file, a Problem or a function that returns some, "
            f"not {type(item).__name__}."
        )
    elif recipe := _in_file(item):
        yield from _expanded(recipe, slot)
    elif matches := names(item.partition(":")[0]):
        for name in matches:
            yield from _registered(name, item.partition(":")[2], tags)
    else:
        yield from _files(item)


def _registered(name: str, parameters: str, tags: set[str]) -> Iterator[Recipe]:
    """A library problem if it has the tags, with its parameters checked and put in order."""
    try:
        label, own_tags = label_and_tags(f"{name}:{parameters}")
    except ValueError as error:
        if names(name, tags):
            raise ValueError(f"{name}:{parameters}: {error}") from None
        return
    if tags <= set(own_tags):
        yield Recipe(label, label, digest=digest(label))


def _expanded(recipe: Recipe, slot: Slot) -> list[Recipe]:
    try:
        return pickle.loads(slot.ask("expand", recipe)[1])
    except Failure as failure:
        if failure.refusal:
            raise ValueError(failure.message) from None
        return [dataclasses.replace(recipe, failure=(failure.status, failure.message))]


def _files(pattern: str) -> Iterator[Recipe]:
    pattern = os.path.expanduser(pattern)
    if os.path.isfile(pattern):
        paths = [Path(pattern)]
    else:
        wanted = os.path.join(glob.escape(pattern), "*") if os.path.isdir(pattern) else pattern
        paths = [Path(name) for name in sorted(glob.glob(wanted, recursive=True))]
        paths = [path for path in paths if suffix_of(path) and path.is_file()]
    if not paths:
        if os.path.isdir(pattern) or suffix_of(Path(pattern)) or pattern.endswith(".py"):
            raise ValueError(f"No problem file ({', '.join(SUFFIXES)}) matches {pattern}.")
        raise ValueError(unknown("problem", pattern.partition(":")[0], names()))
    for path in paths:
        if path.suffix == ".py":
            raise ValueError(f"{pattern} names no function. Write {pattern}:function.")
        if not suffix_of(path) and ".tntp" in path.name.lower():
            raise ValueError(
                f"{path}: name the network, X_net.tntp. Its trips are found beside it."
            )
        if not suffix_of(path):
            raise ValueError(f"{path}: a problem's file must end in {', '.join(SUFFIXES)}.")
        if path.stat().st_size > MAX_BYTES:
            raise ValueError(f"{path} is larger than {MAX_BYTES:,} bytes.")
        files = Snapshot.of(path)
        yield Recipe(_short(path), files=files, digest=files.digest())


def _in_file(text: str) -> Recipe | None:
    """The recipe for `file.py:function`, or None if the text has another form."""
    where, function, settings = split_reference(text) or ("", "", "")
    if not where.endswith(".py"):
        return None
    path, name = Path(where).expanduser(), f"{function}:{settings}" if settings else function
    if not path.is_file():
        raise ValueError(f"There is no file {where}.")
    files = Snapshot.of(path)
    return Recipe(f"{_short(path)}:{name}", name, files, digest=digest(name, files.digest()))


def _in_memory(label: str, value: Any) -> Recipe:
    try:
        pickled = by_value(value)
    except Exception as error:
        raise TypeError(
            f"{label} cannot be sent to a worker process ({error}). "
            "Define it in a file, and name it as 'file.py:function'."
        ) from error
    return Recipe(label, pickled=pickled, digest=of_object(value))


def _name_of(function: Any) -> str:
    if isinstance(function, functools.partial):
        plain = {k: v for k, v in function.keywords.items() if isinstance(v, int | float | str)}
        options = ",".join(f"{key}={value}" for key, value in plain.items())
        return f"{_name_of(function.func)}:{options}".rstrip(":")
    return getattr(function, "__name__", type(function).__name__).strip("<>")


def _short(path: Path) -> str:
    """The path from the working folder. Of a file elsewhere only the name is fit to publish."""
    path = Path(os.path.abspath(path))
    return path.relative_to(Path.cwd()).as_posix() if path.is_relative_to(Path.cwd()) else path.name
