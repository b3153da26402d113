"""What kind of thing a cell holds."""

import collections
import datetime
import functools
import itertools
import re
from collections.abc import Iterable, Sequence
from typing import TypeVar

from jaxss.reading.numbers import bare_text, number
from jaxss.reading.parts import Cell
from jaxss.reading.stamps import is_real, part_of_year, stamp, time_of_day
from jaxss.reading.words import DATE_WORDS

T = TypeVar("T")
EMPTY, MISSING, NUMBER, DATE, PART, TIME, WORD = "empty", "missing", "number", "date", "part", "time", "word"

_MARKS = re.compile(
    r"na|n/a|n\.a\.?|nan|nat|<na>|null|none|nulo|missing|no data|sin datos?|no disponible|s/d|s\.d\.?|s/i|n/d|\\n|"
    r"n/e|not available|no aplica|sin informaci[oó]n|"
    r"#n/[ad]|#n/a n/a|\(na\)|\.+|…|-{1,3}|_|:( ?[a-z]{1,2}| [a-z]{3}| ?[a-z]{0,2}[@|][a-z])?|\?|\*{1,5}|\"\"",
    re.IGNORECASE,
)
UNDETECTED = re.compile(r"n\.? ?d\.?|bdl|bql|<? ?(lod|loq|mdl)|< ?(dl|rl|l\.?[dcq]\.?)|not detected|no detectado", re.I)
FAILED_FORMULA = re.compile(r"#[¡¿]?(div/0|value|valor|ref|name|nombre|num|null|nulo)[!?]", re.IGNORECASE)
FORMULA = re.compile(r"=[-+A-Za-z(\d$'].*")
_INFINITE = re.compile(r"[-+]?(inf|infinity|∞)", re.IGNORECASE)
_NAME = re.compile(r"([A-Za-z]+)_?[0-9]")
_VISIBLE = bytes(range(33, 127)).replace(b"=", b"")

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


def are_tidy(text: str, delimiter: str) -> bool:
    """Whether no cell needs `tidy`, in a `text` that has the delimiter on both sides of each."""
    others = text.encode(errors="surrogatepass").translate(None, _VISIBLE)
    if others.translate(None, f" \n{delimiter}".encode() if delimiter.isascii() else b" \n"):
        return False
    return b" " not in others or not any(spaces in text for spaces in ("  ", f"{delimiter} ", f" {delimiter}"))


def tidied(cells: list[str]) -> list[str]:
    text = "|".join(["", *cells, ""])
    return cells if "\n" not in text and are_tidy(text, "|") else list(map(tidy, cells))


@functools.lru_cache(maxsize=2**15)
def kind(cell: Cell) -> str:
    """One of the kinds above. What stands where a number should, such as "#REF!" or "ND", counts as a number."""
    if cell == "":
        return EMPTY
    if number(cell):
        return NUMBER
    if _MARKS.fullmatch(cell):
        return MISSING
    if (start := _NAME.match(cell)) and start[1].lower() not in DATE_WORDS:  # Quicker, for thousands of headings.
        return WORD
    if stamp(cell):
        return DATE
    if any(pattern.fullmatch(cell) for pattern in (UNDETECTED, FAILED_FORMULA, FORMULA, _INFINITE)):
        return NUMBER
    return PART if part_of_year(cell) else WORD if time_of_day(cell) is None else TIME


def sample(items: Sequence[T], count: int = 300) -> Sequence[T]:
    """All of a few `items`, or about `count` from all over many."""
    return items[:: len(items) // count + 1]


def commonest_kind(cells: Sequence[Cell]) -> str:
    """That of most cells that hold something. A few dates outweigh numbers, which may be serial dates."""
    if text := bare_text(cells):
        return NUMBER if re.search("[0-9]", text) else EMPTY
    counts = collections.Counter(map(kind, cells))
    weights = {NUMBER: 1.1 * counts[NUMBER], **{k: counts[k] for k in (DATE, PART, TIME, WORD)}}
    if counts[DATE] > max(1, counts[NUMBER] / 8):
        weights[DATE] += weights[NUMBER]
    if counts[PART] > 1 < counts[WORD] and len({cell for cell in cells if kind(cell) == PART}) == 1:
        weights[WORD] += weights.pop(PART)  # Among names, S1 is one more.
    return max(weights, key=weights.__getitem__) if any(weights.values()) else EMPTY


def whole(cell: Cell) -> int | None:
    """The whole number in `cell`, if it holds one. 1.990 counts as 1990."""
    if (found := number(cell)) and not (found.limit or found.unit or found.upper):
        values = [value for value in (found.point, found.comma) if value is not None and value.is_integer()]
        return int(max(values)) if values else None
    return None


def are_years(cells: Sequence[Cell]) -> bool:
    """Whether the numbers among `cells` run like years, whatever their heading says."""

    def share(some: Iterable[Cell]) -> tuple[float, list[int]]:
        found = [(whole(cell) or 0, n) for cell, n in collections.Counter(some).items() if kind(cell) == NUMBER]
        years = [(year, n) for year, n in found if 1500 <= year <= 2200]
        return sum(n for _, n in years) / sum(n for _, n in found) if found else 1, [year for year, _ in years]

    if len(cells) > 1000 and share(sample(cells))[0] < 0.1:
        return False
    part, years = share(cells)
    if len(years := list(dict.fromkeys(years))) < 3 or part < 0.9:
        return False
    steps = collections.Counter(b - a for a, b in itertools.pairwise(years))
    step, count = steps.most_common(1)[0]
    one_way = abs(step) == 1 and all(other * step > 0 for other in steps)
    return abs(step) in (1, 2, 5, 10) and count >= (0.5 if one_way else 0.75) * steps.total()


def are_packed_dates(cells: Sequence[Cell]) -> bool:
    """Whether the first three numbers among `cells` run like 199012 and 199101, or like 19901231 and 19910102."""
    codes = [whole(cell) or 0 for cell in cells[:40] if kind(cell) == NUMBER][:3]
    dates = [(*divmod(code, 100), 1) if code < 10**6 else (*divmod(code // 100, 100), code % 100) for code in codes]
    if len(dates) < 3 or not all(1500 <= date[0] <= 2200 and is_real(*date) for date in dates):
        return False
    steps = [(datetime.date(*b) - datetime.date(*a)).days for a, b in itertools.pairwise(dates)]
    return min(steps) * max(steps) > 0 and max(map(abs, steps)) <= 35
