"""The matrix to factor: a fixed pattern, and its values for each scaling."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy.sparse as sp

from ntsolve.arrays import Floats, Sparse
from ntsolve.engine.cones.linear import NonnegativeCones, ZeroCones
from ntsolve.engine.cones.product import ProductScaling
from ntsolve.engine.cones.semidefinite import SemidefiniteCones
from ntsolve.engine.kkt import parts
from ntsolve.engine.kkt.parts import CONSTANT, Kept, Part, Terms
from ntsolve.engine.program import NARROW_CONE, SMALL_CONE, Program

if TYPE_CHECKING:
    from ntsolve.engine.kkt.schur import SchurGroup


class Assembly:
    """The nodes are the variables, and then those of each kept family."""

    def __init__(self, program: Program) -> None:
        self.program = program
        self.variables = self.order = len(program.c)
        self.parts: dict[int, Part] = {}  # by the family's number
        self.kept: dict[int, slice] = {}  # the nodes of a kept family's rows
        self.groups: list[tuple[int, SchurGroup]] = []
        self.first_nodes: dict[int, int] = {}
        signs, regularised = [np.ones(self.variables)], [np.ones(self.variables)]
        A = program.A.tocoo()
        for number, (family, rows) in enumerate(program.cones.members):
            own = (A.row >= rows.start) & (A.row < rows.stop)
            entries = A.data[own], (A.row[own] - rows.start, A.col[own])
            block = sp.coo_array(entries, shape=(family.size, self.variables))
            if isinstance(family, SemidefiniteCones):
                from ntsolve.engine.kkt.schur import schur_groups

                self.groups += [(number, group) for group in schur_groups(family, block)]
                regularised[0][block.col] = 0.0
                continue
            part = self.parts[number] = _part_for(family, block)
            self.first_nodes[number] = self.order
            if isinstance(part, Kept):
                self.kept[number] = slice(self.order, self.order + family.size)
                self.order += len(part.signs)
                signs.append(part.signs)
                regularised.append(np.full(len(part.signs), float(part.regularised)))
        self.signs, self.regularised = np.concatenate(signs), np.concatenate(regularised)

    @cached_property
    def terms(self) -> Terms:
        """All terms but the semidefinite blocks'. The last parameter is 1."""
        P, nodes = self.program.P.tocoo(), np.arange(self.order)
        upper = P.row <= P.col
        pieces = [
            (nodes, nodes, 0.0, CONSTANT),
            (P.row[upper], P.col[upper], P.data[upper], CONSTANT),
        ]
        first = 0
        for number, part in self.parts.items():
            row, column, coefficient, own = part.terms(self.first_nodes[number])
            pieces.append((row, column, coefficient, np.where(own < 0, own, own + first)))
            first += part.parameter_count
        terms = parts.terms_of(*pieces)
        terms.parameter[terms.parameter == CONSTANT] = first
        return terms

    def parameters(self, scaling: ProductScaling) -> Floats:
        pieces = [part.parameters(scaling.parts[number]) for number, part in self.parts.items()]
        return np.concatenate([*pieces, [1.0]])

    def weights(self, scaling: ProductScaling) -> dict[int, Floats]:
        """G for each family of blocks."""
        return {number: scaling.parts[number].weight() for number in dict(self.groups)}


class UpperTriangle:
    """The sparse upper triangle, with the entries of the given Schur groups."""

    def __init__(self, assembly: Assembly, groups: list[tuple[int, "SchurGroup"]]) -> None:
        self.assembly, self.groups = assembly, groups
        order, terms = assembly.order, assembly.terms
        patterns = [(terms.row, terms.column), *(group.pattern() for _, group in groups)]
        i, j = (np.concatenate(index, dtype=np.int64) for index in zip(*patterns, strict=True))
        keys, place = np.unique(np.maximum(i, j) * order + np.minimum(i, j), return_inverse=True)
        column, row = np.divmod(keys, max(order, 1))
        starts = np.searchsorted(column, np.arange(order + 1))
        self.pattern = sp.csc_array((np.ones(len(keys)), row, starts), shape=(order, order))
        self.diagonal = starts[1:] - 1
        own, self._schur_places = np.split(place, [len(terms.row)])

        count = terms.parameter.max(initial=0) + 1
        varies = terms.parameter < count - 1
        self._constant = np.bincount(own[~varies], terms.coefficient[~varies], len(keys))
        where = own[varies], terms.parameter[varies]
        self._map = sp.coo_array((terms.coefficient[varies], where), shape=(len(keys), count))

    def values(self, scaling: ProductScaling, weights: dict[int, Floats]) -> Floats:
        values = np.atleast_1d(self._map @ self.assembly.parameters(scaling))
        values += self._constant
        if self.groups:
            schur = np.concatenate([group.values(weights[n]) for n, group in self.groups])
            np.add.at(values, self._schur_places, schur)
        return values


def _part_for(family: Any, A: Sparse) -> Part:
    if isinstance(family, ZeroCones):
        return parts.KeptEquations(family, A)
    if isinstance(family, NonnegativeCones):
        bounds = np.bincount(A.row).max(initial=0) <= 1
        return parts.FoldedBounds(family, A) if bounds else parts.KeptInequalities(family, A)
    if family.dim > SMALL_CONE:
        return parts.KeptLargeCones(family, A)
    narrow = A.nnz <= NARROW_CONE * family.count
    return parts.FoldedCones(family, A) if narrow else parts.KeptCones(family, A)
