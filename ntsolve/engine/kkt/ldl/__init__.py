"""Factorisations of sparse symmetric quasi-definite matrices with a fixed pattern.

    choice.py       which of these back ends to use:
    simplicial.py   qdldl, for light factors
    supernodal.py   our own, for heavy ones. It is planned by ordering (or sweep), tree,
                    batches and layout, and runs in stages: columns, panels, front and border
    dense.py        LAPACK with symmetric pivoting
    pivoting.py     SuperLU, the rescue

Each is imported only when it is needed, so that a small problem starts quickly.
"""

from ntsolve.arrays import Floats, Mask, Sparse
from ntsolve.engine.kkt.ldl.base import Factoriser, Solve
from ntsolve.engine.kkt.ldl.choice import Analysis

__all__ = ["Factoriser", "Solve", "analyse", "estimate_bytes"]


def analyse(
    upper: Sparse,
    signs: Floats,
    back_end: str = "auto",
    memory_limit: int | None = None,
    weak: Mask | None = None,
) -> Factoriser:
    """Prepare to factor matrices with the pattern `upper` and pivots of the given signs.

    `upper` is the upper triangle in CSC form, with sorted indices and a full diagonal.
    `weak` marks the pivots that hold only the regularisation, such as those of equations:
    the supernodal factor is more accurate if it knows them.
    """
    analysis = Analysis(upper, signs, memory_limit, weak)
    if back_end == "dense" or upper.shape[0] == 0:
        return analysis.dense()
    if back_end == "superlu":
        return analysis.pivoting()
    if back_end == "supernodal" or (back_end == "auto" and analysis.prefers_supernodal()):
        return analysis.supernodal()
    return analysis.simplicial()


def estimate_bytes(upper: Sparse, signs: Floats) -> float:
    """The memory that the default back end needs, found without allocating a large factor."""
    if upper.shape[0] == 0:
        return 0.0
    analysis = Analysis(upper, signs, None, None)
    return analysis.plan.bytes_needed if analysis.prefers_supernodal() else analysis.column_bytes
