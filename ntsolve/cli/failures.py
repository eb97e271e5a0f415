"""The failures that are no bug, and the one sentence that each becomes."""

from collections.abc import Iterator
from contextlib import contextmanager

from ntsolve.errors import NtsolveError, UnsupportedError

EXPECTED = (NtsolveError, OSError, MemoryError)


def describe(error: BaseException) -> str:
    """The cause, and the place if it is known."""
    if isinstance(error, MemoryError):
        return "there is not enough memory for this problem"
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    if isinstance(error, EXPECTED):
        return str(error)
    return f"{type(error).__name__}: {error}"


@contextmanager
def needing_extra(extra: str, purpose: str) -> Iterator[None]:
    """Turn a failed import of an optional dependency into advice."""
    try:
        yield
    except ImportError as error:
        raise UnsupportedError(
            f"{purpose} needs the '{extra}' extra ({error}): "
            f"run pip install '.[{extra}]' in ntsolve's source folder"
        ) from None
