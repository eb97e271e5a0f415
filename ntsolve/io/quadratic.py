"""Quadratic forms: the test of convexity, and the factor that turns one into a cone."""

import numpy as np
import scipy.sparse as sp

from ntsolve.arrays import Floats, Ints, Sparse, largest
from ntsolve.errors import UnsupportedError
from ntsolve.io.messages import remark
from ntsolve.io.packing import selection

# A negative eigenvalue over the largest magnitude. Data printed to six digits reach 1e-6.
NONCONVEX = 1e-5
ROUNDING = 1e-12
LARGEST_DENSE = 400  # up to this order a dense eigenvalue routine takes milliseconds
# k Lanczos steps find an end of the spectrum to about 1/k² of its width, here within NONCONVEX.
LANCZOS_STEPS = 1000


def require_convex(Q: Sparse, subject: str) -> None:
    """Refuse a symmetric matrix that is not positive semidefinite, and warn of a marginal one."""
    ratio = _least_eigenvalue_ratio(_on_support(Q)[0])
    evidence = f"an eigenvalue of the wrong sign, {-ratio:.2g} times the largest in magnitude"
    if ratio < -NONCONVEX:
        raise UnsupportedError(f"{subject} is non-convex: its matrix has {evidence}")
    if ratio < -ROUNDING:
        remark(f"{subject} is taken as convex, though its matrix has {evidence}")


def factor(Q: Sparse) -> Sparse:
    """F with F'F = Q, for a positive semidefinite Q."""
    from scipy.sparse.csgraph import connected_components

    core, support = _on_support(Q)
    label = connected_components(core, directed=False)[1] if len(support) else support
    sizes, diagonal = np.bincount(label), core.diagonal()
    alone = np.flatnonzero((sizes[label] == 1) & (diagonal > 0))
    parts = [selection(support[alone], np.sqrt(diagonal[alone]), Q.shape[0])]
    by_component = np.split(np.argsort(label, kind="stable"), np.cumsum(sizes)[:-1])
    for members in (members for members in by_component if len(members) > 1):
        block = core[members][:, members]
        F = _dense_factor(block) if len(members) <= LARGEST_DENSE else _sparse_factor(block)
        parts.append(F @ selection(support[members], 1.0, Q.shape[0]))
    return sp.vstack(parts, format="csr")


def _on_support(Q: Sparse) -> tuple[Sparse, Ints]:
    """The matrix without its empty rows and columns, and the indices of the others."""
    Q = sp.coo_array(Q)
    support, local = np.unique(np.append(Q.row, Q.col), return_inverse=True)
    return sp.csr_array((Q.data, np.split(local, 2)), shape=(len(support),) * 2), support


def _least_eigenvalue_ratio(Q: Sparse) -> float:
    """The least eigenvalue over the largest magnitude, or 0 if none can be negative."""
    if not Q.data.any():
        return 0.0
    Q = sp.csr_array((Q.data / largest(Q.data), Q.indices, Q.indptr), shape=Q.shape)
    if (2 * Q.diagonal() >= abs(Q).sum(axis=1)).all():  # diagonally dominant
        return 0.0
    spectrum = np.linalg.eigvalsh(Q.toarray()) if Q.shape[0] <= LARGEST_DENSE else _ritz_values(Q)
    return float(spectrum.min()) / largest(spectrum)


def _ritz_values(Q: Sparse) -> Floats:
    """Lanczos estimates of the spectrum. A Cholesky factor could cost as much as the solve."""
    from scipy.linalg import eigvalsh_tridiagonal

    current = np.random.default_rng(0).standard_normal(Q.shape[0])
    current /= np.linalg.norm(current)
    previous, diagonal, off_diagonal = np.zeros_like(current), [], [0.0]
    for _ in range(LANCZOS_STEPS):
        following = Q @ current - off_diagonal[-1] * previous
        diagonal.append(following @ current)
        following -= diagonal[-1] * current
        off_diagonal.append(float(np.linalg.norm(following)))
        if off_diagonal[-1] < ROUNDING:
            break
        previous, current = current, following / off_diagonal[-1]
    return eigvalsh_tridiagonal(diagonal, off_diagonal[1:-1], lapack_driver="sterf")


def _unit_diagonal(Q: Sparse) -> tuple[Sparse, Floats]:
    """Q with a unit diagonal, so that a small variable is not lost in a large one's rounding."""
    diagonal = Q.diagonal()
    scale = np.sqrt(np.where(diagonal > 0, diagonal, largest(Q.data)))
    return Q / scale / scale[:, None], scale


def _dense_factor(Q: Sparse) -> Sparse:
    scaled, scale = _unit_diagonal(Q)
    values, vectors = np.linalg.eigh(scaled.toarray())
    kept = values > ROUNDING
    return sp.csr_array(np.sqrt(values[kept, None]) * vectors[:, kept].T * scale)


def _sparse_factor(Q: Sparse) -> Sparse:
    """Cholesky's factor, after the least shift of the diagonal that keeps its pivots positive."""
    import qdldl

    scaled, scale = _unit_diagonal(Q)
    identity = sp.eye_array(len(scale))
    for shift in np.geomspace(ROUNDING, 10 * NONCONVEX, 5):
        L, pivots, order = qdldl.Solver(sp.csc_matrix(scaled + shift * identity)).factors()
        if (pivots > 0).all():
            roots = sp.diags_array(np.sqrt(pivots))
            return roots @ (identity + L.T) @ selection(order, scale[order], len(scale))
    raise UnsupportedError("a quadratic form is too far from convex to be written as a cone")
