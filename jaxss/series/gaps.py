"""Dates that a series skips: what stands in their rows, and when they are too many to pass without a word."""

import math
import numbers
from typing import Any

import numpy as np
import pandas as pd

from jaxss._support.hints import described
from jaxss.series.stamps import is_dated, label

_SHARE, _FEWEST = 0.1, 3
_LONG_JUMP = 10


def as_fill(fill: Any) -> float | None:
    """The option `fill`, checked."""
    if fill is not None and (not isinstance(fill, numbers.Real) or isinstance(fill, bool) or math.isinf(fill)):
        raise TypeError(f"fill must be a number such as 0, or NaN for gaps; got {described(fill)}")
    return None if fill is None else float(fill)


def doubt_about(index: pd.Index, rows: np.ndarray | slice, name: str = "y") -> str | None:
    """What to tell a user who gave only these `rows` of a regular `index`, or None if the rest are ordinary gaps.

    They are not if they are many, or if one long jump cuts off a few rows at an end, as a mistyped year does.
    """
    if isinstance(rows, slice) or (skipped := len(index) - len(rows)) < _FEWEST:
        return None
    at = int(np.diff(rows).argmax())
    jump = int(rows[at + 1] - rows[at]) - 1
    cuts_off = jump >= _LONG_JUMP and min(at + 1, len(rows) - at - 1) <= _FEWEST
    if skipped < _SHARE * len(index) and not cuts_off:
        return None
    what = "dates" if is_dated(index) else "labels"
    share = f"{skipped:,} of {len(index):,} rows ({skipped / len(index):.0%}) are filled in as gaps"
    if cuts_off or 2 * jump > skipped:
        ends = f"from {label(index[rows[at]])} to {label(index[rows[at + 1]])}"
        return (
            f"The {what} of {name} jump {ends}, so {share}. Check them for a slip. If they are right, pass fill=np.nan "
            "for gaps, or fill=0 for zeros."
        )
    return (
        f"{name} skips {what}, so {share}. If those are zeros, as in a record of sales, pass fill=0; if they are "
        "unknown, pass fill=np.nan."
    )
