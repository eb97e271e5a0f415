"""How time per iteration and memory grow when a sparse problem gets ten times larger."""

import resource
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from typing import NamedTuple

import click
import numpy as np
import scipy.sparse as sp

import ntsolve
from benchmarks.measuring import MAXRSS_BYTES, MEGABYTE, print_heading, print_row

GROWTH = 10
BAND = 5
WARM_UP_SIZE = 50


class Cost(NamedTuple):
    status: str
    iterations: int
    seconds_each: float
    extra_bytes: int  # the peak, beyond that of a process that has solved a tiny problem


def banded_lp(size: int) -> ntsolve.Problem:
    """Cover a demand in each period with shifts that last `BAND` periods."""
    random = np.random.default_rng(0)
    bands = [random.uniform(0.5, 1.5, size - lag) for lag in range(BAND)]
    cover = sp.diags_array(bands, offsets=[-lag for lag in range(BAND)])
    A = -sp.vstack([cover, sp.eye_array(size)])
    b = np.concatenate([-random.uniform(1, 2, size), np.zeros(size)])
    return ntsolve.Problem(random.uniform(1, 2, size), A, b, [ntsolve.Nonnegative(2 * size)])


def cone_chain(size: int) -> ntsolve.Problem:
    """Fit a curve to noisy data: each cone bounds the length of (step, misfit) at one point."""
    data = np.random.default_rng(0).normal(size=size)
    step = sp.eye_array(size) - sp.eye_array(size, k=-1)
    head, first, second = np.eye(3)[:, :, None]
    curve = sp.kron(step, first, "csc") + sp.kron(sp.eye_array(size), second, "csc")
    A = -sp.hstack([sp.kron(sp.eye_array(size), head, "csc"), curve])
    b = np.kron(data, -second.ravel())
    return ntsolve.Problem(np.repeat([1, 0], size), A, b, [ntsolve.SecondOrder(3, count=size)])


def measure(build: Callable[[int], ntsolve.Problem], size: int) -> Cost:
    settings = ntsolve.Settings(threads=1)
    ntsolve.solve(build(WARM_UP_SIZE), settings)
    before = _peak_bytes()
    result = ntsolve.solve(build(size), settings)
    seconds_each = result.solve_seconds / result.iterations
    return Cost(result.status, result.iterations, seconds_each, _peak_bytes() - before)


def _peak_bytes() -> int:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * MAXRSS_BYTES


@click.command()
@click.option("--size", default=20_000, show_default=True, help="The smaller number of periods.")
def main(size: int) -> None:
    """Solve a banded LP and a chain of small cones at two sizes, each in a new process."""
    print_heading("problem", "size", "status", "iterations", "ms each", "growth", "MB", "growth")
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as processes:
        for build in banded_lp, cone_chain:
            sizes = size, GROWTH * size
            costs = list(processes.map(measure, [build] * 2, sizes))
            for each, (status, iterations, seconds, memory) in zip(sizes, costs, strict=True):
                times = f"{1000 * seconds:.1f}", f"{seconds / costs[0].seconds_each:.1f}"
                memories = (
                    f"{memory / MEGABYTE:.0f}",
                    f"{memory / max(costs[0].extra_bytes, 1):.1f}",
                )
                print_row([build.__name__, f"{each:,}", status, iterations, *times, *memories])


if __name__ == "__main__":
    main()
