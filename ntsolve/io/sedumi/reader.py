"""SeDuMi: minimise c'x subject to Ax = b and x in K.

The problem's variables are x with its matrices packed. Its rows are the equations, and then one
row for each variable that is not free.
"""

from typing import Any

import numpy as np
import scipy.sparse as sp

from ntsolve.arrays import Floats, Sparse, largest
from ntsolve.cones import Zero
from ntsolve.errors import InputError, UnsupportedError
from ntsolve.io.limits import require_dimension
from ntsolve.io.messages import remark
from ntsolve.io.sedumi.layout import Layout, read_layout
from ntsolve.io.sedumi.matfile import load, matrix
from ntsolve.io.sedumi.origin import SedumiOrigin
from ntsolve.problem import Problem, attach_origin


def read_sedumi(data: bytes) -> Problem:
    """The problem in a MATLAB file with the variables A or At, b, c and K."""
    variables = load(data, ("A", "At", "b", "c", "K"))
    A, b, c, layout = _data(variables)
    if np.iscomplexobj(b):
        raise UnsupportedError("b is complex, and complex equations are not supported")
    if (np.iscomplexobj(A) or np.iscomplexobj(c)) and not layout.hermitian:
        raise UnsupportedError("the data are complex, but K has no Hermitian block")

    E = layout.unpacking()
    columns = E.shape[1]
    conic = columns - layout.free
    rows = sp.vstack([(A @ E).real, -sp.eye_array(conic, columns, k=layout.free)])
    cones = [Zero(len(b)), *layout.cones()]
    problem = Problem((c.conj() @ E).real, rows, np.pad(b, (0, conic)), cones)
    return attach_origin(problem, SedumiOrigin(E, len(b), layout.free, largest(c)))


def _data(variables: dict[str, Any]) -> tuple[Sparse, Floats, Floats, Layout]:
    name = "At" if "At" in variables else "A"
    for required in name, "b", "c":
        if required not in variables:
            missing = "A (or At)" if required == "A" else required
            raise InputError(f"the variable {missing} is missing: SeDuMi needs A or At, b, c and K")
    A, b, c = (matrix(key, variables[key]) for key in (name, "b", "c"))
    require_dimension(max(*A.shape, *b.shape, *c.shape), "rows or variables")
    if "K" in variables:
        layout = read_layout(variables["K"])
    else:
        size = max(A.shape) if _is_zero(c) else max(c.shape)
        layout = Layout(0, size, [], [], [])
    A = _oriented(name, A, layout.size)
    if name == "At" and "A" in variables:
        remark("the file has both A and At, and At is used")
    rows = _vector("b", b, A.shape[0], f"{name} has {A.shape[0]} equations")
    return A, rows, _vector("c", c, layout.size, f"K describes {layout.size} variables"), layout


def _oriented(name: str, A: Sparse, size: int) -> Sparse:
    """The matrix with a column for each variable."""
    if A.shape == (0, 0):
        return sp.coo_array((0, size))
    if size not in A.shape:
        shape = f"{A.shape[0]} by {A.shape[1]}"
        raise InputError(f"size mismatch: K describes {size} variables, but {name} is {shape}")
    if A.shape == (size, size):
        if name == "A" and (A.tocsr() != A.conj().T).nnz:
            remark("A is square and is read as named; SeDuMi itself would take it for At")
        return A if name == "A" else A.conj().T
    return A if A.shape[1] == size else A.conj().T


def _is_zero(value: Sparse) -> bool:
    """Whether this is the scalar 0, which stands for a zero vector of any length."""
    return value.shape == (1, 1) and not value.data.any()


def _vector(name: str, value: Sparse, size: int, reason: str) -> Floats:
    if _is_zero(value) or (size == 0 and 0 in value.shape):
        return np.zeros(size)
    if value.shape not in ((size, 1), (1, size)):
        shape = f"{value.shape[0]} by {value.shape[1]}"
        raise InputError(f"size mismatch: {reason}, but {name} is {shape}")
    return value.toarray().ravel()
