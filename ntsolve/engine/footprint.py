"""The memory that a solve will need, found without allocating a factor."""

import numpy as np

from ntsolve import memory
from ntsolve.engine.kkt.assembly import Assembly
from ntsolve.engine.kkt.factorisers import factor_bytes
from ntsolve.engine.prepared import Prepared
from ntsolve.engine.presolve import reduce
from ntsolve.engine.program import vector_bytes
from ntsolve.problem import Problem


def estimate_memory(problem: Problem) -> float:
    """Bytes, with the default settings. If the vectors alone do not fit, it is only theirs."""
    with np.errstate(all="ignore"):
        vectors = vector_bytes(reduce(problem, presolve=True).model)
        if vectors > memory.available_bytes():
            return vectors
        return vectors + factor_bytes(Assembly(Prepared(problem, presolve=True).program))
