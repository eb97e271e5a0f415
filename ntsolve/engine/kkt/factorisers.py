"""From a scaling to a factorisation: sparse, unless semidefinite blocks fill the matrix."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from ntsolve import memory
from ntsolve.arrays import Floats
from ntsolve.engine.cones.product import ProductScaling
from ntsolve.engine.kkt import ldl
from ntsolve.engine.kkt.assembly import Assembly, UpperTriangle

Solve = Callable[[Floats], Floats]

# A Schur complement this full has a factor that is nearly full.
DENSE_FRACTION = 0.2
# Up to this order a dense factorisation costs less than the bookkeeping of a sparse one.
ALWAYS_DENSE = 200
BYTES_PER_SCHUR_ENTRY = 80  # indices and values, while the pattern is sorted


class Shift(NamedTuple):
    """Each pivot moves away from zero by these."""

    absolute: float  # on variables, equations and inequalities
    relative: float  # times the diagonal


class Factoriser(Protocol):
    name: str
    factor_cost: float  # estimated nanoseconds
    solve_cost: float

    def factor(self, scaling: ProductScaling, shift: Shift) -> Solve:
        """The solver of the shifted matrix, valid until the next call. May raise LinAlgError."""


class SparseFactoriser:
    def __init__(self, assembly: Assembly, back_end: str, memory_limit: int | None) -> None:
        memory.require(schur_bytes(assembly), "the sparse Schur complement", memory_limit)
        self.assembly = assembly
        self.upper = UpperTriangle(assembly, assembly.groups)
        self.ldl = ldl.analyse(self.upper.pattern, assembly.signs, back_end, memory_limit)
        self.name, self.solve_cost = self.ldl.name, self.ldl.solve_cost
        self.factor_cost = self.ldl.factor_cost + sum(group.cost for _, group in assembly.groups)
        self._shifted = assembly.signs * assembly.regularised

    def factor(self, scaling: ProductScaling, shift: Shift) -> Solve:
        values = self.upper.values(scaling, self.assembly.weights(scaling))
        diagonal = values[self.upper.diagonal]
        values[self.upper.diagonal] = (
            diagonal * (1 + shift.relative) + shift.absolute * self._shifted
        )
        return self.ldl.factor(values)


def schur_bytes(assembly: Assembly) -> float:
    return BYTES_PER_SCHUR_ENTRY * sum(group.entry_count for _, group in assembly.groups)


def is_dense(assembly: Assembly) -> bool:
    """Whether the blocks fill the matrix, once the inequalities are eliminated."""
    if not assembly.groups:
        return False
    from ntsolve.engine.kkt.dense_schur import remaining_nodes

    order = float(np.count_nonzero(remaining_nodes(assembly)))
    entries = sum(group.entry_count for _, group in assembly.groups)
    return order <= ALWAYS_DENSE or entries >= DENSE_FRACTION * order**2 / 2


def factoriser_for(assembly: Assembly, back_end: str, memory_limit: int | None) -> Factoriser:
    if (back_end == "auto" and is_dense(assembly)) or (back_end == "dense" and assembly.groups):
        from ntsolve.engine.kkt.dense_schur import DenseSchur

        return DenseSchur(assembly, memory_limit)
    return SparseFactoriser(assembly, back_end, memory_limit)
