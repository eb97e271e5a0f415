"""Choose the regularisation and the factoriser from the errors that the solves show.

A shift that is too large biases the direction, and one that is too small lets rounding grow.
Both errors can be measured, so the shift is steered to where they are equal. Where no shift
serves, a more stable factoriser takes over.
"""

from contextlib import suppress
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ntsolve.engine.cones.product import ProductScaling
from ntsolve.engine.iterate import Iterate
from ntsolve.engine.kkt.factorisers import Factor, Factoriser
from ntsolve.engine.kkt.regularisation import shift_at
from ntsolve.engine.kkt.scaled import Solution, COUNT
from ntsolve.engine.tune import T
from ntsolve.errors import TooLargeError

FIRST_SIZE = T("REG", 1e-10)  # of the regularisation, for equilibrated data
RESCUE_SIZE = 1e-14  # a stable factoriser needs only to be kept from singularity
SMALLEST, LARGEST = 1e-20, 1e-2
GENTLE = 10.0  # the most that the size changes from one iteration to the next
SHARP = 100.0  # its change after a failure
BREAKDOWN = 1e3  # an error this large after refinement means that a pivot was lost
REST = 3  # iterations without remedies, once they have all failed


class Choice(NamedTuple):
    factoriser: Factoriser
    size: float


class Stability:
    def __init__(self, factoriser: Factoriser, careful: bool) -> None:
        self.choice = Choice(factoriser, FIRST_SIZE)
        self._first, self._careful = factoriser, careful
        self._worst: Solution | None = None  # at this point, before refinement
        self._tried: list[Choice] = []  # at this point
        self._broken = 0.0  # the largest size at which the first factoriser has broken down
        self._resting = 0

    @cached_property
    def _rescue(self) -> Factoriser | None:
        with suppress(TooLargeError):
            return self._first.rescue(self._careful)
        return None

    def factor(self, point: Iterate, scaling: ProductScaling) -> Factor:
        while True:
            factoriser, size = self.choice
            try:
                COUNT[1] += 1
                return factoriser.factor(scaling, shift_at(point, size))
            except np.linalg.LinAlgError:
                if size >= LARGEST:
                    raise
                if factoriser is self._first:
                    self._broken = max(self._broken, size)
                self.choice = Choice(factoriser, max(size * GENTLE, FIRST_SIZE))

    def observe(self, solution: Solution) -> None:
        if self._worst is None or solution.first_error > self._worst.first_error:
            self._worst = solution

    def next_point(self, accuracy: float) -> bool:
        """Steer the size, unless the last point's solves were accurate at once; say which."""
        worst, self._worst, self._tried = self._worst, None, []
        self._resting = max(self._resting - 1, 0)
        if worst is None or worst.first_error <= accuracy:
            return worst is not None
        factoriser, size = self.choice
        change = np.sqrt(np.divide(worst.rounding, worst.bias))
        wanted = size * np.clip(np.nan_to_num(change, nan=1.0), 1 / GENTLE, GENTLE)
        least = min(size, GENTLE * self._broken) if factoriser is self._first else 0.0
        self.choice = Choice(factoriser, float(np.clip(wanted, max(least, SMALLEST), LARGEST)))
        return False

    def change(self, last: Solution, best: Solution) -> bool:
        """Take the next remedy for a solve that failed, if there is one."""
        factoriser, size = self.choice
        self._tried.append(self.choice)
        attempts = sum(choice.factoriser is factoriser for choice in self._tried)
        if broke := last.error > BREAKDOWN and not last.bias > last.rounding:
            self._broken = max(self._broken, size * (factoriser is self._first))
        if self._resting and best.error <= BREAKDOWN:
            return False
        wanted = size / SHARP if last.bias > last.rounding else size * SHARP
        unstable = factoriser is self._first and wanted <= self._broken
        new = Choice(factoriser, wanted) not in self._tried and SMALLEST <= wanted <= LARGEST
        if new and not unstable and (attempts < 3 and last is best or broke and best.error > BREAKDOWN and attempts < 4):
            self.choice = Choice(factoriser, wanted)
        elif factoriser is self._first and self._rescue is not None:
            self.choice = Choice(self._rescue, RESCUE_SIZE)
        else:
            return False
        return True

    def settle(self, best: Choice, solved: bool) -> bool:
        """Go on with the best choice. Say whether that differs from the one last factored."""
        changed, self.choice, self._worst = best != self.choice, best, None
        if not solved and not self._resting:
            self._resting = REST
        return changed
