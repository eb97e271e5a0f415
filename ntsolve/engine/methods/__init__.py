"""One file per algorithm. A method is a generator of steps; the driver decides when to stop."""

from collections.abc import Callable, Iterator
from importlib import import_module
from typing import NamedTuple

from ntsolve.engine.iterate import Step
from ntsolve.engine.kkt.system import NewtonSystem
from ntsolve.problem import Problem


class Method(NamedTuple):
    """The function of this name, in the module of this name, makes the steps."""

    name: str
    max_iter: int  # unless the user sets a limit
    patience: int  # iterations without progress, after which the run has stalled

    def check(self, problem: Problem) -> None:
        """Refuse a problem that the method cannot take."""

    def steps(self, system: NewtonSystem) -> Iterator[Step]:
        identifier = self.name.replace("-", "_")
        module = import_module(f"{__name__}.{identifier}")
        generator: Callable[[NewtonSystem], Iterator[Step]] = getattr(module, identifier)
        return generator(system)


CATALOGUE = {
    method.name: method
    for method in (
        Method("infeasible", max_iter=500, patience=10),
        Method("embedding", max_iter=500, patience=10),
    )
}
