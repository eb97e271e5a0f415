"""Starting points, for data that equilibration has brought to size 1."""

import numpy as np

from ntsolve.arrays import Floats
from ntsolve.engine.cones.linear import NonnegativeCones
from ntsolve.engine.cones.semidefinite import SemidefiniteCones
from ntsolve.engine.iterate import Iterate
from ntsolve.engine.kkt.system import NewtonSystem
from ntsolve.engine.program import Program
from ntsolve.engine.tune import T

LOOSE = T("LOOSE", 1e3)
PROHIBITIVE = T("PROH", 1e3)
LEAST_SHIFT = T("LSHIFT", 1.0)


def central_start(program: Program, kappa: float, loose: float = 1.0) -> Iterate:
    """s∘z = e. Data beyond `loose` are met at once by an inequality's own s or z."""
    s, z = program.cones.unit(), program.cones.unit()
    costs = _bound_multipliers(program)
    for family, rows in program.cones.members:
        if isinstance(family, NonnegativeCones):
            s[rows] = np.maximum(program.b[rows] / loose, 1.0) / np.maximum(costs[rows] / max(loose, PROHIBITIVE), 1.0)
            z[rows] = 1 / s[rows]
    return Iterate(program, np.zeros(len(program.c)), s, z, 1.0, kappa)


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
    if program.P.nnz and T("QPSTART", 1):
        primal = dual = newton.solve(-program.c, program.b, no_side)
    else:
        primal = newton.solve(no_cost, program.b, no_side)
        dual = newton.solve(-program.c - program.quadratic(primal.x), no_side, no_side)
    s, dz, unit = primal.s, dual.dz, cones.unit()

    s_unit = np.minimum(unit, newton.point.s)
    s = s - 1.5 * cones.eigenvalues(np.where(s_unit < unit, s / s_unit, s)).min(initial=0.0) * s_unit
    dz = dz - 1.5 * cones.eigenvalues(dz).min(initial=0.0) * unit
    ds = newton.scaling.scale_s(s)
    gap = ds @ dz
    if cones.degree:
        s = s + max(0.5 * gap / max(unit @ dz, 1e-300), LEAST_SHIFT) * s_unit
        dz = dz + max(0.5 * gap / max(unit @ ds, 1e-300), LEAST_SHIFT) * unit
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
        z[rows] *= max(10, order**0.5, spread * ratio) * T("ZS", 1)
        size = np.linalg.norm(program.b[rows] / np.maximum(s[rows], 1.0)) / count**0.5
        eta = max(10, order**0.5, 1 + norms.max(initial=0.0), 1 + size) * T("SS", 1)
        s[rows] += (eta - 1) * np.minimum(family.unit(), s[rows])
    return Iterate(program, x, s, z)
