"""One large semidefinite block: the same algebra as a stack's, with the n³ work cut down.

All of it goes through SciPy's BLAS, the one library that has threads. BLAS wants columns
contiguous, so symmetric matrices are passed as their transposes, which costs nothing.
"""

import numpy as np
import scipy.sparse as sp
from scipy.linalg import blas, lapack

from ntsolve.arrays import Floats, Ints
from ntsolve.engine.cones.base import NotInterior, step_for
from ntsolve.engine.cones.lanczos import least_eigenvalue
from ntsolve.engine.cones.semidefinite import (
    SemidefiniteCones,
    SemidefiniteScaling,
    positive_roots,
)

# A sparse product does about a twentieth of the flops per second of a dense one.
SPARSE_DENSITY = 0.04
# Gathering two rows for each wanted entry of a product is slower still.
GATHER_DENSITY = 0.012
# Rows gathered, or a square transposed, at a time: small enough to stay in the cache.
PANEL = 128


class LargeBlock(SemidefiniteCones):
    """`pattern` lists the flat positions at which A, b or the identity has an entry."""

    def __init__(self, order: int, pattern: Ints) -> None:
        super().__init__(order, 1)
        self.pattern = pattern
        rows, self._columns = np.divmod(pattern, order)
        self._row_starts = np.searchsorted(rows, np.arange(order + 1))
        upper = rows <= self._columns
        self.upper = rows[upper], self._columns[upper]
        self.density = len(pattern) / self.size

    def matrix(self, v: Floats) -> Floats:
        """A symmetric matrix as BLAS wants it."""
        return v.reshape(self.order, self.order).T

    def sparse(self, v: Floats) -> sp.csr_array:
        entries = v[self.pattern], self._columns, self._row_starts
        return sp.csr_array(entries, shape=(self.order, self.order))

    def product(self, u: Floats, v: Floats) -> Floats:
        return _symmetrised(blas.dgemm(0.5, self.matrix(u), self.matrix(v)))

    def scaling(self, s: Floats, z: Floats) -> "LargeScaling":
        L, failed = lapack.dpotrf(self.matrix(z), lower=1, clean=0)
        if failed:
            raise NotInterior("a dual matrix is not positive definite")
        congruent, _ = lapack.dsygst(self.matrix(s), L, itype=2, lower=1)
        squares, V, failed = lapack.dsyevd(congruent, lower=1, overwrite_a=1)
        if failed:
            raise NotInterior("the eigenvalues of a block did not converge")
        values = positive_roots(squares)
        V /= np.sqrt(values)
        # R' = (V Λ^-½)' L' by columns is R by rows, as the sparse products want it.
        Rt = blas.dtrmm(1.0, L, V.T, side=1, lower=1, trans_a=1)
        return LargeScaling(self, Rt.T[None], values[None])


class LargeScaling(SemidefiniteScaling):
    family: LargeBlock

    def weight(self) -> Floats:
        return _mirrored(blas.dsyrk(1.0, self.R[0].T, trans=1)).reshape(self.R.shape)

    def scale_s(self, v: Floats) -> Floats:
        return _congruence(self.R[0].T, self.family.matrix(v), transposed=False)

    def unscale_z(self, v: Floats) -> Floats:
        return _congruence(self.R[0].T, self.family.matrix(v), transposed=True)

    def scale_data(self, v: Floats) -> Floats:
        if self.family.density > SPARSE_DENSITY:
            return self.scale_s(v)
        R = self.R[0]
        return _symmetric_product(R.T, (self.family.sparse(v) @ R).T)

    def unscale_z_for_data(self, v: Floats) -> Floats:
        family, R = self.family, self.R[0]
        if family.density > GATHER_DENSITY:
            return self.unscale_z(v)
        RV = blas.dgemm(1.0, family.matrix(v), R.T).T
        result = np.zeros((family.order, family.order))
        for start in range(0, len(family.upper[0]), PANEL):
            i, j = (index[start : start + PANEL] for index in family.upper)
            result[i, j] = result[j, i] = np.vecdot(RV[i], R[j])
        return result.ravel()

    def _max_step(self, direction: Floats) -> float:
        root, D = self.values[0] ** -0.5, self.family.matrix(direction)
        return step_for(-least_eigenvalue(lambda v: root * blas.dsymv(1.0, D, root * v), len(root)))


def _congruence(M: Floats, V: Floats, transposed: bool) -> Floats:
    """M V M', or M' V M, in three quarters of the flops of two products.

    With V = T + T' and T triangular, M V M' = (MT) M' + M (MT)'.
    """
    T = V.copy(order="F")
    T[np.diag_indices_from(T)] *= 0.5
    half = blas.dtrmm(1.0, T, M, side=int(not transposed))
    return _mirrored(blas.dsyr2k(1.0, half, M, trans=int(transposed)))


def _symmetric_product(U: Floats, V: Floats) -> Floats:
    """U V', known to be symmetric."""
    return _symmetrised(blas.dgemm(0.5, U, V, trans_b=1))


def _symmetrised(M: Floats) -> Floats:
    """M + M', flat, in place."""
    for start in range(0, len(M), PANEL):
        panel = slice(start, start + PANEL)
        M[start:, panel] += M[panel, start:].T
        M[panel, start:] = M[start:, panel].T
    return M.T.ravel()


def _mirrored(M: Floats) -> Floats:
    """The symmetric matrix with M's upper triangle, flat, in place. The rest of M is zero."""
    M[np.diag_indices_from(M)] *= 0.5
    return _symmetrised(M)
