"""The numeric arrays of a NumPy archive. Sizes are checked first, and nothing is unpickled."""

import math
import tokenize
import warnings
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache, partial
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib import format as npy

from ..vectors import Matrix
from .arrays import ByteAllowance, Packed, add, compressed_matrix

_PARTS = ("data", "indices", "indptr", "shape")
_SYMMETRIC = ("P", "H")  # read by rows or by columns, these state the same objective
_HEAD = 2**14  # bytes that hold an array's header
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, UnicodeError)


def load_npz(path: Path) -> dict[str, Packed]:
    """Every array by name. The parts M_data, M_indices and so on make one sparse M."""
    found: dict[str, Packed] = {}
    budget, data = ByteAllowance(), path.read_bytes()
    with _damage_explained():
        archive = zipfile.ZipFile(BytesIO(data))
    for member in archive.infolist():
        name = member.filename.removesuffix(".npy")
        add(found, name, _packed(archive, member, name, budget))
    names = [name.removesuffix("_indptr") for name in found if name.endswith("_indptr")]
    sparse = {
        name: {key: found.pop(f"{name}_{key}", None) for key in (*_PARTS, "format")}
        for name in names
    }
    usual = cache(partial(_usual_form, sparse))
    for name, parts in sparse.items():
        is_clear = parts["format"] or name in _SYMMETRIC
        doubt = None if is_clear else partial(_either_form, name)
        add(found, name, Packed("objects", (), partial(_sparse, name, parts, usual), doubt))
    return found


@contextmanager
def _damage_explained() -> Iterator[None]:
    try:
        yield
    except _DAMAGE as error:
        message = f"this is not an .npz archive, or it is truncated or damaged ({error})."
        raise ValueError(message) from None


def _packed(
    archive: zipfile.ZipFile, member: zipfile.ZipInfo, name: str, budget: ByteAllowance
) -> Packed:
    unpack = partial(_array, archive, member, name, budget)
    try:
        with _opened(archive, member, name) as stream:
            shape, _, dtype = _header(BytesIO(stream.read(_HEAD)), name)
    except ValueError:  # It matters only if the array is used, and `unpack` then raises it again.
        return Packed("objects", (), unpack)
    holds = "numbers" if dtype.kind in "biufc" else "text" if dtype.kind in "SU" else "objects"
    return Packed(holds, shape, unpack)


def _usual_form(sparse: dict[str, dict[str, Packed | None]]) -> str:
    """CSR, unless the oblong matrices that come without a format show the writer to use CSC."""
    by_columns = []
    for parts in sparse.values():
        shape, starts = parts["shape"], parts["indptr"]
        if shape and starts and shape.shape == (2,) and not parts["format"]:
            with suppress(ValueError):  # raised again if that matrix is used
                rows, columns = shape.unpack().tolist()
                by_columns += [starts.shape == (columns + 1,)] * (rows != columns)
    return "csc" if by_columns and all(by_columns) else "csr"


def _sparse(name: str, parts: dict[str, Packed | None], usual: Callable[[], str]) -> Matrix:
    given = {key: part.unpack() for key, part in parts.items() if part}
    if missing := [f"{name}_{key}" for key in _PARTS if key not in given]:
        raise ValueError(f"a sparse {name} also needs {' and '.join(missing)}.")
    data, indices, starts, shape = (given[key] for key in _PARTS)
    if shape.shape != (2,) or shape.dtype.kind not in "iu":
        raise ValueError(f"{name}_shape must be two whole numbers.")
    rows, columns = shape.tolist()
    by_shape = usual() if rows == columns else "csr" if starts.size == rows + 1 else "csc"
    form = given.get("format", by_shape)
    if form not in ("csr", "csc"):
        raise ValueError(f"{name}_format must be 'csr' or 'csc'.")
    return compressed_matrix(name, form, data, indices, starts, (rows, columns))


def _either_form(name: str, A: Matrix) -> str:
    if A.shape[0] != A.shape[1] or not (unequal := (A != A.T).tocoo()).nnz:
        return ""
    i, j = unequal.row[0], unequal.col[0]
    return (
        f"the parts of {name} were read as {A.format.upper()}, so {name}[{i}, {j}] = {A[i, j]:g} "
        f"and {name}[{j}, {i}] = {A[j, i]:g}. They could as well state the transpose, which is "
        f"another problem. Say which: {name}_format='csr' or 'csc'."
    )


@contextmanager
def _opened(archive: zipfile.ZipFile, member: zipfile.ZipInfo, name: str) -> Iterator[Any]:
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        # The other methods unpack a whole block at once, however little is asked for.
        raise ValueError(f"{name} is not compressed as numpy.savez_compressed does it.")
    with _damage_explained(), archive.open(member) as stream:
        yield stream


def _array(
    archive: zipfile.ZipFile, member: zipfile.ZipInfo, name: str, budget: ByteAllowance
) -> Any:
    with _opened(archive, member, name) as stream:
        head = BytesIO(stream.read(_HEAD))
        shape, by_columns, dtype = _header(head, name)
        if dtype.hasobject:
            raise ValueError(
                f"{name} holds pickled Python objects, which are never loaded. Store numbers, with "
                f"numpy.inf for no limit, and leave out what is None. A sparse matrix goes in as "
                f"{name}_data, {name}_indices, {name}_indptr, {name}_shape and {name}_format."
            )
        text = name.endswith("_format")
        if dtype.kind not in ("SU" if text else "biuf") or not dtype.itemsize:
            raise ValueError(f"{name} has the type {dtype}, but must hold real numbers.")
        budget.admit(name, shape, member.file_size)
        size = math.prod(shape) * dtype.itemsize
        data = head.read()
        if size == member.file_size - (head.tell() - len(data)):
            data += stream.read(size)
        if len(data) != size or stream.read(1):
            raise ValueError(f"the file is damaged: the data of {name} do not fit shape {shape}.")
    if text:
        return data.replace(b"\0", b"").decode(errors="replace")
    return np.frombuffer(data, dtype).reshape(shape, order="F" if by_columns else "C")


def _header(head: BytesIO, name: str) -> tuple[tuple[int, ...], bool, Any]:
    try:
        with warnings.catch_warnings(action="ignore"):
            first = npy.read_magic(head) == (1, 0)
            return (npy.read_array_header_1_0 if first else npy.read_array_header_2_0)(head)
    except (ValueError, TypeError, SyntaxError, IndexError, MemoryError, tokenize.TokenError):
        raise ValueError(f"the file is damaged: {name} has no valid array header.") from None
