"""What a file's delimiter, headings and dates say about its decimal mark, where no number shows it."""

import re
from typing import NamedTuple

import pandas as pd

from jaxss.reading.dating import Dated
from jaxss.reading.parts import Column
from jaxss.reading.words import COUNTS, OTHER_HEADINGS, SPANISH_DATE, SPANISH_HEADINGS, folded


class Habits(NamedTuple):
    """Whether 1.234 may be taken to have a decimal point, and 1,234 to have a thousands separator.

    `foreign` says that the dates are written as where a point separates thousands.
    """

    decimal_point: bool = False
    grouping_comma: bool = False
    foreign: bool = False

    def doubt_point(self, column: Column) -> bool:
        """Whether something speaks against the decimal point: such dates, or a heading of things that are counted."""
        label = folded(column.label).replace("_", " ")
        return self.foreign or bool(COUNTS.search(label) and not re.search(r"[(%]|\b(per|rate|log|thou|mil)", label))


def habits_of(delimiter: str | None, columns: list[Column], table: Dated) -> Habits:
    """Commas between cells go with a decimal point, unless the file is Spanish. Month-first dates are American."""
    if delimiter != "," or any(SPANISH_HEADINGS & set(folded(column.label).split()) for column in columns):
        return Habits()
    if table.source is None or not isinstance(table.index, pd.DatetimeIndex):
        return Habits(decimal_point=True)
    dates = [folded(str(cell)) for cell in table.source.cells[:400]]
    if any(map(SPANISH_DATE.search, dates)):
        return Habits()
    days = (
        (text, day) for text, day in zip(dates, table.index[:400], strict=False) if "/" in text and day.month != day.day
    )
    foreign = folded(table.source.label) in OTHER_HEADINGS or re.match(r"\d\d?\.\d\d?\.\d", dates[0])
    return Habits(True, any(re.match(rf"0?{day.month}/0?{day.day}/", text) for text, day in days), bool(foreign))
