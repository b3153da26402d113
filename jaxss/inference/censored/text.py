"""Reading and writing censored values as laboratories print them."""

import math
import numbers
import re
from typing import Any

import numpy as np

_NUMBER = r"([-+]?(?:\d+(?:\.\d+)?|\.\d+|\d+\.(?!\.))(?:[eE][-+]?\d+)?)"
_ONE_LIMIT = re.compile(rf"(<=?|≤|>=?|≥)?\s*{_NUMBER}")
_TWO_LIMITS = (re.compile(rf"{_NUMBER}\s*\.\.\s*{_NUMBER}"), re.compile(rf"[\[(]\s*{_NUMBER}\s*,\s*{_NUMBER}\s*[\])]"))
_HAS_LIMIT = re.compile(r"^\s*([<>≤≥]|[\[(].*,)|\d\s*\.\.\s*[-+]?\d")
_MISSING = frozenset(["", "na", "n/a", "nan", "<na>", "null", "none", "."])
_NO_LIMIT = frozenset(["nd", "n.d.", "bdl", "bql", "<lod", "<loq", "<dl", "<mdl", "<rl"])


def bounds_of(entry: Any, where: str) -> tuple[float, float]:
    """The bounds that one string, number or missing marker stands for. `where` names it in an error."""
    if isinstance(entry, numbers.Real):
        return float(entry), float(entry)
    text = (entry.decode() if isinstance(entry, bytes) else str(entry)).strip().replace("\N{MINUS SIGN}", "-")
    if text.lower() in _MISSING:
        return math.nan, math.nan
    if found := _ONE_LIMIT.fullmatch(text):
        sign, value = found[1] or "=", float(found[2])
        return -math.inf if sign[0] in "<≤" else value, math.inf if sign[0] in ">≥" else value
    for pattern in _TWO_LIMITS:
        if found := pattern.fullmatch(text):
            return float(found[1]), float(found[2])
    if text.lower().replace(" ", "") in _NO_LIMIT:
        raise ValueError(f"{text!r} {where} does not say what the limit is. Write it out, as in '<0.02'.")
    raise ValueError(
        f"cannot read {text!r} {where}. Expected a number with a decimal point, '<16', '>120', '10..20', '[10, 20]', "
        "or '' or 'NA' for a missing value."
    )


def has_limits(values: Any) -> bool:
    """Whether `values` is a list, an array or a frame of text in which some entry is a limit or an interval."""
    try:
        entries = np.asarray(values)
    except (TypeError, ValueError):
        return False
    return entries.dtype.kind in "OUT" and any(isinstance(e, str) and _HAS_LIMIT.search(e) for e in entries.ravel())


def text_of(lower: float, upper: float) -> str:
    """The inverse of `bounds_of`, to six digits."""
    if not lower <= upper or (lower == -math.inf and upper == math.inf):
        return "NA"
    if lower == -math.inf:
        return f"<{upper:g}"
    if upper == math.inf:
        return f">{lower:g}"
    return f"{lower:g}" if lower == upper else f"{lower:g}..{upper:g}"
