"""Factorisations of sparse symmetric quasi-definite matrices with a fixed pattern."""

from ntsolve.arrays import Floats, Sparse
from ntsolve.engine.kkt.ldl.base import Factoriser, Solve

__all__ = ["Factoriser", "Solve", "analyse", "estimate_bytes"]


def analyse(
    upper: Sparse, signs: Floats, back_end: str = "auto", memory_limit: int | None = None
) -> Factoriser:
    """Prepare to factor matrices with the pattern `upper` and pivots of the given signs.

    `upper` is the upper triangle in CSC form, with sorted indices and a full diagonal.
    """
    if back_end == "dense" or upper.shape[0] == 0:
        from ntsolve.engine.kkt.ldl.dense import Dense

        return Dense(upper, memory_limit)
    if back_end == "superlu":
        from ntsolve.engine.kkt.ldl.pivoting import Pivoting

        return Pivoting(upper, memory_limit)
    from ntsolve.engine.kkt.ldl.simplicial import Simplicial

    return Simplicial(upper, memory_limit)


def estimate_bytes(upper: Sparse, signs: Floats) -> float:
    """The memory that the default factorisation needs."""
    return analyse(upper, signs).bytes_needed
