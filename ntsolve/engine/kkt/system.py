"""The Newton system of every method, at one iterate with the scaling W:

    P Δx + A'Δz = r_x,    A Δx + Δs = r_z,    ds + dz = target,

where ds = W^-T Δs and dz = W Δz. On equations Δs = 0 takes the place of the last line.
"""

from functools import cached_property

import numpy as np

from ntsolve.arrays import Floats
from ntsolve.engine.cones.base import NotInterior
from ntsolve.engine.cones.product import ProductScaling
from ntsolve.engine.iterate import Direction, Iterate
from ntsolve.engine.kkt.assembly import Assembly
from ntsolve.engine.kkt.factorisers import Shift, SparseFactoriser, factoriser_for
from ntsolve.engine.kkt.parts import KeptEquations, KeptInequalities
from ntsolve.engine.kkt.refinement import refine
from ntsolve.engine.program import Program
from ntsolve.settings import Settings
from ntsolve.engine.tune import T

RETREATS = (0.95, 0.8, 0.5, 0.5, 0.2)  # each shortens what is left of a step that went too far
ACCURACY = T("ACC", 1e-3)  # a direction's error, beside the residual that it is to remove
TOLERABLE = T("TOLERABLE", 0.3)
MAX_FACTORISATIONS = 6
LEVELS = [
    Shift(1e-16, 0),
    Shift(1e-14, 0),
    Shift(1e-12, 0),
    Shift(1e-10, 0),
    Shift(1e-9, 1e-15),
    Shift(1e-8, 1e-14),
    Shift(1e-7, 1e-13),
    Shift(1e-6, 1e-11),
    Shift(1e-4, 1e-8),
]
DEBUG = T("DEBUG", 0)


class NewtonSystem:
    """What lasts from one iteration to the next: the pattern and the regularisation."""

    def __init__(self, program: Program, settings: Settings) -> None:
        self.program, self.settings = program, settings
        self.assembly = Assembly(program)
        self.factoriser = factoriser_for(self.assembly, settings.kkt, settings.memory_limit)
        self.level = int(T("LEVEL", 3))
        self.solves = self.factors = 0
        folded = np.ones(len(program.b), dtype=bool)
        for number in self.assembly.kept:
            folded[program.cones.slices[number]] = False
        self.folded_At = program.At
        if not folded.all():
            self.folded_At = program.At.copy()
            self.folded_At.data *= folded[program.At.indices]
            self.folded_At.eliminate_zeros()

    def reset(self) -> None:
        self.level = int(T("LEVEL", 3))

    def at(self, point: Iterate) -> "Newton":
        """Scale and factor. The result's `point` is shortened if this one lay outside."""
        for fraction in RETREATS if point.before else ():
            try:
                return Newton(self, point, self.program.cones.scaling(point.s, point.z))
            except NotInterior:
                point = point.shortened(fraction)
        return Newton(self, point, self.program.cones.scaling(point.s, point.z))


class Newton:
    """The system at one point. It is valid until the next one is made."""

    def __init__(self, system: NewtonSystem, point: Iterate, scaling: ProductScaling) -> None:
        self.system, self.point, self.scaling = system, point, scaling
        self.program, assembly = system.program, system.assembly
        self._kept, self._folded = [], []
        for number, (part, rows) in enumerate(scaling.members):
            if number in assembly.kept:
                self._kept.append((part, rows, assembly.kept[number], assembly.parts[number]))
            else:
                self._folded.append((part, rows))
        self._weigh_errors()
        self._tried: dict[int, float] = {}
        self._factor()

    @cached_property
    def scaled_residual(self) -> Floats:
        """W^-T r_z for the point's own residual."""
        return self.scaling.scale_data(self.point.primal_residual)

    def direction(self, share: float, target: Floats) -> Direction:
        """The direction that removes this share of the point's residuals."""
        point = self.point
        if share == 0:
            nothing = np.zeros(len(target))
            return self.solve(np.zeros(len(point.x)), nothing, target, nothing)
        sides = point.dual_residual, point.primal_residual, self.scaled_residual
        r_x, r_z, scaled = sides if share == 1 else (share * side for side in sides)
        return self.solve(r_x, r_z, target, scaled)

    def moved(self, direction: Direction, alpha: float, dual_alpha: float) -> Iterate:
        x, s, z, tau, kappa = self.point.state
        return Iterate(
            self.program,
            x + alpha * direction.x,
            s + alpha * direction.s,
            z + dual_alpha * self.scaling.unscale_z(direction.dz),
            tau + alpha * direction.tau,
            kappa + dual_alpha * direction.kappa,
            before=self.point.state,
        )

    def solve(
        self, r_x: Floats, r_z: Floats, target: Floats, scaled_r_z: Floats | None = None
    ) -> Direction:
        t = (self.scaling.scale_s(r_z) if scaled_r_z is None else scaled_r_z) - target
        solution, errors = self._accurate(r_x, t)
        x, dz = solution[: len(r_x)], solution[len(r_x) :]
        s, ds = r_z - self.program.A @ x, target - dz
        # The error of a kept row goes to the equation in which it does the least harm.
        for part, rows, nodes, kind in self._kept:
            if isinstance(kind, KeptEquations):
                s[rows] = ds[rows] = 0.0
            elif isinstance(kind, KeptInequalities):
                tight = self._tight
                s[rows] = np.where(tight, part.unscale_s(ds[rows]), s[rows])
                ds[rows] = part.scale_s(s[rows])
            else:
                ds[rows] = part.scale_s(s[rows])
        return Direction(x, s, ds, dz)

    def _weigh_errors(self) -> None:
        """Give each equation of the system the weight at which an error of 1 undoes a step."""
        point, norm = self.point, np.linalg.norm
        gap = point.gap
        dual = max(norm(point.dual_residual), gap / (point.tau + norm(point.x)), 1e-15 * point.tau)
        primal = max(
            norm(point.primal_residual), gap / (point.tau + norm(point.z)), 1e-15 * point.tau
        )
        self._weights = np.ones(self.system.assembly.order)
        self._weights[: len(point.x)] = 1 / dual
        for part, rows, nodes, kind in self._kept:
            if isinstance(kind, KeptEquations):
                self._weights[nodes] = 1 / primal
            elif isinstance(kind, KeptInequalities):
                self._tight = point.s[rows] < primal
                self._weights[nodes] = np.minimum(part.w / primal, 1 / part.lam)
            else:
                self._weights[nodes] = point.mu**-0.5

    def _factor(self) -> None:
        system = self.system
        while True:
            try:
                system.factors += 1
                self._solve = system.factoriser.factor(self.scaling, LEVELS[system.level])
                return
            except np.linalg.LinAlgError:
                self._tried[system.level] = np.inf
                if system.level + 1 == len(LEVELS):
                    raise
                system.level += 1

    def _accurate(self, r_x: Floats, t: Floats) -> tuple[Floats, Floats]:
        system = self.system
        best = None
        while True:
            solution, errors, first, size, steps = self._refined(r_x, t)
            if not size < np.inf:
                size = np.inf
            if DEBUG:
                print(f"      level {system.level} first {first:.1e} size {size:.1e} steps {steps}")
            if best is None or size < best[0]:
                best = size, solution, errors, system.level
            if size <= TOLERABLE or None in self._tried:
                break
            self._tried[system.level] = size
            options = [
                k
                for k in (best[3] + 1, best[3] - 1, best[3] + 2, best[3] - 2)
                if k not in self._tried and 0 <= k < len(LEVELS)
            ]
            if not options or len(self._tried) >= MAX_FACTORISATIONS:
                self._tried[None] = 0
                if system.level != best[3]:
                    system.level = best[3]
                    self._factor()
                break
            system.level = options[0]
            self._factor()
        if best[0] == np.inf:
            raise np.linalg.LinAlgError("the Newton system has no finite solution")
        return best[1], best[2]

    def _refined(self, r_x: Floats, t: Floats):
        n = len(r_x)
        rhs = np.zeros(len(self._weights))
        rhs[:n] = r_x
        for _, rows, nodes, _ in self._kept:
            rhs[nodes] = t[rows]
        solution, image = self._through_factor(rhs, t)
        errors = (rhs - image) * self._weights
        first = np.linalg.norm(errors)

        def correct(residual: Floats) -> tuple[Floats, Floats]:
            correction, image = self._through_factor(residual / self._weights, None)
            return correction, image * self._weights

        size, steps = refine(solution, errors, correct, ACCURACY)
        return solution, errors, first, size, steps

    def _through_factor(self, rhs: Floats, t: Floats | None) -> tuple[Floats, Floats]:
        """The factor's (Δx, dz), and its image under the true matrix.

        `rhs` is by nodes. `t` gives the right-hand side of the folded rows, if they have one.
        """
        program, n = self.program, len(self.point.x)
        self.system.solves += 1
        reduced = rhs.copy()
        if t is not None and self._folded:
            pulled = np.zeros(len(t))
            for part, rows in self._folded:
                pulled[rows] = part.unscale_z_for_data(t[rows])
            reduced[:n] += self.system.folded_At @ pulled
        for part, _, nodes, kind in self._kept:
            if not kind.scaled:
                reduced[nodes] = part.unscale_s(rhs[nodes])
        unknowns = self._solve(reduced)

        solution, image = np.empty(n + len(program.b)), np.zeros(len(rhs))
        x, dz = solution[:n], solution[n:]
        x[:] = unknowns[:n]
        Ax = program.A @ x
        for part, rows in self._folded:
            dz[rows] = part.scale_data(Ax[rows])
            if t is not None:
                dz[rows] -= t[rows]
        for part, rows, nodes, kind in self._kept:
            dz[rows] = unknowns[nodes] if kind.scaled else part.unscale_s(unknowns[nodes])
            image[nodes] = part.scale_s(Ax[rows])
            if not isinstance(kind, KeptEquations):
                image[nodes] -= dz[rows]
        image[:n] = program.quadratic(x) + program.At @ self.scaling.unscale_z_for_data(dz)
        return solution, image
