"""Notice when a method has stopped getting anywhere."""

import math

from ntsolve.arrays import largest
from ntsolve.engine.evidence import GOOD_RAY
from ntsolve.engine.iterate import Iterate
from ntsolve.engine.tune import T
from ntsolve.quality import NEAR_FACTOR

GAIN = T("PGAIN", 0.6)  # a measure has moved once it is this far below its record
# Near the tolerance, what holds a run up is rounding, and waiting seldom helps.
ENDGAME_PATIENCE = T("ENDP", 0.4)


class Progress:
    """A run has stalled after `patience` iterations in which no measure has moved."""

    def __init__(self, patience: int, tol: float) -> None:
        self._patience, self._tol = patience, tol
        self._records = [math.inf] * 3
        self._idle = 0

    def is_stalled(self, point: Iterate, error: float, ray_error: float) -> bool:
        """Take in the next iterate.

        Far from the end, the relative error can stand still while the method gains ground, so
        the distance that the method itself reduces counts too.
        """
        distance = max(point.mu, largest(point.primal_residual), largest(point.dual_residual))
        endgame = self._records[0] <= NEAR_FACTOR * self._tol or self._records[1] <= GOOD_RAY
        self._idle += 1
        for number, value in enumerate([error, ray_error] if endgame else [error, ray_error, distance]):
            if value < GAIN * self._records[number]:
                self._records[number], self._idle = value, 0
        return self._idle >= self._patience * (ENDGAME_PATIENCE if endgame else 1)
