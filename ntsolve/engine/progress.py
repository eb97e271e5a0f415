"""Notice when a method has stopped getting anywhere."""

import math

from ntsolve.engine.tune import T

# A measure has moved if it is this far below its best value so far.
GAIN = T("PGAIN", 0.8)


class Progress:
    """A run is stalled after `patience` iterations in which no measure has moved."""

    def __init__(self, patience: int) -> None:
        self.patience, self.idle = patience, 0
        self._records: dict[str, float] = {}

    def see(self, **measures: float) -> None:
        self.idle += 1
        for name, value in measures.items():
            if value < GAIN * self._records.get(name, math.inf):
                self._records[name], self.idle = value, 0

    @property
    def stalled(self) -> bool:
        return self.idle >= self.patience
