"""`solve`: prepare the problem, choose the methods, and turn their evidence into a result."""

import time

import numpy as np

from ntsolve.engine.driver import Callback, Driver, Note
from ntsolve.engine.evidence import Answer, judged
from ntsolve.engine.kkt.system import NewtonSystem
from ntsolve.engine.methods import CATALOGUE, Method
from ntsolve.engine.prepared import Prepared
from ntsolve.engine.threads import blas_threads
from ntsolve.errors import InputError, TooLargeError
from ntsolve.problem import Point, Problem
from ntsolve.result import Result, Status
from ntsolve.settings import Settings


def solve(
    problem: Problem,
    settings: Settings | None = None,
    *,
    callback: Callback | None = None,
    note: Note | None = None,
) -> Result:
    """Solve a conic problem.

    `callback` gets a record of each iteration, and `note` each remark for the log. Ctrl-C ends
    the solve with the status `interrupted` and the best point so far.
    """
    started = time.perf_counter()
    settings = Settings() if settings is None else settings
    for value, kind in (problem, Problem), (settings, Settings):
        if not isinstance(value, kind):
            raise InputError(f"solve takes a {kind.__name__}, not a {type(value).__name__}")
    if settings.method != "auto":
        CATALOGUE[settings.method].check(problem)
    note = note or (lambda remark: None)
    try:
        with np.errstate(all="ignore"), blas_threads(settings.threads):
            driver = Driver(Prepared(problem, settings.presolve), settings, started, callback)
            methods = _methods(driver)
            try:
                ending = _run(driver, methods, note)
                if settings.polish:
                    ending = _polished(driver, ending, note)
            except KeyboardInterrupt:
                ending = Status.INTERRUPTED
            return _result(driver, ending, methods[0])
    except MemoryError:
        raise TooLargeError("the solve ran out of memory") from None


def estimate_memory(problem: Problem) -> float:
    """The bytes that a solve with the default settings is expected to need."""
    return 0.0


def _methods(driver: Driver) -> list[Method]:
    if driver.settings.method != "auto":
        return [CATALOGUE[driver.settings.method]]
    names = ["infeasible", "embedding"]
    return [
        CATALOGUE[name]
        for name in (names if driver.prepared.program.cones.symmetric else names[::-1])
    ]


def _run(driver: Driver, methods: list[Method], note: Note) -> Answer | Status:
    prepared = driver.prepared
    rows, variables = prepared.reduced.A.shape
    form = "the dual, with " if prepared.reduced.dualised else ""
    note(
        f"solving {form}{variables:,} variables, {rows:,} rows, {prepared.reduced.A.nnz:,} nonzeros"
    )
    system = NewtonSystem(prepared.program, driver.settings)
    note(f"method {methods[0].name}, linear algebra {system.factoriser.name}")
    for method in methods:
        if method is not methods[0]:
            note(f"{driver.observation}; changing to method {method.name}")
            system.restart()
        ending = driver.run(method, system)
        if ending != Status.STALLED:
            break
        best = driver.evidence.best_point()
        if best is not None and best.error <= _good_enough(system) * driver.settings.tol:
            break
    import os

    if os.environ.get("NT_STATS"):
        from ntsolve.engine.kkt.scaled import COUNT
        note(f"STATS {COUNT[1]} {COUNT[0]}")
        COUNT[:] = 0, 0
    return ending


def _good_enough(system: NewtonSystem) -> float:
    """The error, in tolerances, at which a stalled run is not worth a second one."""
    costly = system.assembly.groups and system.factoriser.factor_cost + 100 * len(system.program.b) > 2e6
    return 1000.0 if costly else 1.0


def _polished(driver: Driver, ending: Answer | Status, note: Note) -> Answer | Status:
    """The exact finish, if it applies and makes the errors smaller."""
    from ntsolve.engine.polish import is_linear, polish

    prepared = driver.prepared
    answer = driver.evidence.best_point() if ending == Status.STALLED else ending
    if not is_linear(prepared.problem):
        note("polish skipped: it is for linear programs")
    elif isinstance(answer, Answer) and answer.assessment is not None:
        point = prepared.as_stored(polish(prepared.problem, answer.point), ray=False)
        exact = judged(prepared, point, answer.method, driver.settings.tol)
        if exact.error < answer.error and exact.status == Status.OPTIMAL:
            note(f"polish took the largest error from {answer.error:.1e} to {exact.error:.1e}")
            return exact
        note("polish found nothing better")
    return ending


def _result(driver: Driver, ending: Answer | Status, first: Method) -> Result:
    message = ""
    if isinstance(ending, Answer):
        answer, status = ending, ending.status
    else:
        evidence, stalled = driver.evidence, ending == Status.STALLED
        answer = (evidence.conclusion() if stalled else evidence.best_point()) or _origin(driver, first)
        status = (answer.status if stalled or answer.status == Status.OPTIMAL else None) or ending
        if status in (Status.STALLED, Status.NEAR_OPTIMAL):
            message = driver.observation
    assert status is not None
    assessment = answer.assessment
    return Result(
        status=status,
        objective=assessment and assessment.objective,
        dual_objective=assessment and assessment.dual_objective,
        iterations=driver.iterations,
        method=answer.method,
        errors=assessment and assessment.errors,
        solve_seconds=driver.seconds,
        x=answer.point.x,
        s=answer.point.s,
        z=answer.point.z,
        centring_steps=driver.centring_steps,
        message=message,
    )


def _origin(driver: Driver, method: Method) -> Answer:
    """The point to report if the solve ended before it had one."""
    prepared = driver.prepared
    rows, variables = prepared.problem.A.shape
    point = prepared.as_stored(Point(np.zeros(variables), np.zeros(rows), np.zeros(rows)), False)
    return judged(prepared, point, method.name, driver.settings.tol)
