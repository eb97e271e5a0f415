"""The exit codes. Scripts rely on them, so they never change."""

from ntsolve.result import Status

SUCCESS = 0
FAILURE = 1  # no verdict, or a solution that does not hold
REFUSED = 2  # bad usage, or an unreadable, unsupported or too large problem
INTERRUPTED = 130  # 128 + SIGINT, as shells report it
PIPE_CLOSED = 141  # 128 + SIGPIPE

BY_STATUS = {
    Status.OPTIMAL: SUCCESS,
    Status.NEAR_OPTIMAL: 3,
    Status.PRIMAL_INFEASIBLE: 4,
    Status.DUAL_INFEASIBLE: 5,
    Status.ITERATION_LIMIT: FAILURE,
    Status.TIME_LIMIT: FAILURE,
    Status.STALLED: FAILURE,
    Status.INTERRUPTED: INTERRUPTED,
}
