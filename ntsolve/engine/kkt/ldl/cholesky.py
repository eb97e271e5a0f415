"""Dense quasi-definite blocks as C Σ C', with C lower triangular and Σ a diagonal of signs.

Each pivot comes with its *mass*: the sum of the magnitudes that were added up to form it.
"""

import numpy as np
from scipy.linalg import blas, lapack

from ntsolve.arrays import Floats

# A pivot below this share of its mass has cancelled altogether. It gets its proper sign and a
# size just above the rounding error. A larger pivot stays even if its sign is wrong: it is
# the true pivot of a nearby matrix, and changing it was measured to cost steps of refinement.
NOISE = 1e-17
REPLACEMENT = 1e-15


def repaired(pivots: Floats, signs: Floats, mass: Floats) -> Floats:
    """The pivots, with those replaced that are lost to cancellation."""
    sound = np.abs(pivots) > NOISE * mass
    if sound.all():
        return pivots
    pivots = np.where(sound, pivots, REPLACEMENT * signs * mass)
    if not (np.isfinite(pivots).all() and pivots.all()):
        raise np.linalg.LinAlgError("a pivot is zero or not finite")
    return pivots


def subtract_gram(target: Floats, columns: Floats, signs: Floats) -> None:
    """target -= W Σ W' in the lower triangle, in place; both are in Fortran order."""
    positive = signs > 0
    count = np.count_nonzero(positive)
    if 0 < count < len(signs):
        parts = [(1.0, columns[:, positive]), (-1.0, columns[:, ~positive])]
    else:
        parts = [(signs[0], columns)]
    for sign, part in parts:
        blas.dsyrk(-sign, part, beta=1.0, c=target, lower=True, overwrite_c=True)


def cholesky(block: Floats, signs: Floats, mass: Floats) -> Floats:
    """C, from a block in Fortran order that is zero above the diagonal, positive pivots first.

    `signs` gives the expected signs, and is left with those that were found.
    """
    order = len(signs)
    if signs[0] != signs[-1]:
        return _by_halves(block, signs, mass, int(np.count_nonzero(signs > 0)))
    factor, info = lapack.dpotrf(block * signs[0], lower=True, clean=False, overwrite_a=True)
    if info == 0 and (factor.diagonal() ** 2 > NOISE * mass).all():
        return factor
    if order == 1:
        pivot = repaired(block, signs, mass)
        signs[0] = np.sign(pivot[0, 0])
        return np.sqrt(np.abs(pivot))
    return _by_halves(block, signs, mass, order // 2)


def _by_halves(block: Floats, signs: Floats, mass: Floats, split: int) -> Floats:
    """[A ·; B D] has the factor [C 0; WΣ E], where W = B C^-T and D - WΣW' = E Σ E'."""
    head, rest = slice(split), slice(split, None)
    factor = np.zeros(block.shape, order="F")
    factor[head, head] = first = cholesky(block[head, head], signs[head], mass[head])
    below = blas.dtrsm(1.0, first, block[rest, head], side=1, lower=True, trans_a=True)
    np.multiply(below, signs[head], out=factor[rest, head])
    complement = block[rest, rest].copy(order="F")
    subtract_gram(complement, below, signs[head])
    mass = mass[rest] + np.vecdot(below, below)
    factor[rest, rest] = cholesky(complement, signs[rest], mass)
    return factor
