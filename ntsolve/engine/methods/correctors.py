"""Gondzio's centrality correctors: more solves on one factorisation, for a longer step."""

from collections.abc import Callable

from ntsolve.engine.cones.semidefinite import SemidefiniteCones
from ntsolve.engine.iterate import Direction
from ntsolve.engine.kkt.system import NewtonSystem
from ntsolve.engine.tune import T

Steps = tuple[float, float]

BOX = (T("BLO", 0.3), T("BHI", 3.0))  # products are pulled into this range around σμ
LONG_ENOUGH = T("LONG", 0.95)
LEAST_GAIN = T("GAIN", 1.01)


def corrector_count(system: NewtonSystem) -> int:
    """As many as are cheap beside a factorisation, by estimated costs, so that runs repeat."""
    if T("NC", -1) >= 0:
        return int(T("NC", -1))
    program, ratio = system.program, system.factoriser.factor_cost / system.solve_cost
    if program.cones.has(SemidefiniteCones):
        return min(int(ratio / 2), 3)
    return min(2 + int(ratio / 5), 6)


def corrected(
    direction: Direction,
    count: int,
    correction: Callable[[Direction, Steps], Direction],
    longest: Callable[[Direction], Steps],
) -> tuple[Direction, Steps]:
    """`correction` aims at the box from the point that the given steps would reach."""
    steps = longest(direction)
    for _ in range(count):
        if min(steps) >= LONG_ENOUGH:
            break
        trial = (
            min(T("TM", 1.5) * steps[0] + T("TA", 0.3), 1.0),
            min(T("TM", 1.5) * steps[1] + T("TA", 0.3), 1.0),
        )
        change = correction(direction, trial)
        candidate = direction.plus(change)
        longer = longest(candidate)
        if _merit(longer) < LEAST_GAIN * _merit(steps):
            candidate = direction.plus(change, T("WT", 0.4))
            longer = longest(candidate)
            if _merit(longer) < LEAST_GAIN * _merit(steps):
                break
        direction, steps = candidate, longer
    return direction, steps


def _merit(steps: Steps) -> float:
    return (min(steps[0], 1.0) * min(steps[1], 1.0)) ** 0.5
