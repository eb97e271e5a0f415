"""What passes between a batch and its workers."""

import math
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any

from ntsolve.cli.batch.rows import ERROR, Row
from ntsolve.result import Iteration
from ntsolve.settings import Settings


class Stage(StrEnum):
    """What a worker is busy with. It announces each stage, and each has its own deadline."""

    STARTING = "starting"
    READING = "reading"
    SOLVING = "solving"
    WRITING = "writing the solution"


@dataclass(frozen=True, kw_only=True)
class Job:
    file: str
    settings: Settings
    reading: dict[str, Any]  # the options of `ntsolve.read`
    wants_solution: bool = False
    wants_history: bool = False
    content: bytes | None = field(default=None, repr=False)  # for a worker on another machine

    def row(self, **fields: Any) -> Row:
        limit = self.settings.time_limit
        return Row(file=self.file, time_limit=None if limit == math.inf else limit, **fields)

    def failed(self, message: str, status: str = ERROR, **fields: Any) -> "Reply":
        return Reply(self.row(status=status, message=message, **fields))


@dataclass(frozen=True)
class Reply:
    row: Row
    warnings: list[str] = field(default_factory=list)
    history: list[Iteration] = field(default_factory=list)
    solution: bytes | None = field(default=None, repr=False)
