"""How far the pivots are moved from zero."""

from typing import NamedTuple

import numpy as np

from ntsolve.arrays import Floats
from ntsolve.engine.iterate import Iterate
from ntsolve.engine.tune import T

# The diagonal grows by this share of the size, which at first is no more than its rounding.
RELATIVE = 1e-6


class Shift(NamedTuple):
    primal: float  # added to the pivots of variables
    dual: float  # taken from the pivots of equations and inequalities
    relative: float  # times each diagonal entry

    def of(self, diagonal: Floats, signs: Floats) -> Floats:
        """What each pivot gains. A sign of 0 marks one that needs no absolute shift."""
        return self.relative * diagonal + signs * np.where(signs > 0, self.primal, self.dual)


def shift_at(point: Iterate, size: float) -> Shift:
    """The primal shift biases A'z by a multiple of Δx, and the dual one Ax by a multiple of Δz.

    So they follow the ratio of |z| to |x|, which also lets a ray grow. Their product is fixed.
    """
    x, z = (point.tau + np.linalg.norm(v) / max(len(v), 1) ** 0.5 for v in (point.x, point.z))
    balance = (z / x) ** T("BAL", 1)
    return Shift(size * balance, size / balance, size * RELATIVE)
