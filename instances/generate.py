"""Write the example problems, and print their answers as rows of reference.csv.

    python instances/generate.py [FOLDER]

Each answer comes from a theorem or a formula, not from a conic solver. The files are written as
plain text, so they do not depend on ntsolve's writers either.
"""

import csv
import math
import sys
from collections.abc import Iterable, Sequence
from itertools import combinations, product
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq, isotonic_regression


class Instance(NamedTuple):
    file: str
    problem_class: str
    objective: float | None  # None if it is infeasible
    source: str
    lines: list[str]


def portfolio() -> Instance:
    """Markowitz: the best mean return at a given risk, with short sales, under one factor."""
    mean = np.array([0.03, 0.05, 0.06, 0.08, 0.09, 0.12])
    beta = np.array([0.01, 0.06, 0.09, 0.14, 0.15, 0.22])
    own_risk = np.array([0.02, 0.08, 0.10, 0.15, 0.20, 0.25])
    most_risk, assets = 0.1, range(len(mean))
    inverse = np.linalg.inv(np.outer(beta, beta) + np.diag(own_risk**2))
    a, b, c = inverse.sum(), (inverse @ mean).sum(), mean @ inverse @ mean
    best = (b + math.sqrt((a * c - b**2) * (a * most_risk**2 - 1))) / a
    budget = [(0, j, 1) for j in assets]
    risk = [(2, j, beta[j]) for j in assets] + [(3 + j, j, own_risk[j]) for j in assets]
    lines = _cbf(
        "Weights that add up to 1, with the best mean return at a standard deviation of 0.1.",
        variables=len(mean),
        cones=[("L=", 1), ("Q", len(mean) + 2)],
        objective=list(enumerate(mean)),
        matrix=budget + risk,
        constants=[(0, -1), (1, most_risk)],
    )
    return Instance("portfolio.cbf", "socp", best, "formula of the efficient frontier", lines)


def dice() -> Instance:
    """The die of greatest entropy whose mean throw is 4.5."""
    faces, mean = np.arange(1, 7), 4.5
    rate = brentq(lambda rate: (faces - mean) @ np.exp(rate * faces), 0, 1, xtol=1e-15)
    entropy = math.log(np.exp(rate * faces).sum()) - rate * mean
    moments = [(row, j, face**row) for row in (0, 1) for j, face in enumerate(faces)]
    # The cone (1, p, t) says t <= -p log p.
    terms = [(3 * j + 3 + part, j + 6 * part, 1) for j in range(6) for part in (0, 1)]
    lines = _cbf(
        "Six probabilities and their entropy terms: the most entropy with a mean throw of 4.5.",
        variables=12,
        cones=[("L=", 2), *[("EXP", 3)] * 6],
        objective=[(6 + j, 1) for j in range(6)],
        matrix=moments + terms,
        constants=[(0, -1), (1, -mean), *((3 * j + 2, 1) for j in range(6))],
    )
    return Instance("dice.cbf", "exp", entropy, "entropy of the Gibbs distribution", lines)


def theta() -> Instance:
    """The Lovász number of a Paley graph. Being self-complementary and symmetric, it is √order."""
    order = 13
    vertices = range(1, order + 1)
    squares = {vertex**2 % order for vertex in vertices}
    pairs = list(combinations(vertices, 2))
    edges = [(i, j) for i, j in pairs if j - i in squares]
    lines = [
        f"* The Lovasz number of the Paley graph of order {order}: the least t for which",
        "* t I - J + (a free weight on each edge) is positive semidefinite.",
        *(str(1 + len(edges)), "1", str(order), "1" + " 0" * len(edges)),
        *(f"0 1 {i} {j} 1" for i in vertices for j in vertices if i <= j),
        *(f"1 1 {i} {i} 1" for i in vertices),
        *(f"{number} 1 {i} {j} 1" for number, (i, j) in enumerate(edges, 2)),
    ]
    return Instance("theta.dat-s", "sdp", math.sqrt(order), "square root of the order", lines)


def transport(name: str, supplies: Sequence[int]) -> Instance:
    """Goods move along a road at the squared distance, so that it is best to keep their order."""
    plants, shops, demands = (0, 4, 9), (1, 3, 6, 10), (15, 25, 20, 30)
    lines = [
        f"* {sum(supplies)} units at three plants, and {sum(demands)} wanted at four shops.",
        f"NAME {name}",
        "ROWS",
        " N cost",
        *(f" L plant{plant}" for plant in plants),
        *(f" G shop{shop}" for shop in shops),
        "COLUMNS",
    ]
    for plant, shop in product(plants, shops):
        route = f"from{plant}to{shop}"
        lines += [f" {route} cost {(plant - shop) ** 2} plant{plant} 1", f" {route} shop{shop} 1"]
    lines += [
        "RHS",
        *(f" rhs plant{plant} {units}" for plant, units in zip(plants, supplies, strict=True)),
        *(f" rhs shop{shop} {units}" for shop, units in zip(shops, demands, strict=True)),
        "ENDATA",
    ]
    if sum(supplies) < sum(demands):
        return Instance(f"{name}.mps", "lp", None, "demand exceeds supply", lines)
    cost = ((np.repeat(plants, supplies) - np.repeat(shops, demands)) ** 2).sum()
    return Instance(f"{name}.mps", "lp", cost, "north-west corner rule on Monge costs", lines)


def isotonic() -> Instance:
    """The rising sequence that is nearest to some data."""
    data = np.array([1, 3, 2, 2, 5, 4, 7, 6, 5, 9])
    distance = ((isotonic_regression(data).x - data) ** 2).sum() / 2
    last = len(data) - 1
    lines = [
        "* Half the squared distance from ten values to the nearest rising sequence.",
        "NAME isotonic",
        "ROWS",
        " N distance",
        *(f" G rise{j}" for j in range(last)),
        "COLUMNS",
    ]
    for j, value in enumerate(data):
        lines.append(f" x{j} distance {-value}")
        lines += [f" x{j} rise{i} {sign}" for i, sign in ((j - 1, 1), (j, -1)) if 0 <= i < last]
    lines += ["RHS", f" rhs distance {-(data @ data) / 2:g}"]
    lines += ["BOUNDS", *(f" FR bounds x{j}" for j in range(len(data)))]
    lines += ["QUADOBJ", *(f" x{j} x{j} 1" for j in range(len(data))), "ENDATA"]
    return Instance("isotonic.qps", "qp", distance, "pooling of adjacent violators", lines)


def _cbf(
    comment: str,
    *,
    variables: int,
    cones: Sequence[tuple[str, int]],
    objective: Sequence[tuple],
    matrix: Sequence[tuple],
    constants: Sequence[tuple],
) -> list[str]:
    """A maximisation over free variables."""

    def block(keyword: str, header: object, entries: Iterable[tuple] = ()) -> list[str]:
        return ["", keyword, str(header), *(" ".join(map(str, entry)) for entry in entries)]

    return [
        f"# {comment}",
        *block("VER", 3),
        *block("OBJSENSE", "MAX"),
        *block("VAR", f"{variables} 1", [("F", variables)]),
        *block("CON", f"{sum(size for _, size in cones)} {len(cones)}", cones),
        *block("OBJACOORD", len(objective), objective),
        *block("ACOORD", len(matrix), matrix),
        *block("BCOORD", len(constants), constants),
    ]


def main(folder: Path) -> None:
    rows = csv.writer(sys.stdout, lineterminator="\n")
    for file, problem_class, objective, source, lines in (
        transport("transport", (30, 35, 25)),
        transport("shortage", (30, 35, 20)),
        isotonic(),
        portfolio(),
        theta(),
        dice(),
    ):
        (folder / file).write_text("\n".join(lines) + "\n", encoding="ascii")
        answer = ("primal_infeasible", "", "")
        if objective is not None:
            answer = ("optimal", f"{objective:.12g}", "1e-06")
        rows.writerow([file, problem_class, *answer, source])


if __name__ == "__main__":
    main(Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parent)
