"""Output for programs: lines of JSON that any parser takes."""

import json
import math
from collections.abc import Mapping
from typing import Any


def json_line(fields: Mapping[str, Any]) -> str:
    """One object and a line end. A number that is not finite becomes null."""
    return json.dumps({name: _finite(value) for name, value in fields.items()}) + "\n"


def show_json(fields: Mapping[str, Any]) -> None:
    print(json_line(fields), end="", flush=True)


def _finite(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return [_finite(entry) for entry in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
