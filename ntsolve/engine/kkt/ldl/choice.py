"""Which back end suits a pattern.

qdldl wins while the factor is light, but to learn the fill from it is to pay for a whole
factorisation of unknown size. So it goes first only where a cheap estimate shows that to be safe.
Elsewhere our own ordering counts the fill, and the cost model decides.
"""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from ntsolve import memory
from ntsolve.arrays import Floats, Mask, Sparse
from ntsolve.engine.kkt.ldl import costs
from ntsolve.engine.kkt.ldl.base import PURPOSE, Factoriser, column_bytes, graph_of, hubs_of
from ntsolve.errors import TooLargeError

if TYPE_CHECKING:
    from ntsolve.engine.kkt.ldl.ordering import Fronts
    from ntsolve.engine.kkt.ldl.plan import Plan
    from ntsolve.engine.kkt.ldl.simplicial import Simplicial

# So few entries cannot fill much: a random graph leaves a dense core of order about 1000.
FEW_ENTRIES = 20_000
SEPARATOR_FLOPS = 4.0  # on a mesh whose separators have s nodes, times s³
HUB_WEIGHT = 4.0  # a flop on the hubs' rows counts so many times, as they slow down AMD too
TRIAL_SHARE = 0.25  # qdldl may go first if it costs this share of our ordering
# A supernodal factorisation gains only if the typical entry lies in a column of this length,
LONG_COLUMN = 70
# and if an iteration outweighs the calls of so many stages.
MANY_STAGES = 40
AMD_EXCESS = 1.3  # qdldl's ordering by degree typically costs this much more than ours by fill


class Analysis:
    """What is known of a pattern. Each fact is worked out when it is first asked for."""

    def __init__(
        self, upper: Sparse, signs: Floats, memory_limit: int | None, weak: Mask | None
    ) -> None:
        self.upper, self.signs, self.memory_limit = upper, signs, memory_limit
        self.weak = np.zeros(len(signs), bool) if weak is None else weak

    @cached_property
    def trial(self) -> "Simplicial | None":
        """qdldl's factorisation, if it is sure to be cheap."""
        from ntsolve.engine.kkt.ldl.simplicial import Simplicial

        return Simplicial(self.upper) if _surely_light(self.upper) else None

    @cached_property
    def fronts(self) -> "Fronts":
        from ntsolve.engine.kkt.ldl.ordering import find_fronts

        return find_fronts(self.upper, self.weak, self.memory_limit)

    @cached_property
    def plan(self) -> "Plan":
        from ntsolve.engine.kkt.ldl.plan import Plan

        return Plan(self.upper, self.signs, self.fronts)

    @cached_property
    def fill(self) -> costs.Fill:
        return self.trial.fill if self.trial else self.fronts.fill()

    @property
    def column_bytes(self) -> float:
        return column_bytes(self.upper, self.fill)

    def prefers_supernodal(self) -> bool:
        """Whether it takes less time than qdldl over a typical run, and has the room."""
        rival = costs.simplicial(self.fill)
        if self.trial:
            short = self.fill.squares < LONG_COLUMN * self.fill.entries
            if short or rival.iteration < MANY_STAGES * costs.STAGE.iteration:
                return False
            run = costs.ITERATIONS * rival.iteration
        else:
            run = AMD_EXCESS * (costs.ITERATIONS * rival.iteration + rival.factor)
            run += costs.amd(self.upper.nnz)
        if self.plan.setup_cost + costs.ITERATIONS * self.plan.cost.iteration > run:
            return False
        needed = self.plan.bytes_needed
        return self._fits(needed) or needed < self.column_bytes

    def _fits(self, needed: float) -> bool:
        try:
            memory.require(needed, PURPOSE, self.memory_limit)
        except TooLargeError:
            return False
        return True

    def simplicial(self) -> Factoriser:
        from ntsolve.engine.kkt.ldl.simplicial import Simplicial

        memory.require(self.column_bytes, PURPOSE, self.memory_limit)
        return self.trial or Simplicial(self.upper)

    def supernodal(self) -> Factoriser:
        from ntsolve.engine.kkt.ldl.supernodal import Supernodal

        memory.require(self.plan.bytes_needed, PURPOSE, self.memory_limit)
        return Supernodal(self.upper, self.signs, self.plan)

    def dense(self) -> Factoriser:
        from ntsolve.engine.kkt.ldl.dense import Dense

        return Dense(self.upper, self.memory_limit)

    def pivoting(self) -> Factoriser:
        from ntsolve.engine.kkt.ldl.pivoting import Pivoting

        return Pivoting(self.upper, self.fronts.fill(), self.memory_limit)


def _surely_light(upper: Sparse) -> bool:
    if upper.nnz <= FEW_ENTRIES:
        return True
    factor = costs.COLUMN_FLOP * _estimate_flops(upper)
    return factor < TRIAL_SHARE * costs.ordering(upper.shape[0], upper.nnz)


def _estimate_flops(upper: Sparse) -> float:
    """Hubs go last. The widest front of a breadth-first sweep separates the rest."""
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    graph = graph_of(upper)
    degree = np.diff(graph.indptr)
    rest = np.flatnonzero(~hubs_of(graph))
    hubs = len(degree) - len(rest)
    if hubs:
        graph = graph[rest][:, rest]
    to_hubs = (degree[rest] - np.diff(graph.indptr)).astype(float)

    position = np.empty(len(rest), np.intp)
    position[reverse_cuthill_mckee(graph, symmetric_mode=True)] = np.arange(len(rest))
    enters = np.minimum.reduceat(position.take(graph.indices), graph.indptr[:-1])
    widest = np.cumsum(np.bincount(enters, minlength=len(rest)) - 1).max()
    return SEPARATOR_FLOPS * float(widest + hubs / 2) ** 3 + HUB_WEIGHT * float(to_hubs @ to_hubs)
