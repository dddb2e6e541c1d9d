"""`vibench list`: the library's problems and the solvers."""

import fnmatch
import shutil
import sys
from typing import Annotated, Any

import typer

from .streams import input_errors

_WIDE = 120  # in fewer columns, a description would spread each problem over several lines


def command(
    pattern: Annotated[
        str,
        typer.Argument(
            metavar="[PATTERN]",
            help="A shell pattern in quotes, such as 'hs/*'. A problem's name shows its entry.",
            show_default=False,
        ),
    ] = "*",
    tags: Annotated[
        list[str] | None,
        typer.Option(
            "--tag",
            metavar="TAG",
            help="Only problems with this tag, such as affine, monotone, sparse or box. "
            "Repeat it to ask for several.",
        ),
    ] = None,
    instances: Annotated[
        bool,
        typer.Option("--instances", help="Print only names, one for each variant and start."),
    ] = False,
) -> None:
    """List the problems and the solvers."""
    from ...problems.registry import describe, names
    from ...problems.spelling import unknown

    family, colon, settings = pattern.partition(":")
    wanted = [tag.strip() for group in tags or () for tag in group.split(",")]
    with input_errors():
        tagged = names(family, wanted)
        # Parameters can change the tags, so a name that has some is judged with them.
        entries = [
            describe(name + colon + settings) for name in (names(family) if colon else tagged)
        ]
        entries = [entry for entry in entries if {*wanted} <= {*entry.tags}]
        known = [] if wanted or instances else _solvers()
        solvers = [row for row in known if fnmatch.fnmatchcase(row[0], pattern)]
        if not entries and not solvers:
            if names(family):
                raise ValueError(f"No problem matching {pattern!r} is {' and '.join(wanted)}.")
            if names(folder := f"{family.rstrip('/')}/*"):
                raise ValueError(f"Nothing is named {pattern!r}. Did you mean {folder!r}?")
            raise ValueError(unknown("name", family, [*names(), *(row[0] for row in known)]))

    if instances:
        typer.echo("\n".join(name for entry in entries for name in entry.instances))
    elif [entry.name for entry in entries] == [family]:
        _print(None, _details(entries[0]))
    elif entries:
        rows = [(e.name, str(e.size), " ".join(e.tags), e.description) for e in entries]
        header = ("problem", "n", "tags", "description")
        if sys.stdout.isatty() and shutil.get_terminal_size().columns < _WIDE:
            _print(header[:-1], [row[:-1] for row in rows])
            typer.echo("For descriptions, widen the terminal or run `vibench list NAME`.")
        else:
            _print(header, rows)
    if solvers:
        if entries:
            typer.echo()
        _print(("solver", "from", "description"), solvers)


def _solvers() -> list[tuple[str, ...]]:
    from ...solvers.catalogue import METHODS, PEERS

    rows: list[tuple[str, ...]] = [(name, "vibench", m.summary) for name, m in METHODS.items()]
    for name, peer in PEERS.items():
        rows.append((name, "peer" if peer.installed else "peer, not installed", peer.summary))
    return rows


def _details(entry: Any) -> list[tuple[str, ...]]:
    def point(x: Any) -> str:
        numbers = [f"{value:.10g}" for value in x[:16]]
        return f"({', '.join(numbers)}{', …' * (x.size > 16)})"

    rows = [
        ("problem", entry.name),
        ("description", entry.description),
        ("source", entry.source),
        ("n", str(entry.size)),
        ("tags", " ".join(entry.tags)),
        ("parameters", ", ".join(f"{key}={value}" for key, value in entry.parameters.items())),
        *((f"start {k}", point(x)) for k, x in enumerate(entry.starts)),
        *(("solution", point(x)) for x in entry.solutions),
        ("optimum", "" if entry.optimum is None else f"{entry.optimum:.10g}"),
        ("notes", entry.notes),
    ]
    return [row for row in rows if row[1]]


def _print(header: tuple[str, ...] | None, rows: list[tuple[str, ...]]) -> None:
    """Aligned columns. In a pipe no row wraps, so that grep finds it whole."""
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    console = Console(highlight=False)
    if not console.is_terminal:
        rows = [header, *rows] if header else rows
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        for row in rows:
            typer.echo("  ".join(map(str.ljust, row, widths)).rstrip())
        return
    table = Table(box=None, pad_edge=False, show_header=header is not None)
    for k, title in enumerate(header or ("", "")):
        justify = "right" if title == "n" else "left"
        table.add_column(title, justify=justify, overflow="fold", no_wrap=k == 0 or title == "n")
    for row in rows:
        table.add_row(*map(Text, row))
    console.print(table)
