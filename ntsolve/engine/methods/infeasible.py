"""Mehrotra's predictor-corrector method, from a start that need not be feasible."""

from collections.abc import Iterator

from ntsolve.engine.cones.semidefinite import SemidefiniteCones
from ntsolve.engine.iterate import Direction, Iterate, Step
from ntsolve.engine.kkt.system import Newton, NewtonSystem
from ntsolve.engine.methods import start
from ntsolve.engine.methods.correctors import BOX, Steps, corrected, corrector_count
from ntsolve.engine.tune import T


def infeasible(system: NewtonSystem) -> Iterator[Step]:
    step = Step(_start(system))
    correctors = corrector_count(system)
    while True:
        yield step
        step = _step(system.at(step.iterate), correctors)


def _start(system: NewtonSystem) -> Iterate:
    cones = system.program.cones
    if not cones.symmetric:
        return start.central_start(system.program, kappa=0.0)
    if cones.has(SemidefiniteCones):
        return start.dominant_start(system.program)
    return start.least_squares_start(system)


def _step(newton: Newton, correctors: int) -> Step:
    scaling, lam, point = newton.scaling, newton.scaling.lam, newton.point
    cones = newton.program.cones

    def longest(direction: Direction) -> Steps:
        steps = scaling.max_steps(direction.ds, direction.dz)
        return (min(steps),) * 2 if newton.program.P.nnz else steps

    # Predict: λ∘(ds + dz) = -λ∘λ.
    affine = newton.predictor()
    primal, dual = (min(step, 1.0) for step in longest(affine))
    gap = (lam + primal * affine.ds) @ (lam + dual * affine.dz)
    psd = cones.has(SemidefiniteCones)
    exponent = max(T("EMIN", 2), 3 * min(primal, dual) ** 2) if psd else T("EXP", 3)
    sigma = min(max(gap / point.gap, 0.0), 1.0) ** exponent if point.gap else 0.0
    target = sigma * point.mu

    # Correct: λ∘(ds + dz) = σμe - λ∘λ - ds_a∘dz_a.
    curvature = scaling.curvature(affine.ds, affine.dz)
    if min(primal, dual) < T("DAMP", 0.0):
        curvature *= primal * dual
    curvature *= (primal * dual) ** T("CP", 0)
    direction = newton.direction(1.0, scaling.centring(target) - curvature)

    for _ in range(int(T("REP", 0))):
        steps = longest(direction)
        if min(steps) > T("REPLONG", 0.9): break
        a, b = min(1, T("RM", 1.5) * steps[0]), min(1, T("RM", 1.5) * steps[1])
        again = newton.direction(1.0, scaling.centring(target) - T("RW", 1) * (a * b) ** T("RP", 0.5) * scaling.curvature(direction.ds, direction.dz))
        longer = longest(again)
        if min(longer[0], 1) * min(longer[1], 1) > min(steps[0], 1) * min(steps[1], 1):
            direction = again
        else: break

    def correction(direction: Direction, trial: Steps) -> Direction:
        ds, dz = trial[0] * direction.ds, trial[1] * direction.dz
        return newton.direction(0.0, scaling.outliers(ds, dz, BOX[0] * target, BOX[1] * target))

    direction, steps = corrected(direction, correctors, correction, longest)
    low, high = (T("PLO", 0.85), T("PHI", 0.99)) if psd else (T("FLO", 0.9), T("FHI", 0.9995))
    fraction = low + (high - low) * min(*steps, 1.0)
    primal, dual = (min(fraction * step, 1.0) for step in steps)
    return Step(newton.moved(direction, primal, dual), sigma, primal, dual)
