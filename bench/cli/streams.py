"""Output that stays readable in any encoding, and ends in silence when its pipe is closed.

Results go to stdout; progress, warnings and errors to stderr.
"""

import codecs
import errno
import io
import os
import sys
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NoReturn

READABLE = "vibench.readable"  # the name of our handler for characters that an encoding lacks
_CLOSED_PIPE = 141  # the exit status that a shell gives a program ended by SIGPIPE
_SYMBOLS = {
    **{"−": "-", "–": "-", "—": "-", "‖": "||", "≤": "<=", "≥": ">=", "≠": "!=", "≈": "~"},
    **{"·": "*", "×": "x", "±": "+-", "½": "1/2", "√": "sqrt", "∛": "cbrt", "∞": "inf"},
    **{"∇": "grad ", "∂": "d", "∈": "in", "⟂": "_|_", "→": "->", "↦": "->", "λ": "lambda"},
    **{"✓": "ok", "✗": "x", "′": "'", "‘": "'", "’": "'", "“": '"', "”": '"', "ß": "ss"},
}


def prepare_streams() -> None:
    """Set up stdout and stderr for the command."""
    codecs.register_error(READABLE, _spell_out)
    out = sys.stdout
    if isinstance(out, io.TextIOWrapper) and out is sys.__stdout__ and not out.isatty():
        pipe = io.BufferedWriter(_Pipe(out.fileno(), "w", closefd=False))
        sys.stdout = io.TextIOWrapper(pipe, out.encoding, line_buffering=out.write_through)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors=READABLE)


@contextmanager
def input_errors() -> Iterator[None]:
    """Turn bad input met inside the block into one message and exit status 2.

    Wrap only the reading of arguments and files, so that a bug elsewhere keeps its traceback.
    """
    try:
        yield
    except (ValueError, TypeError, OSError) as error:
        if isinstance(error, OSError) and error.filename:
            refuse(f"{error.filename}: {error.strerror}.")
        refuse(str(error))


def refuse(message: str) -> NoReturn:
    """End the command with the exit status for bad input."""
    print(f"error: {message.strip()}", file=sys.stderr)
    sys.exit(2)


def warn(message: str) -> None:
    """Report something that does not stop the command."""
    print(f"warning: {message}", file=sys.stderr)


class _Pipe(io.FileIO):
    """Ends the program once nobody reads. An `OSError` could be taken for a fault in a file."""

    def write(self, data: Any) -> int:
        try:
            return super().write(data)
        except OSError as error:
            if error.errno != (errno.EINVAL if os.name == "nt" else errno.EPIPE):
                raise
            os.dup2(os.open(os.devnull, os.O_WRONLY), self.fileno())  # for what is still buffered
            raise SystemExit(_CLOSED_PIPE) from None


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    return "".join(map(_in_ascii, error.object[error.start : error.end])), error.end


def _in_ascii(character: str) -> str:
    """μ as mu, ≤ as <=, ᵀ as ^T, ᵢ as _i and ü as u."""
    if character in _SYMBOLS:
        return _SYMBOLS[character]
    plain = unicodedata.normalize("NFKD", character)
    if plain != character:
        marks = {"<super>": "^", "<sub>": "_"}
        mark = marks.get(unicodedata.decomposition(character).partition(" ")[0], "")
        return mark + "".join(map(_in_ascii, plain))
    name = unicodedata.name(character, "")
    if name.startswith("GREEK"):
        letter = name.split()[-1]
        return letter.title() if character.isupper() else letter.lower()
    if name.startswith("BOX DRAWINGS"):
        return "-" if name.endswith("HORIZONTAL") else "|" if name.endswith("VERTICAL") else "+"
    if unicodedata.combining(character):
        return ""
    return character if character.isascii() else "?"
