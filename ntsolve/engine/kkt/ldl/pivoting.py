"""Sparse LU with threshold pivoting by SuperLU: slower than LDL', but it needs no definiteness."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ntsolve import memory
from ntsolve.arrays import Floats, Sparse
from ntsolve.engine.kkt.ldl.base import PURPOSE, Factoriser, Solve


class Pivoting(Factoriser):
    name = "superlu"

    def __init__(self, upper: Sparse, memory_limit: int | None) -> None:
        numbered = sparse.csc_array(
            (np.arange(1, upper.nnz + 1), upper.indices, upper.indptr), shape=upper.shape
        )
        self.full = sparse.csc_array(numbered + sparse.triu(numbered, 1).T)
        self.factor_cost = 1e5 + 500.0 * upper.nnz
        self.solve_cost = 1e4 + 30.0 * upper.nnz
        self.bytes_needed = 200.0 * upper.nnz
        memory.require(self.bytes_needed, PURPOSE, memory_limit)

    def factor(self, values: Floats) -> Solve:
        full = self.full
        matrix = sparse.csc_array((values[full.data - 1], full.indices, full.indptr), full.shape)
        try:
            return splu(
                matrix,
                permc_spec="MMD_AT_PLUS_A",
                diag_pivot_thresh=0.001,
                options={"SymmetricMode": True},
            ).solve
        except RuntimeError as error:
            raise np.linalg.LinAlgError(str(error)) from error
