"""Column-by-column LDL' by the qdldl package: the fastest way while the factor is light.

It orders by AMD, factors in its constructor, and does not report a zero pivot afterwards.
"""

import numpy as np
import qdldl
import scipy.sparse as sp

from ntsolve.arrays import Floats, Sparse
from ntsolve.engine.kkt.ldl import costs
from ntsolve.engine.kkt.ldl.base import Factoriser, Solve, column_bytes


class Simplicial(Factoriser):
    name = "qdldl"

    def __init__(self, upper: Sparse) -> None:
        identity = np.zeros(upper.nnz)
        identity[upper.indptr[1:] - 1] = 1.0
        # qdldl would convert anything but a csc_matrix, and reads the values by position.
        self.matrix = sp.csc_matrix((identity, upper.indices, upper.indptr), upper.shape)
        self.solver = qdldl.Solver(self.matrix, upper=True)
        counts = np.diff(self.solver.factors()[0].indptr).astype(float)
        self.fill = costs.Fill(len(counts), float(counts.sum()), float(counts @ counts))
        self.factor_cost, self.solve_cost = costs.simplicial(self.fill)
        self.bytes_needed = column_bytes(upper, self.fill)

    def factor(self, values: Floats) -> Solve:
        self.matrix.data[:] = values
        self.solver.update(self.matrix, upper=True)
        return self.solver.solve
