"""The variables of a MATLAB file, as native arrays."""

import io
import warnings
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse as sp

from ntsolve.arrays import Sparse
from ntsolve.errors import InputError, NtsolveError
from ntsolve.io.sedumi.elements import checked


def load(data: bytes, names: tuple[str, ...]) -> dict[str, Any]:
    """Those of the named variables that the file has."""
    try:
        plain = io.BytesIO(checked(data, names))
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
