"""The whole matrix as one dense array, factored by LAPACK with Bunch-Kaufman pivoting."""

import numpy as np
from scipy.linalg import lapack

from ntsolve import memory
from ntsolve.arrays import Floats, Sparse
from ntsolve.engine.kkt.ldl import costs
from ntsolve.engine.kkt.ldl.base import PURPOSE, Factoriser, Solve, columns_of

PIVOTING = 2.0  # about how much longer this takes than a Cholesky factorisation
BLOCK = 64  # columns of workspace, which lets LAPACK use its blocked algorithm


class Dense(Factoriser):
    name = "dense"

    def __init__(self, upper: Sparse, memory_limit: int | None) -> None:
        self.order = n = upper.shape[0]
        self.factor_cost, self.solve_cost = (PIVOTING * cost for cost in costs.single(n, 0))
        self.bytes_needed = 8.0 * n * (n + BLOCK)
        memory.require(self.bytes_needed, PURPOSE, memory_limit)
        self.places = upper.indices.astype(np.intp) * n + columns_of(upper)

    def factor(self, values: Floats) -> Solve:
        n = self.order
        if n == 0:
            return np.copy
        flat = np.zeros(n * n)
        flat[self.places] = values
        factor, pivots, info = lapack.dsytrf(
            flat.reshape(n, n).T, lower=True, lwork=BLOCK * n, overwrite_a=True
        )
        if info:
            raise np.linalg.LinAlgError("the matrix is singular")
        return lambda rhs: lapack.dsytrs(factor, pivots, rhs, lower=True)[0]
