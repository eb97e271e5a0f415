"""The one judge: the errors of a solution and of a certificate, on the problem as given.

docs/accuracy.md states every formula.
"""

import math
from typing import NamedTuple

import numpy as np

from ntsolve import cones
from ntsolve.arrays import SQRT2, Floats, Mask, largest, triangle_index
from ntsolve.membership import moved_inside, shortfalls
from ntsolve.problem import Point, Problem, cone_groups, origin_of
from ntsolve.result import Status

NEAR_FACTOR = 1000  # `near_optimal` allows this many times the tolerance
# A ray's objective must stand clear of the rounding in its own sum, or its sign means nothing.
RAY_ROUNDING = 1e-13
SCALE_FREE_MARGIN = 1e4  # at the default tolerance, this asks for 12 digits of cancellation


class Assessment(NamedTuple):
    """The six DIMACS errors, and the objectives in the problem's own sense."""

    errors: tuple[float, ...]
    worst: float  # the largest error, with no slack from idle bounds or the objective's constant
    objective: float
    dual_objective: float


def assess(problem: Problem, point: Point) -> Assessment:
    """Measure a primal-dual point. It is optimal to a tolerance if `worst` is within it."""
    if not all(np.isfinite(part).all() for part in point):
        return Assessment((math.inf,) * 6, math.inf, math.nan, math.nan)
    with np.errstate(all="ignore"):
        return _assess(problem, point)


def _assess(problem: Problem, point: Point) -> Assessment:
    x, s, z = point
    Ax, Px = problem.A @ x, problem.P @ x
    primal_value = float(x @ Px / 2 + problem.c @ x)
    dual_value = float(-x @ Px / 2 - problem.b @ z)
    objective, dual_objective = primal_value + problem.constant, dual_value + problem.constant

    primal = np.array([np.linalg.norm(problem.b - Ax - s), largest(shortfalls(problem, s))])
    dual_residual = np.linalg.norm(Px + problem.A.T @ z + problem.c)
    dual = np.array([dual_residual, largest(shortfalls(problem, z, dual=True))])
    gaps = np.array([primal_value - dual_value, s @ z])

    sides = _right_hand_sides(problem)
    B, C = 1 + largest(sides), 1 + largest_cost(problem)
    G = 1 + abs(objective) + abs(dual_objective)
    origin = origin_of(problem)
    if origin is not None and origin.dual_form:
        errors = (dual[0] / C, dual[1] / C, primal[0] / B, primal[1] / B, *gaps / G)
    else:
        errors = (primal[0] / B, primal[1] / B, dual[0] / C, dual[1] / C, *gaps / G)

    # A bound counts towards B only as far as its row reaches it.
    reached = np.where(_inequalities(problem), np.minimum(sides, np.abs(Ax)), sides)
    strict_G = min(G, 1 + abs(primal_value) + abs(dual_value))
    worst = largest(np.concatenate([primal / (1 + largest(reached)), dual / C, gaps / strict_G]))
    sign = -1.0 if problem.maximize else 1.0
    return Assessment(
        tuple(float(error) for error in errors),
        math.inf if math.isnan(worst) else worst,
        sign * objective + 0.0,
        sign * dual_objective + 0.0,
    )


def certificate_error(problem: Problem, point: Point, status: Status) -> float:
    """The relative defect of a certificate: infinite if it does not even point the right way."""
    if not all(np.isfinite(part).all() for part in point):
        return math.inf
    A, P = problem.A, problem.P
    with np.errstate(all="ignore"):
        if status == Status.PRIMAL_INFEASIBLE:
            z = moved_inside(problem, point.z, dual=True)
            return _ray_error(problem, problem.b, z, A.T @ z, abs(A).T @ np.abs(z))
        x, Ax = point.x, A @ point.x
        defect = np.concatenate([Ax + moved_inside(problem, point.s), P @ x])
        terms = np.concatenate([abs(A) @ np.abs(x), abs(P) @ np.abs(x)])
        return _ray_error(problem, problem.c, x, defect, terms)


def _ray_error(problem: Problem, cost: Floats, ray: Floats, defect: Floats, terms: Floats) -> float:
    """The defect per unit of descent, and relative to the data.

    The first ratio alone would fall with the scale of the cost, and pass the dual optimum of
    a feasible problem whose b is large. So the defect must also be small beside the terms that
    cancel in it, or beside what data of this scale would give. If the cost is tiny, rounding
    alone fails the first ratio; a ray then passes by being far better in scale-free terms.
    """
    descent = -float(cost @ ray)
    if not descent > RAY_ROUNDING * float(np.abs(cost) @ np.abs(ray)):
        return math.inf
    size = float(np.linalg.norm(defect))
    if size == 0:
        return 0.0
    natural = max(float(np.linalg.norm(terms)), descent * largest(problem.A.data) / largest(cost))
    error = size / min(descent, natural) if natural else math.inf
    if cancelling := float(np.linalg.norm(terms)):
        scale_free = size / cancelling * float(np.abs(cost) @ np.abs(ray)) / descent
        error = min(error, SCALE_FREE_MARGIN * scale_free)
    return math.inf if math.isnan(error) else error


def largest_cost(problem: Problem) -> float:
    """The largest magnitude in c, as the file has it."""
    origin = origin_of(problem)
    return largest(problem.c) if origin is None else origin.largest_cost


def _right_hand_sides(problem: Problem) -> Floats:
    """|b|, with matrix entries rid of their √2."""
    sides = np.abs(problem.b)
    for group in cone_groups(problem):
        if isinstance(group.cone, cones.Semidefinite):
            index = np.arange(group.cone.order)
            sides[group.rows] /= SQRT2
            diagonal = group.rows[:, triangle_index(group.cone.order, index, index)]
            sides[diagonal] = np.abs(problem.b[diagonal])
    return sides


def _inequalities(problem: Problem) -> Mask:
    mask = np.zeros(len(problem.b), dtype=bool)
    for group in cone_groups(problem):
        if isinstance(group.cone, cones.Nonnegative):
            mask[group.rows] = True
    return mask
