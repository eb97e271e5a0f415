"""The user's problem made ready for the methods, with the way back."""

from typing import NamedTuple

import numpy as np

from ntsolve import memory, quality
from ntsolve.arrays import largest
from ntsolve.engine.iterate import Iterate
from ntsolve.engine.presolve import reduce
from ntsolve.engine.presolve.equilibrate import equilibrate
from ntsolve.engine.program import Arrangement, vector_bytes
from ntsolve.problem import Point, Problem
from ntsolve.result import Status


class Estimate(NamedTuple):
    """An iterate's errors in the user's terms, cheaply, without taking it back there."""

    objective: float
    dual_objective: float
    gap: float
    primal_residual: float
    dual_residual: float
    scaled: float  # the largest of the three for the equilibrated problem
    hidden: float  # how far the residuals may have moved the objectives, relatively

    @property
    def worst(self) -> float:
        return max(self.gap, self.primal_residual, self.dual_residual)


class Prepared:
    def __init__(self, problem: Problem, presolve: bool, memory_limit: int | None = None) -> None:
        self.problem = problem
        self.reduced, self._restore_reduced = reduce(problem, presolve)
        memory.require(vector_bytes(self.reduced), "an iterate with its directions", memory_limit)
        scaled, self.units = equilibrate(self.reduced)
        self._arrangement = Arrangement(scaled)
        self.program = self._arrangement.program
        self._row_units = self._arrangement.spread(self.units.primal / self.units.rows)
        self._column_units = self.units.dual / self.units.columns
        self._cost_size = 1 + quality.largest_cost(problem)
        self._side_size = 1 + largest(problem.b)

    def restore(self, point: Point, ray: bool) -> Point:
        """The point, or ray, of the user's problem."""
        weight = float(not ray)
        for undo in self._arrangement.restore, self.units.restore, self._restore_reduced:
            point = undo(point, weight)
        return point

    def user_status(self, status: Status) -> Status:
        """What the program's infeasibility means for the user's problem."""
        primal = (status == Status.PRIMAL_INFEASIBLE) != self.reduced.dualised
        return Status.PRIMAL_INFEASIBLE if primal else Status.DUAL_INFEASIBLE

    def estimate(self, point: Iterate) -> Estimate:
        program, tau, norm = self.program, point.tau, np.linalg.norm
        quadratic = point.x @ point.Px / (2 * tau**2)
        value, dual_value = (
            program.c @ point.x / tau + quadratic,
            -program.b @ point.z / tau - quadratic,
        )
        gap = max(abs(value - dual_value), (point.gap - tau * point.kappa) / tau**2)
        r_x, r_z = point.dual_residual, point.primal_residual
        scaled_size = 1 + abs(value) + abs(dual_value)
        scaled = max(
            gap / scaled_size,
            largest(r_x) / (tau + largest(point.Px) + tau * largest(program.c)),
            largest(r_z) / (tau + largest(point.x)),
        )
        hidden = max(abs(r_x @ point.x), abs(r_z @ point.z)) / tau**2

        unit, constant = self.units.primal * self.units.dual, self.reduced.constant
        objectives = [unit * value + constant, unit * dual_value + constant]
        residuals = [norm(r_z * self._row_units) / tau, norm(r_x * self._column_units) / tau]
        if self.reduced.dualised:
            objectives, residuals = [-objectives[1], -objectives[0]], residuals[::-1]
        size = 1 + min(
            sum(abs(objective - shift) for objective in objectives)
            for shift in (0.0, self.problem.constant)
        )
        sign = -1.0 if self.problem.maximize else 1.0
        figures = (
            sign * objectives[0] + 0.0,
            sign * objectives[1] + 0.0,
            unit * gap / size,
            residuals[0] / self._side_size,
            residuals[1] / self._cost_size,
            scaled,
            unit * hidden / size,
        )
        return Estimate(*map(float, figures))
