"""Factorisations of sparse symmetric quasi-definite matrices with a fixed pattern.

    choice.py       which of these back ends to use:
    simplicial.py   qdldl, for light factors
    supernodal.py   our own, for heavy ones. It is planned by ordering (or sweep), tree,
                    batches and layout, and runs in stages: columns, panels, front and border
    dense.py        LAPACK with symmetric pivoting
    pivoting.py     SuperLU, the rescue

Each is imported only when it is needed, so that a small problem starts quickly.
"""

from ntsolve.engine.kkt.ldl.base import Factoriser, Solve
from ntsolve.engine.kkt.ldl.choice import Analysis

__all__ = ["Analysis", "Factoriser", "Solve"]
