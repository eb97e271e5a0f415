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
LEAST_SHIFT = T("LSHIFT", 1.0)


def central_start(program: Program, kappa: float, loose: float = 1.0) -> Iterate:
    """s∘z = e, where an inequality that x = 0 meets by more than `loose` keeps its room."""
    s, z = program.cones.unit(), program.cones.unit().copy()
    for family, rows in program.cones.members:
        if isinstance(family, NonnegativeCones):
            s[rows] = np.maximum(program.b[rows] / loose, 1.0)
            z[rows] = 1 / s[rows]
    return Iterate(program, np.zeros(len(program.c)), s, z, 1.0, kappa)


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

    def inside(v: Floats) -> Floats:
        return v + max(-1.5 * cones.eigenvalues(v).min(initial=0.0), 0.0) * unit

    s, dz = inside(s), inside(dz)
    ds = newton.scaling.scale_s(s)
    gap = ds @ dz
    if cones.degree:
        s = s + max(0.5 * gap / max(unit @ dz, 1e-300), LEAST_SHIFT) * unit
        dz = dz + max(0.5 * gap / max(unit @ ds, 1e-300), LEAST_SHIFT) * unit
    return Iterate(program, primal.x, s, newton.scaling.unscale_z(dz))


def dominant_start(program: Program) -> Iterate:
    """Multiples of the identity that are likely to exceed the solution (Toh, Todd, Tütüncü)."""
    x, s, z, _, _ = central_start(program, 0.0).state
    squares = program.A.power(2)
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
        ratio = ((1 + np.abs(program.c)) / (1 + norms))[touched].max(initial=0.0)
        z[rows] *= max(10, order**0.5, spread * ratio) * T("ZS", 1)
        size = np.linalg.norm(program.b[rows] / np.maximum(s[rows], 1.0)) / count**0.5
        eta = max(10, order**0.5, 1 + norms.max(initial=0.0), 1 + size) * T("SS", 1)
        s[rows] = s[rows] + (eta - 1) * family.unit()
    return Iterate(program, x, s, z)
