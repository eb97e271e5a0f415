"""The variables of a MATLAB file, as native arrays."""

import io
import struct
import warnings
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse as sp

from ntsolve.arrays import Sparse
from ntsolve.errors import InputError, NtsolveError
from ntsolve.io import compression

HEADER_SIZE, TAG_SIZE = 128, 8
COMPRESSED = 15  # the type of an element that holds another one, deflated
PACKED_CHUNK = 2**13  # deflate expands at most 1032 times, so this gives under 9 MB


def load(data: bytes, names: tuple[str, ...]) -> dict[str, Any]:
    """Those of the named variables that the file has."""
    try:
        # Unpacked here, as SciPy puts no limit on what a variable may grow to.
        plain = io.BytesIO(compression.gathered(_inflated(data)))
        with warnings.catch_warnings():
            warnings.simplefilter("error", scipy.io.matlab.MatReadWarning)
            return scipy.io.loadmat(plain, variable_names=names)
    except (NtsolveError, MemoryError):
        raise
    except Exception as error:  # SciPy raises a dozen kinds on a damaged file
        raise InputError(f"the MATLAB file is damaged or truncated ({error})") from None


def save(variables: dict[str, Any]) -> bytes:
    """A MATLAB file with these variables, vectors as columns."""
    file = io.BytesIO()
    scipy.io.savemat(file, variables, oned_as="column")
    return file.getvalue()


def matrix(name: str, value: Any) -> Sparse:
    """A variable as a sparse matrix of finite floats, real unless it has an imaginary part."""
    if getattr(value, "ndim", 0) != 2 or value.dtype.kind not in "biufc":
        raise InputError(f"{name} must be a numeric matrix")
    if sp.issparse(value):
        row, column, entries = _sparse_entries(name, value)
    else:
        row, column = np.nonzero(value)
        entries = value[row, column]
    if not np.isfinite(entries).all():
        raise InputError(f"{name} holds NaN or Inf")
    # Small integers would wrap, and SciPy cannot compute with big-endian numbers.
    entries = entries.astype(complex) if entries.imag.any() else entries.real.astype(float)
    return sp.coo_array((entries, (row, column)), shape=value.shape)


def _sparse_entries(name: str, value: Sparse) -> tuple[Any, Any, Any]:
    if value.format == "coo":
        return value.row, value.col, value.data
    try:
        value.check_format(full_check=True)
    except ValueError as error:
        raise InputError(f"the sparse matrix {name} is damaged ({error})") from None
    return value.indices, np.repeat(np.arange(value.shape[1]), np.diff(value.indptr)), value.data


def _inflated(data: bytes) -> Iterator[tuple[bytes, int]]:
    """The file in chunks with no element compressed, each with the bytes consumed so far."""
    byte_order = {b"IM": "<", b"MI": ">"}.get(data[HEADER_SIZE - 2 : HEADER_SIZE])
    if byte_order is None:
        raise InputError("this is no MATLAB file of version 5 to 7")
    yield data[:HEADER_SIZE], HEADER_SIZE
    end = HEADER_SIZE
    while end + TAG_SIZE <= len(data):
        kind, size = struct.unpack_from(f"{byte_order}II", data, end)
        start, end = end, end + TAG_SIZE + size
        if end > len(data):
            raise InputError("the MATLAB file is truncated")
        if kind != COMPRESSED:
            yield data[start:end], end
            continue
        stream = zlib.decompressobj()
        for offset in range(start + TAG_SIZE, end, PACKED_CHUNK):
            stop = min(offset + PACKED_CHUNK, end)
            yield stream.decompress(data[offset:stop]), stop
