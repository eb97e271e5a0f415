"""The struct K: which coordinates of x lie in which cone."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from ntsolve import cones
from ntsolve.arrays import SQRT2, Sparse
from ntsolve.errors import InputError, UnsupportedError
from ntsolve.io.limits import require_dimension, require_orders
from ntsolve.io.messages import quoted
from ntsolve.io.packing import Blocks, runs
from ntsolve.io.sedumi.matfile import matrix

FIELDS = ("f", "l", "q", "r", "s", "z", "scomplex")


@dataclass(frozen=True)
class Layout:
    """The sizes of the cones, in the order of x."""

    free: int
    nonnegative: int
    quadratic: list[int]
    rotated: list[int]
    matrices: list[tuple[int, bool]]  # the order, and whether the block is Hermitian

    @property
    def scalars(self) -> int:
        return self.free + self.nonnegative + sum(self.quadratic) + sum(self.rotated)

    @property
    def size(self) -> int:
        return self.scalars + sum(order**2 for order, _ in self.matrices)

    @property
    def hermitian(self) -> bool:
        return any(hermitian for _, hermitian in self.matrices)

    @property
    def real_orders(self) -> list[int]:
        return [2 * order if hermitian else order for order, hermitian in self.matrices]

    def cones(self) -> list[cones.Cone]:
        """The cones of all variables but the free ones."""
        return [
            cones.Nonnegative(self.nonnegative),
            *runs(cones.SecondOrder, self.quadratic),
            *runs(cones.RotatedSecondOrder, self.rotated),
            *runs(cones.Semidefinite, self.real_orders),
        ]

    def unpacking(self) -> Sparse:
        """E, where the file's x is E times the problem's. Re(E^H x) goes back."""
        real = Blocks([-self.scalars, *self.real_orders]).unpacking()
        if not self.hermitian:
            return real
        folds = [_fold(n) if hermitian else sp.eye_array(n * n) for n, hermitian in self.matrices]
        return sp.block_diag([sp.eye_array(self.scalars), *folds], format="csr") @ real


def _fold(order: int) -> Sparse:
    """W to X = V W V^H with V = [I, iI] / 2^(1/4), both by columns.

    X is Hermitian semidefinite exactly when some real semidefinite W of twice the order gives
    it, so W needs no constraints on its structure. The factor keeps inner products.
    """
    V = sp.hstack([sp.eye_array(order), 1j * sp.eye_array(order)])
    return sp.kron(V.conj(), V, format="csr") / SQRT2


def read_layout(K: Any) -> Layout:
    """The layout that a MATLAB struct describes."""
    if getattr(K, "size", 0) != 1 or K.dtype.names is None:
        raise InputError("K must be a struct with some of the fields f, l, q, r and s")
    given = {name: K[name].item() for name in K.dtype.names}
    for name, value in given.items():
        if name not in FIELDS and not _is_nothing(value):
            raise UnsupportedError(f"the field {quoted('K.' + name)} is not supported")
    f, nonnegative, q, r, s, z, marked = (_sizes(name, given.get(name)) for name in FIELDS)
    if 1 in r:
        raise InputError("K.r has a cone of size 1, but a rotated cone takes at least 2")
    if max(marked, default=0) > len(s):
        raise InputError(f"K.scomplex names block {max(marked)}, but K.s has {len(s)}")
    hermitian = set(marked)
    matrices = [(n, k in hermitian) for k, n in enumerate(s, start=1)] + [(n, True) for n in z]
    layout = Layout(
        sum(f),
        sum(nonnegative),
        [size for size in q if size],
        [size for size in r if size],
        [block for block in matrices if block[0]],
    )
    require_orders(layout.real_orders)
    require_dimension(layout.size, "variables")
    return layout


def _is_nothing(value: Any) -> bool:
    if value is None or 0 in value.shape:
        return True
    return value.dtype.kind in "biuf" and value.shape == (1, 1) and value[0, 0] == 0


def _sizes(name: str, value: Any) -> list[int]:
    if _is_nothing(value):
        return []
    field = matrix(f"K.{name}", value)
    require_dimension(max(field.shape), f"entries of K.{name}")
    if min(field.shape) > 1 or (field.data != np.floor(np.abs(field.data))).any():
        raise InputError(f"K.{name} must be a list of nonnegative integers")
    return [int(size) for size in field.toarray().ravel().tolist()]
