"""What every back end offers: factor(values) -> solve(rhs), on one fixed pattern."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from ntsolve.arrays import Floats, Ints, Sparse

Solve: TypeAlias = Callable[[Floats], Floats]

PURPOSE = "the factor of the Newton system"


class Factoriser(ABC):
    """Factors the symmetric matrices that share one upper-triangular pattern.

    The costs are nanoseconds estimated from counts of flops and calls, never from a clock.
    """

    name: str
    factor_cost: float
    solve_cost: float
    bytes_needed: float

    @abstractmethod
    def factor(self, values: Floats) -> Solve:
        """Factor the matrix with these entries, in the order of the pattern's `data`.

        The solve takes one vector, returns a new one, and is valid until the next call.
        A breakdown that can be detected raises LinAlgError.
        """


def columns_of(matrix: Sparse) -> Ints:
    """The column of each stored entry of a CSC matrix."""
    return np.repeat(np.arange(matrix.shape[1]), np.diff(matrix.indptr))
