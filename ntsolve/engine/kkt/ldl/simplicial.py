"""Column-by-column LDL' by the qdldl package: the fastest way while the factor is light."""

import numpy as np
import qdldl
from scipy import sparse

from ntsolve import memory
from ntsolve.arrays import Floats, Sparse
from ntsolve.engine.kkt.ldl.base import PURPOSE, Factoriser, Solve


class Simplicial(Factoriser):
    name = "qdldl"

    def __init__(self, upper: Sparse, memory_limit: int | None) -> None:
        memory.require(64.0 * upper.nnz, PURPOSE, memory_limit)
        identity = np.zeros(upper.nnz)
        identity[upper.indptr[1:] - 1] = 1.0
        self.matrix = sparse.csc_matrix((identity, upper.indices, upper.indptr), upper.shape)
        self.solver = qdldl.Solver(self.matrix, upper=True)
        counts = np.diff(self.solver.factors()[0].indptr).astype(float)
        self.factor_cost = 5e3 + 20.0 * len(counts) + 5 * counts.sum() + 0.4 * counts @ counts
        self.solve_cost = 2e3 + 8.0 * len(counts) + 1.5 * counts.sum()
        self.bytes_needed = 16.0 * counts.sum() + 64.0 * upper.nnz

    def factor(self, values: Floats) -> Solve:
        self.matrix.data[:] = values
        self.solver.update(self.matrix, upper=True)
        return self.solver.solve
