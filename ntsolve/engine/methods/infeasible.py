"""Mehrotra's predictor-corrector method, from a start that need not be feasible."""

from collections.abc import Iterator

import numpy as np

from ntsolve.arrays import largest
from ntsolve.engine.cones.semidefinite import SemidefiniteCones
from ntsolve.engine.iterate import Direction, Iterate, Step
from ntsolve.engine.kkt.system import Newton, NewtonSystem
from ntsolve.engine.methods import start
from ntsolve.engine.methods.correctors import BOX, Steps, corrected, corrector_count
from ntsolve.engine.tune import T

# The perturbation keeps its effect on the objective, and its own size, this far below the gap.
OBJECTIVE_LEAD, RESIDUAL_LEAD = 0.1, 1e-3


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


def _perturbation(point: Iterate, sigma: float) -> float:
    """The share of the dual residual to leave in place: a change of c that fades with the gap.

    Where the dual has no interior, x grows like μ over that residual, and rounding grows with x.
    """
    residual, c = point.dual_residual, point.program.c
    relative = np.linalg.norm(residual) / (1 + largest(c)) * (1 + abs(c @ point.x))
    needed = max(abs(residual @ point.x) / OBJECTIVE_LEAD, relative / RESIDUAL_LEAD)
    return float(min(sigma * point.gap / needed, 1.0)) if needed else 0.0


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
    spared = _perturbation(point, sigma) if psd else 0.0
    direction = newton.direction(1.0, scaling.centring(target) - curvature, spared)

    def correction(direction: Direction, trial: Steps) -> Direction:
        ds, dz = trial[0] * direction.ds, trial[1] * direction.dz
        return newton.direction(0.0, scaling.outliers(ds, dz, BOX[0] * target, BOX[1] * target))

    direction, steps = corrected(direction, correctors, correction, longest)
    low, high = (T("PLO", 0.85), T("PHI", 0.99)) if psd else (T("FLO", 0.9), T("FHI", 0.9995))
    fraction = low + (high - low) * min(*steps, 1.0)
    primal, dual = (min(fraction * step, 1.0) for step in steps)
    return Step(newton.moved(direction, primal, dual), sigma, primal, dual)
