"""What kind of thing a cell holds."""

import collections
import functools
import itertools
import re
from collections.abc import Iterable, Sequence
from typing import TypeVar

from jaxss.reading.numbers import number
from jaxss.reading.parts import Cell
from jaxss.reading.stamps import part_of_year, stamp, time_of_day

T = TypeVar("T")
EMPTY, MISSING, NUMBER, DATE, PART, TIME, WORD = "empty", "missing", "number", "date", "part", "time", "word"

_MARKS = re.compile(
    r"na|n/a|n\.a\.?|nan|nat|<na>|null|none|nulo|missing|no data|sin datos?|no disponible|s/d|s\.d\.?|s/i|n/d|\\n|"
    r"n/e|not available|no aplica|sin informaci[oó]n|"
    r"#n/[ad]|#n/a n/a|\(na\)|\.+|…|-{1,3}|_|:( [a-z]{1,2})?|\?|\*{1,5}|\"\"",
    re.IGNORECASE,
)
UNDETECTED = re.compile(r"n\.? ?d\.?|bdl|bql|<? ?(lod|loq|mdl)|< ?(dl|rl|l\.?[dcq]\.?)|not detected|no detectado", re.I)
FAILED_FORMULA = re.compile(r"#[¡¿]?(div/0|value|valor|ref|name|nombre|num|null|nulo)[!?]", re.IGNORECASE)
FORMULA = re.compile(r"=[-+A-Za-z(\d$'].*")
_INFINITE = re.compile(r"[-+]?(inf|infinity|∞)", re.IGNORECASE)

_PLAIN = {
    **dict.fromkeys(map(ord, "\u00a0\u2007\u2009\u202f\u3000"), " "),
    **dict.fromkeys(map(ord, "\u2010\u2011\u2012\u2013\u2014\u2212"), "-"),
    **dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f"), ""),
    **{code: chr(code - 0xFEE0) for code in range(0xFF01, 0xFF5F)},  # The full-width forms.
    0x2019: "'",
}


def tidy(text: str) -> str:
    """`text` trimmed, with plain spaces, minus signs and digits."""
    text = " ".join((text if text.isascii() else text.translate(_PLAIN)).split())
    return text[2:-1] if text.startswith('="') and text.endswith('"') else text


@functools.lru_cache(maxsize=4096)
def kind(cell: Cell) -> str:
    """One of the kinds above. What stands where a number should, such as "#REF!" or "ND", counts as a number."""
    if cell == "":
        return EMPTY
    if number(cell):
        return NUMBER
    if _MARKS.fullmatch(cell):
        return MISSING
    if stamp(cell):
        return DATE
    if any(pattern.fullmatch(cell) for pattern in (UNDETECTED, FAILED_FORMULA, FORMULA, _INFINITE)):
        return NUMBER
    return PART if part_of_year(cell) else WORD if time_of_day(cell) is None else TIME


def sample(items: Sequence[T], count: int = 300) -> Sequence[T]:
    """All of a few `items`, or about `count` from all over many."""
    return items[:: len(items) // count + 1]


def commonest_kind(cells: Iterable[Cell]) -> str:
    """That of most cells that hold something. A few dates outweigh numbers, which may be serial dates."""
    counts = collections.Counter(map(kind, cells))
    weights = {NUMBER: 1.1 * counts[NUMBER], **{k: counts[k] for k in (DATE, PART, TIME, WORD)}}
    if counts[DATE] > max(1, counts[NUMBER] / 8):
        weights[DATE] += weights[NUMBER]
    return max(weights, key=weights.__getitem__) if any(weights.values()) else EMPTY


def whole(cell: Cell) -> int | None:
    """The whole number in `cell`, if it holds one. 1.990 counts as 1990."""
    if (found := number(cell)) and not (found.limit or found.unit or found.upper):
        values = [value for value in (found.point, found.comma) if value is not None and value.is_integer()]
        return int(max(values)) if values else None
    return None


def are_years(cells: Iterable[Cell]) -> bool:
    """Whether the numbers among `cells` run like years, whatever their heading says."""
    found = [whole(cell) for cell in cells if kind(cell) == NUMBER]
    years = list(dict.fromkeys(year for year in found if year is not None and 1500 <= year <= 2200))
    if len(years) < 3 or sum(year is not None and 1500 <= year <= 2200 for year in found) < 0.9 * len(found):
        return False
    steps = collections.Counter(b - a for a, b in itertools.pairwise(years))
    step, count = steps.most_common(1)[0]
    one_way = abs(step) == 1 and all(other * step > 0 for other in steps)
    return abs(step) in (1, 2, 5, 10) and count >= (0.5 if one_way else 0.75) * steps.total()
