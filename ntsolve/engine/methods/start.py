"""Starting points, for data that equilibration has brought to size 1."""

import numpy as np

from ntsolve.arrays import Floats
from ntsolve.engine.cones.linear import NonnegativeCones
from ntsolve.engine.cones.semidefinite import SemidefiniteCones
from ntsolve.engine.iterate import Iterate
from ntsolve.engine.kkt.system import NewtonSystem
from ntsolve.engine.program import Program

# A right-hand side or a cost beyond these stands for "no bound" or "never". The start sets its
# slack or multiplier to match, so that it does not drag the others along.
LOOSE = PROHIBITIVE = 1e3
OVERSHOOT = 1.5  # Mehrotra's shift, in units of the most negative eigenvalue
LEAST_SHIFT = 1.0  # the size of the data; closer to the boundary, the first steps are short
LEAST_MULTIPLE = 10.0  # of the identity, for semidefinite problems
DISTANT = 100.0  # times the size of the data; each further factor of 30 costs two iterations


def central_start(program: Program, kappa: float, loose: float = 1.0) -> Iterate:
    """s∘z = e. Data beyond `loose` are met at once by an inequality's own s or z."""
    s, z = program.cones.unit(), program.cones.unit()
    costs = _bound_multipliers(program)
    for family, rows in program.cones.members:
        if isinstance(family, NonnegativeCones):
            s[rows] = np.maximum(program.b[rows] / loose, 1.0)
            s[rows] /= np.maximum(costs[rows] / PROHIBITIVE, 1.0)
            z[rows] = 1 / s[rows]
    return Iterate(program, np.zeros(len(program.c)), s, z, 1.0, kappa)


def distant_start(program: Program) -> Iterate:
    """A central point that is likely to exceed the solution. From a smaller one, steps jam."""
    x, s, z, _, _ = central_start(program, 0.0).state
    return Iterate(program, x, DISTANT * s, DISTANT * z)


def _bound_multipliers(program: Program) -> Floats:
    """Per row, the z with which a bound at zero would bear its variable's cost alone."""
    A, bounds, multipliers = program.A, program.bounds, np.zeros(len(program.b))
    entries = np.flatnonzero((A.indices >= bounds.start) & (A.indices < bounds.stop))
    columns = np.searchsorted(A.indptr, entries, side="right") - 1
    multipliers[A.indices[entries]] = -program.c[columns] / A.data[entries]
    return multipliers * (program.b == 0)


def least_squares_start(system: NewtonSystem) -> Iterate:
    """Mehrotra's: the least s and z that meet the equations, shifted well into the cone."""
    program, cones = system.program, system.program.cones
    newton = system.at(central_start(program, 0.0, LOOSE))
    no_cost, no_side = np.zeros(len(program.c)), np.zeros(len(program.b))
    if program.P.nnz:
        primal = dual = newton.solve(-program.c, program.b, no_side)
    else:
        primal = newton.solve(no_cost, program.b, no_side)
        dual = newton.solve(-program.c, no_side, no_side)
    s, dz, unit = primal.s, dual.dz, cones.unit()

    s_unit = np.minimum(unit, newton.point.s)
    relative = np.where(s_unit < unit, s / s_unit, s)
    s = s - OVERSHOOT * cones.eigenvalues(relative).min(initial=0.0) * s_unit
    dz = dz - OVERSHOOT * cones.eigenvalues(dz).min(initial=0.0) * unit
    ds = newton.scaling.scale_s(s)
    gap = ds @ dz
    s = s + (max(gap / (2 * unit @ dz), LEAST_SHIFT) if gap > 0 else LEAST_SHIFT) * s_unit
    dz = dz + (max(gap / (2 * unit @ ds), LEAST_SHIFT) if gap > 0 else LEAST_SHIFT) * unit
    return Iterate(program, primal.x, s, newton.scaling.unscale_z(dz))


def dominant_start(program: Program) -> Iterate:
    """Multiples of the identity that are likely to exceed the solution (Toh, Todd, Tütüncü)."""
    x, s, z, _, _ = central_start(program, 0.0).state
    squares = program.A.power(2)
    costs = np.where(program.At @ (z > 1) != 0, 0.0, np.abs(program.c))
    for family, rows in program.cones.members:
        if not family.degree:
            continue
        if isinstance(family, SemidefiniteCones):
            order, count = family.order, family.count
            spread = order
        else:
            order, count = family.degree, 1
            spread = order**0.5
        own = np.zeros(len(s))
        own[rows] = 1.0
        norms = np.sqrt(squares.T @ own)
        touched = norms > 0
        ratio = ((1 + costs) / (1 + norms))[touched].max(initial=0.0)
        z[rows] *= max(LEAST_MULTIPLE, order**0.5, spread * ratio)
        size = np.linalg.norm(program.b[rows] / np.maximum(s[rows], 1.0)) / count**0.5
        eta = max(LEAST_MULTIPLE, order**0.5, 1 + norms.max(initial=0.0), 1 + size)
        s[rows] += (eta - 1) * np.minimum(family.unit(), s[rows])
    return Iterate(program, x, s, z)
