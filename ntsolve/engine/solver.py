"""`solve`: prepare the problem, choose the methods, and turn their evidence into a result."""

import time

import numpy as np

from ntsolve.engine.driver import Callback, Driver, Note
from ntsolve.engine.evidence import Answer, judged
from ntsolve.engine.kkt.system import NewtonSystem
from ntsolve.engine.methods import CATALOGUE, SYMMETRIC, Method
from ntsolve.engine.prepared import Prepared
from ntsolve.engine.progress import CLOSE
from ntsolve.engine.threads import blas_threads
from ntsolve.errors import InputError, TooLargeError
from ntsolve.problem import Point, Problem
from ntsolve.quality import NEAR_FACTOR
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
    try:
        with np.errstate(all="ignore"), blas_threads(settings.threads):
            return _solve(problem, settings, started, callback, note or (lambda remark: None))
    except MemoryError:
        raise TooLargeError("the solve ran out of memory") from None


def _solve(
    problem: Problem, settings: Settings, started: float, callback: Callback | None, note: Note
) -> Result:
    methods, driver = _methods(problem, settings), None
    try:
        prepared = Prepared(problem, settings.presolve, settings.memory_limit)
        driver = Driver(prepared, settings, started, callback)
        ending = _run(driver, methods, note)
        if settings.polish:
            ending = _polished(driver, ending, note)
    except KeyboardInterrupt:
        ending = Status.INTERRUPTED

    answer = ending if isinstance(ending, Answer) else driver and driver.last_word(ending)
    answer = answer or _origin(problem, methods[0], settings.tol)
    status = _status(answer, ending)
    assessment, stalled = answer.assessment, status in (Status.STALLED, Status.NEAR_OPTIMAL)
    return Result(
        status=status,
        objective=assessment.objective if assessment else None,
        dual_objective=assessment.dual_objective if assessment else None,
        iterations=driver.iterations if driver else 0,
        method=answer.method,
        errors=assessment.errors if assessment else None,
        solve_seconds=time.perf_counter() - started,
        x=answer.point.x,
        s=answer.point.s,
        z=answer.point.z,
        centring_steps=driver.centring_steps if driver else 0,
        message=driver.observation if driver and stalled else "",
    )


def _methods(problem: Problem, settings: Settings) -> list[Method]:
    """Separate primal and dual steps save iterations, but need a symmetric cone to pay."""
    if settings.method != "auto":
        return [CATALOGUE[settings.method]]
    pair = [CATALOGUE["infeasible"], CATALOGUE["embedding"]]
    return pair if all(isinstance(cone, SYMMETRIC) for cone in problem.cones) else pair[::-1]


def _run(driver: Driver, methods: list[Method], note: Note) -> Answer | Status:
    reduced, settings = driver.prepared.reduced, driver.settings
    rows, variables = reduced.A.shape
    form = "the dual, with " if reduced.dualised else ""
    note(f"solving {form}{variables:,} variables, {rows:,} rows, {reduced.A.nnz:,} nonzeros")
    system = NewtonSystem(driver.prepared.program, settings)
    note(f"method {methods[0].name}, linear algebra {system.factoriser.name}")
    with blas_threads(settings.threads if system.gains_from_threads else 1):
        for method in methods:
            if method is not methods[0]:
                note(f"{driver.observation}; changing to method {method.name}")
                system.restart()
            # A quadratic objective ties the two steps together, so the embedding loses nothing.
            before_embedding = method.name == "infeasible" and method is not methods[-1]
            ending = driver.run(method, system, before_embedding and reduced.P.nnz > 0)
            if ending != Status.STALLED:
                break
            best = driver.evidence.best_point()
            if best is not None and best.error <= _good_enough(system) * settings.tol:
                break
    return ending


def _good_enough(system: NewtonSystem) -> float:
    """The error, in tolerances, at which a stalled run is not worth a second one.

    With semidefinite blocks both methods stall at about the same error.
    """
    if not system.is_costly:
        return 1.0
    return NEAR_FACTOR if system.assembly.groups else CLOSE


def _polished(driver: Driver, ending: Answer | Status, note: Note) -> Answer | Status:
    """The exact finish, if it applies and makes the errors smaller."""
    from ntsolve.engine.polish import is_linear, polish

    problem, settings = driver.prepared.problem, driver.settings
    answer = driver.evidence.best_point() if ending == Status.STALLED else ending
    if not is_linear(problem):
        note("polish skipped: it is for linear programs")
    elif isinstance(answer, Answer) and answer.assessment is not None:
        exact = judged(
            problem, polish(problem, answer.point, settings), answer.method, settings.tol
        )
        if exact.error < answer.error and exact.status == Status.OPTIMAL:
            note(f"polish took the largest error from {answer.error:.1e} to {exact.error:.1e}")
            return exact
        note("polish found nothing better")
    return ending


def _status(answer: Answer, ending: Answer | Status) -> Status:
    """A run that was cut short keeps its reason, unless its point is optimal all the same."""
    if isinstance(ending, Status) and ending != Status.STALLED and answer.status != Status.OPTIMAL:
        return ending
    return answer.status or Status.STALLED


def _origin(problem: Problem, method: Method, tol: float) -> Answer:
    """The point to report if the solve ended before it had one."""
    rows, variables = problem.A.shape
    zero = Point(np.zeros(variables), np.zeros(rows), np.zeros(rows))
    return judged(problem, zero, method.name, tol)
