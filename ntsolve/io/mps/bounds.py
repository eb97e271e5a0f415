"""The BOUNDS section."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ntsolve.arrays import Floats, Ints, Mask
from ntsolve.errors import UnsupportedError
from ntsolve.io.messages import quoted
from ntsolve.io.mps.model import INFINITY
from ntsolve.io.mps.records import Records
from ntsolve.io.text import first, repeats

GIVEN = "the line's value"
EFFECTS: dict[str, tuple[Any, Any]] = {  # on the lower and the upper bound
    "LO": (GIVEN, None),
    "UP": (None, GIVEN),
    "FX": (GIVEN, GIVEN),
    "FR": (-np.inf, np.inf),
    "MI": (-np.inf, None),
    "PL": (None, np.inf),
    "BV": (0.0, 1.0),
    "LI": (GIVEN, None),
    "UI": (None, GIVEN),
}
INTEGER_TYPES = ("BV", "LI", "UI")
SEMICONTINUOUS_TYPES = ("SC", "SI")


class Bounds(NamedTuple):
    """The bounds that the section sets, with NaN for a side that it leaves alone."""

    lower: Floats
    upper: Floats
    integer: tuple[int, str] | None  # the line and the type of the first integer bound


def read_bounds(records: Records, columns: Mapping[str, int], remarks: list[str]) -> Bounds:
    """Apply the lines `type [set] column [value]` in their order."""
    types = _types(records)
    records.require_counts((2, 3, 4), "a type, a set name, a column and a value")
    valued = np.isin(types, [name for name, effect in EFFECTS.items() if GIVEN in effect])
    if (k := first(valued & (records.counts == 2))) is not None:
        raise records.lines.error(k, f"a bound of type {types[k]} needs a column and a value")
    named = _has_set_name(records, valued, columns)
    kept = np.flatnonzero(in_first_set(records, records.field(1), named, "BOUNDS", remarks))
    types, valued = types[kept], valued[kept]
    column = records.look_up(records.field(1 + named)[kept], kept, columns, "column")
    values = np.zeros(len(kept))
    values[valued] = records.limits(records.field(2 + named)[kept][valued], kept[valued], INFINITY)

    sides = np.full((2, len(columns)), np.nan)
    twice = [_apply(sides[side], side, types, column, values) for side in (0, 1)]
    if len(again := np.concatenate(twice)):
        line = records.lines.numbers[kept[again.min()]]
        remarks.append(f"line {line}: a bound is set twice, and the later one counts")
    k = first(np.isin(types, INTEGER_TYPES))
    integer = None if k is None else (records.lines.numbers[kept[k]], f"bound type {types[k]}")
    return Bounds(sides[0], sides[1], integer)


def in_first_set(records: Records, names: Any, named: Mask, what: str, remarks: list[str]) -> Mask:
    """The lines of the first set of RHS, RANGES or BOUNDS, and those that name no set."""
    if not named.any():
        return ~named
    kept = ~named | (names == (names[0] if named[0] else ""))
    if (k := first(~kept)) is not None:
        line = records.lines.numbers[k]
        remarks.append(f"line {line}: only the first {what} set is used, not {quoted(names[k])}")
    return kept


def _types(records: Records) -> Any:
    types = np.array([word.upper() for word in records.field(0)], dtype=object)
    if unknown := set(types) - EFFECTS.keys():
        k = next(k for k, name in enumerate(types) if name in unknown)
        if types[k] in SEMICONTINUOUS_TYPES:
            cause = f"semi-continuous variables (bound type {types[k]}) are not supported"
            raise UnsupportedError(f"line {records.lines.numbers[k]}: {cause}")
        raise records.lines.error(k, f"unknown bound type {quoted(types[k])}")
    return types.astype("U2")


def _has_set_name(records: Records, valued: Mask, columns: Mapping[str, int]) -> Mask:
    """`FR a b` names the set a and the column b, unless b can only be an idle value."""
    named = records.counts > np.where(valued, 3, 2)
    second, third = records.field(1), records.field(2)
    for k in np.flatnonzero(~valued & (records.counts == 3)).tolist():
        named[k] = third[k] in columns or second[k] not in columns
    return named


def _apply(bounds: Floats, side: int, types: Any, column: Ints, values: Floats) -> Ints:
    """Set one side of the bounds, and return the lines that overrule an earlier one."""
    new = np.full(len(types), np.nan)
    for name, effect in EFFECTS.items():
        if effect[side] is not None:
            new = np.where(types == name, values if effect[side] is GIVEN else effect[side], new)
    setting = np.flatnonzero(~np.isnan(new))
    again, before = repeats(column[setting])
    last = np.delete(setting, before)
    bounds[column[last]] = new[last]
    return setting[again]
