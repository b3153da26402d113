"""Reports that read well in a terminal and in a notebook."""

import dataclasses
import html
import itertools
import math
import textwrap
from collections.abc import Sequence
from typing import Self

import pandas as pd

_WIDTH = 78


@dataclasses.dataclass(frozen=True)
class Table:
    """Rows of text, of which the first cell is a label. A last column without a heading holds remarks."""

    headings: Sequence[str]
    rows: Sequence[Sequence[str]]

    @classmethod
    def of(cls, frame: pd.DataFrame, title: str, headings: dict[str, str] | None = None) -> Self:
        """From a frame, whose columns `headings` may rename."""
        rows = [[str(label), *(_cell(name, value) for name, value in row.items())] for label, row in frame.iterrows()]
        return cls([title, *((headings or {}).get(name, name) for name in frame.columns)], rows)

    def _is_text(self, column: int) -> bool:
        return column == 0 or not self.headings[column]

    def lines(self) -> list[str]:
        every = [self.headings, *self.rows]
        widths = [max(map(len, column)) for column in zip(*every, strict=True)]
        return [
            "  ".join(
                cell.ljust(width) if self._is_text(i) else cell.rjust(max(width, 7))
                for i, (cell, width) in enumerate(zip(row, widths, strict=True))
            ).rstrip()
            for row in every
        ]

    def html(self) -> str:
        def line(row: Sequence[str], tag: str) -> str:
            sides = ("left" if self._is_text(i) else "right" for i in range(len(row)))
            cells = (f'<{tag} style="text-align:{s}">{html.escape(c)}</{tag}>' for s, c in zip(sides, row, strict=True))
            return f"<tr>{''.join(cells)}</tr>"

        body = "".join(line(row, "td") for row in self.rows)
        return f"<table><thead>{line(self.headings, 'th')}</thead><tbody>{body}</tbody></table>"


def _cell(column: str, value: object) -> str:
    if not isinstance(value, float):
        return str(value)
    if math.isnan(value):
        return ""
    if column == "p_value":
        return f"{value:.3f}" if value >= 0.001 else "<0.001"
    style = {"z": ".2f", "r_hat": ".3f", "ess": ".0f", "statistic": ".3f"}.get(column)
    return format(value, style) if style else number(value)


def number(value: float) -> str:
    """`value` to four significant digits or more, without an exponent if it is of an ordinary size."""
    if value == 0 or not math.isfinite(value):
        return f"{value:g}"
    magnitude = math.floor(math.log10(abs(value)))
    return f"{value:.{max(3 - magnitude, 0)}f}" if -4 <= magnitude < 9 else f"{value:.3e}"


class Summary(str):
    """A report. It is its own plain text, and a notebook shows it as tables."""

    __slots__ = ("_html",)
    _html: str

    @classmethod
    def of(cls, title: str, facts: dict[str, str], tables: Sequence[Table], notes: Sequence[str]) -> Self:
        """A report with a title, `facts` in two columns, tables and closing notes."""
        items, half = list(facts.items()), (len(facts) + 1) // 2
        pairs = [[*a, *b] for a, b in itertools.zip_longest(items[:half], items[half:], fillvalue=("", ""))]
        sizes = [max(map(len, column)) for column in zip(*pairs, strict=True)]
        head = [
            f"{a:<{sizes[0]}}  {b:<{sizes[1]}}    {c:<{sizes[2]}}  {d:>{sizes[3]}}".rstrip() for a, b, c, d in pairs
        ]
        blocks = [table.lines() for table in tables if table.rows]
        width = max(map(len, itertools.chain(head, *blocks)))
        lines = [*textwrap.wrap(title, max(width, _WIDTH)), "=" * width, *head]
        for heading, *rows in blocks:
            lines += ["", heading, "-" * width, *rows]
        lines += ["=" * width, *(line for note in notes for line in textwrap.wrap(note, max(width, _WIDTH)))]

        summary = cls("\n".join(lines))
        cell = '<th style="text-align:left">{}</th><td style="text-align:right">{}</td>'
        top = "".join(f"<tr>{(2 * cell).format(*map(html.escape, pair))}</tr>" for pair in pairs)
        summary._html = "".join(
            [
                f"<div><p><strong>{html.escape(title)}</strong></p><table>{top}</table>",
                *(table.html() for table in tables if table.rows),
                *(f"<p><small>{html.escape(note)}</small></p>" for note in notes),
                "</div>",
            ]
        )
        return summary

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return self._html


def headings_at(level: float) -> dict[str, str]:
    """What a summary calls the columns of its tables."""
    tails = {"lower": f"{50 * (1 - level):.3g}%", "upper": f"{50 * (1 + level):.4g}%"}
    return tails | {"stderr": "std. error", "p_value": "p", "r_hat": "R-hat", "ess": "ESS", "note": "", "detail": ""}
