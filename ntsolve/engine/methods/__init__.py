"""One file per algorithm. A method is a generator of steps; the driver decides when to stop."""

from collections.abc import Callable, Iterator
from importlib import import_module
from typing import NamedTuple

from ntsolve import cones
from ntsolve.engine.iterate import Step
from ntsolve.engine.kkt.system import NewtonSystem
from ntsolve.errors import UnsupportedError
from ntsolve.problem import Problem

LINEAR = (cones.Zero, cones.Nonnegative)
SYMMETRIC = (*LINEAR, cones.SecondOrder, cones.RotatedSecondOrder, cones.Semidefinite)


class Method(NamedTuple):
    """The function of this name, in the module of this name, makes the steps."""

    name: str
    max_iter: int  # unless the user sets a limit
    patience: int  # iterations without progress, after which the run has stalled
    kinds: tuple[type, ...] = (cones.Cone,)  # the cones that it takes
    quadratic: bool = True  # whether it takes a quadratic objective

    def check(self, problem: Problem) -> None:
        """Refuse a problem that the method cannot take."""
        if obstacle := self._obstacle(problem):
            able = [name for name, method in CATALOGUE.items() if not method._obstacle(problem)]
            raise UnsupportedError(
                f"method {self.name} cannot take {obstacle}: "
                f"use {', '.join(able[:-1])} or {able[-1]}"
            )

    def _obstacle(self, problem: Problem) -> str | None:
        for kind in dict.fromkeys(map(type, problem.cones)):
            if not issubclass(kind, self.kinds):
                return f"{kind.__name__} cones"
        return "a quadratic objective" if problem.P.nnz and not self.quadratic else None

    def steps(self, system: NewtonSystem) -> Iterator[Step]:
        identifier = self.name.replace("-", "_")
        module = import_module(f"{__name__}.{identifier}")
        generator: Callable[[NewtonSystem], Iterator[Step]] = getattr(module, identifier)
        return generator(system)


# On a cone of degree r, short-step needs about 50√r iterations and halves the gap in 1.7√r of
# them, and barrier's damped steps grow in number likewise. Their limits allow for r = 300,000.
# At the edge of its wide neighbourhood, long-step can go on for long with steps near 0.01.
CATALOGUE = {
    method.name: method
    for method in (
        Method("infeasible", max_iter=500, patience=10),
        Method("embedding", max_iter=500, patience=10),
        Method("dikin", max_iter=2000, patience=40, kinds=SYMMETRIC),
        Method("short-step", max_iter=50_000, patience=2500, kinds=SYMMETRIC),
        Method("long-step", max_iter=5000, patience=200, kinds=SYMMETRIC),
        Method("predictor-corrector", max_iter=2000, patience=40, kinds=SYMMETRIC),
        Method("potential", max_iter=2000, patience=100, kinds=SYMMETRIC),
        Method("affine-scaling", max_iter=1000, patience=50, kinds=LINEAR, quadratic=False),
        Method("barrier", max_iter=50_000, patience=500, kinds=SYMMETRIC),
    )
}
