"""Equations and inequalities."""

import numpy as np

from ntsolve.arrays import Floats
from ntsolve.engine.cones.base import (
    NotInterior,
    Spectral,
    SymmetricFamily,
    SymmetricScaling,
    step_for,
)


class ZeroCones(SymmetricFamily):
    """s = 0 and z free: an algebra of rank 0, in which every product vanishes."""

    degree = 0

    def __init__(self, count: int) -> None:
        self.size = count

    def unit(self) -> Floats:
        return np.zeros(self.size)

    def product(self, u: Floats, v: Floats) -> Floats:
        return np.zeros(self.size)

    def eigenvalues(self, v: Floats) -> Floats:
        return np.zeros(0)

    def apply(self, function: Spectral, v: Floats) -> Floats:
        return np.zeros(self.size)

    def scaling(self, s: Floats, z: Floats) -> "ZeroScaling":
        return ZeroScaling(self)


class ZeroScaling(SymmetricScaling):
    """W = I and λ = 0. The Newton system keeps ds at zero and leaves dz free."""

    def __init__(self, family: ZeroCones) -> None:
        self.family = family
        self.lam = family.unit()

    @property
    def spectrum(self) -> Floats:
        return np.zeros(0)

    def scale_s(self, v: Floats) -> Floats:
        return v

    unscale_s = unscale_z = scale_s

    def divide(self, v: Floats) -> Floats:
        return self.lam

    def outliers(self, ds: Floats, dz: Floats, low: float, high: float) -> Floats:
        return self.lam

    def max_steps(self, ds: Floats, dz: Floats) -> tuple[float, float]:
        return np.inf, np.inf


class NonnegativeCones(SymmetricFamily):
    """s >= 0, entry by entry."""

    def __init__(self, count: int) -> None:
        self.size = self.degree = count

    def unit(self) -> Floats:
        return np.ones(self.size)

    def product(self, u: Floats, v: Floats) -> Floats:
        return u * v

    def eigenvalues(self, v: Floats) -> Floats:
        return v

    def apply(self, function: Spectral, v: Floats) -> Floats:
        return function(v)

    def scaling(self, s: Floats, z: Floats) -> "NonnegativeScaling":
        return NonnegativeScaling(self, s, z)


class NonnegativeScaling(SymmetricScaling):
    """W = diag √(s/z) and λ = √(sz)."""

    def __init__(self, family: NonnegativeCones, s: Floats, z: Floats) -> None:
        if not (s.min() > 0 and z.min() > 0):
            raise NotInterior("an inequality's slack or multiplier is not positive")
        self.family = family
        self.lam = np.sqrt(s * z)
        self.w = s / self.lam

    @property
    def spectrum(self) -> Floats:
        return self.lam

    def scale_s(self, v: Floats) -> Floats:
        return v / self.w

    unscale_z = scale_s

    def unscale_s(self, v: Floats) -> Floats:
        return v * self.w

    def divide(self, v: Floats) -> Floats:
        return v / self.lam

    def max_steps(self, ds: Floats, dz: Floats) -> tuple[float, float]:
        return step_for(-(ds / self.lam).min()), step_for(-(dz / self.lam).min())
