"""Schur entries from the products G A G, for slots with many entries.

Write A = C + C', where C has few rows I. Then G A G = T + T' with T = G[:, I] (C[I] G), which
costs 2n² flops per row, not n³, and ⟨A_j, G A G⟩ = 2 ⟨C_j, T + T'⟩.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.linalg import blas

from ntsolve.arrays import Floats, Ints, Mask, Sparse

CHUNK_ENTRIES = 2**17  # the products formed at a time fill about one megabyte of cache
LEAST_CHUNK = 8  # SciPy's sparse product is slow on fewer vectors
MOST_ENTRIES = 2**23  # but never more than this many are held for that reason
DENSE = 0.12  # above this density a dense product beats a sparse one
THREADED_FLOPS = 1e7  # a product this large is worth a call of its own to SciPy's BLAS
# Nanoseconds for a multiply-add in a dense and in a sparse product, and to move one entry.
DENSE_NS, SPARSE_NS, MOVE_NS = 0.05, 0.3, 1.0


class Entries(NamedTuple):
    """The entries of all C."""

    slot: Ints
    block: Ints
    i: Ints
    j: Ints
    value: Floats
    halved: Mask  # half of it stands at (j, i)


def product_costs(entries: Entries, ranks: Ints, order: int, count: int) -> Floats:
    """Estimated nanoseconds for each slot."""
    lengths = np.bincount(entries.slot)
    later = np.cumsum(lengths[::-1])[::-1]
    dense = count * order**2 * (MOVE_NS + DENSE_NS * ranks)
    left = np.minimum(SPARSE_NS * lengths * order, DENSE_NS * count * ranks * order**2)
    return dense + left + SPARSE_NS * later


class Chunk(NamedTuple):
    slots: slice
    rows: Ints  # (block, slot, rank): I, as rows of all G stacked
    C: Sparse | Floats  # C[I] for each of those, with the columns of all G stacked
    later: Sparse | Floats  # 2C of this and all later slots, by (slot, block) and position


class Products:
    """The first `heavy` slots, against all slots."""

    def __init__(self, entries: Entries, ranks: Ints, heavy: int, order: int, count: int) -> None:
        self.chunks: list[Chunk] = []
        if not heavy:
            return
        slot, block, i, j, value, _ = entries
        low, high = np.minimum(i, j), np.maximum(i, j)
        self.positions, position = np.unique(low * order + high, return_inverse=True)
        self.mirrors = self.positions % order * order + self.positions // order
        where = slot * count + block, block * len(self.positions) + position
        shape = len(ranks) * count, count * len(self.positions)
        every = sp.csr_array((2 * value, where), shape=shape)
        if count == 1 and every.nnz > DENSE * shape[0] * shape[1]:
            every = every.toarray()

        by_slot = np.argsort(slot, kind="stable")
        starts = np.searchsorted(slot[by_slot], np.arange(len(ranks) + 1))
        size = count * order**2
        width = max(CHUNK_ENTRIES // size, min(LEAST_CHUNK, MOST_ENTRIES // size), 1)
        first = 0
        while first < heavy:
            # Rows are padded to the first slot's rank, so to less than twice their number.
            similar = np.count_nonzero(2 * ranks[first:heavy] > ranks[first])
            slots = slice(first, first + min(width, int(similar)))
            own = Entries(*(f[by_slot[starts[first] : starts[slots.stop]]] for f in entries))
            rows, C = _row_form(own, slots, int(ranks[first]), order, count)
            self.chunks.append(Chunk(slots, rows, C, _rows_from(every, first * count)))
            first = slots.stop

    def fill(self, G: Floats, out: Floats) -> None:
        count, order, _ = G.shape
        stacked = G.reshape(-1, order)
        for slots, rows, C, later in self.chunks:
            width = slots.stop - slots.start
            right = _product(C, stacked).reshape(*rows.shape, order)
            T = _products(stacked[rows], right).reshape(count, width, -1).mT
            symmetric = np.ascontiguousarray(T[:, self.positions] + T[:, self.mirrors])
            inner = _product(later, symmetric.reshape(-1, width))
            out[slots.start :, :, slots] = inner.reshape(-1, count, width)


def _row_form(
    entries: Entries, slots: slice, rank: int, order: int, count: int
) -> tuple[Ints, Mask, Sparse | Floats]:
    slot, block, i, j, value, halved = entries
    value = np.where(halved, value / 2, value)
    pairs = (slot, slot), (block, block), (i, j), (j, i), (value, value)
    slot, block, i, j, value = (np.append(own, mirror[halved]) for own, mirror in pairs)
    width = slots.stop - slots.start
    used, row = np.unique((block * width + slot - slots.start) * order + i, return_inverse=True)
    matrix, index = np.divmod(used, order)
    place = matrix * rank + np.arange(len(used)) - np.searchsorted(matrix, matrix)
    rows = np.zeros(count * width * rank, dtype=np.int64)
    rows[place] = matrix // width * order + index
    C = sp.csr_array((value, (place[row], block * order + j)), shape=(len(rows), count * order))
    dense = C.nnz > DENSE * C.shape[0] * C.shape[1]
    return rows.reshape(count, width, rank), C.toarray() if dense else C


def _rows_from(matrix: Sparse | Floats, first: int) -> Sparse | Floats:
    """matrix[first:], sharing its entries."""
    if not sp.issparse(matrix):
        return matrix[first:]
    rest = sp.csr_array((matrix.shape[0] - first, matrix.shape[1]))
    start = matrix.indptr[first]
    rest.data, rest.indices = matrix.data[start:], matrix.indices[start:]
    rest.indptr = matrix.indptr[first:] - start
    return rest


def _product(left: Sparse | Floats, right: Floats) -> Floats:
    return left @ right if sp.issparse(left) else blas.dgemm(1.0, right.T, left.T).T


def _products(left: Floats, right: Floats) -> Floats:
    """left' right for each (block, slot), or its transpose."""
    rank, order = left.shape[2:]
    if rank == 1:
        return left.mT * right
    if 2 * rank * order**2 < THREADED_FLOPS:
        return left.mT @ right
    pairs = zip(left.reshape(-1, rank, order), right.reshape(-1, rank, order), strict=True)
    return np.array([blas.dgemm(1.0, a.T, b.T, trans_b=1).T for a, b in pairs])
