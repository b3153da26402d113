"""Known series, written in a random layout, read back whole and without a warning."""

import csv
import io
import random

import numpy as np
import pandas as pd
import pytest

from tests.reading.files import book, read

pytestmark = pytest.mark.filterwarnings("error", "ignore:.*not taken for data")

# For each step: a heading, and how to write a date under it. A bar parts columns.
DATES = {
    "YS": [("year", "%Y"), ("", "%Y"), ("Item", "FY%Y"), ("date", "%Y-%m-%d")],
    "MS": [("month", "%Y-%m"), ("", "%Y%m"), ("when", "%b %Y"), ("Year|Month", "%Y|%m"), ("period", "%YM%m")],
    "W-MON": [("year_week", "%G-%V"), ("week", "%G%V"), ("when", "%G-W%V"), ("YEAR|WEEK", "%G|%V")],
    "D": [("date", "%Y-%m-%d"), ("", "%Y%m%d"), ("YEAR|DOY", "%Y|%j"), ("Day", "%d %B %Y")],
    "h": [("time", "%Y-%m-%d %H:%M EST"), ("Date|Hour", "%Y-%m-%d|%H"), ("", "%Y-%m-%dT%H:%M:%SZ")],
}
NAMES = ["north", "#2", "Año nuevo", "flow, m3", "Max Planck", "S-1", "på år", 'the "big" one', "NA 2"]
NUMBERS = ["{:.2f}", "{:.2f}°C", "{:.2f} kg", "${:,.2f}", "{:.2f} u", "{:.2f}%", "{:.6e}"]


def invented(rng):
    step, count = rng.choice(list(DATES)), rng.choice([6, 15, 60])
    start = pd.Timestamp(rng.randint(1950, 2020), rng.randint(1, 12), rng.randint(1, 28))
    values = [[rng.randint(-9000, 400_000) / 100 for _ in range(count)] for _ in range(rng.randint(2, 4))]
    for series in values:
        series[rng.randrange(1, count - 1)] = np.nan
    names = rng.sample(NAMES, len(values))
    return pd.DataFrame(dict(zip(names, values, strict=True)), pd.date_range(start, periods=count, freq=step)), step


def laid_out(frame, step, rng):
    """The rows of a file that holds `frame`."""
    heading, form = rng.choice(DATES[step])
    heads, style, gap = heading.split("|"), rng.choice(NUMBERS), rng.choice(["", "NA", ".."])
    dates = [day.strftime(form).split("|") for day in frame.index]
    cells = {name: [gap if np.isnan(value) else style.format(value) for value in frame[name]] for name in frame}
    rows = list(range(len(frame)))[:: rng.choice([1, 1, -1])]
    shape = rng.choice(["down", "long", "across"])
    if shape == "across" and len(heads) == 1 and form not in ("%Y%m", "%Y%m%d"):
        return [[heading, *(dates[i][0] for i in rows)], *([name, *(cells[name][i] for i in rows)] for name in frame)]
    if shape == "long" and heading:
        pairs = [(i, name) for i in rows for name in frame]
        pairs = rng.choice([pairs, sorted(pairs, key=lambda pair: list(frame).index(pair[1]))])
        table = [["store", *heads, "value"], *([name, *dates[i], cells[name][i]] for i, name in pairs)]
        return rng.choice([table, [[*row[1:-1], row[0], row[-1]] for row in table]])
    table = [[*heads, *frame], *([*dates[i], *(cells[name][i] for name in frame)] for i in rows)]
    if rng.random() < 0.2:
        table = [[*row, "Notes" if k == 0 else "see:\nparts 1, 2, 3" * (k == 2)] for k, row in enumerate(table)]
    if rng.random() < 0.2:
        table[4:4] = [[], table[0]]
    elif rng.random() < 0.3:
        table.insert(1, [*[""] * len(heads), *(rng.choice(["cfs", "deg C", "kg", "USD bn"]) for _ in frame)])
    return table


def saved(rows, rng):
    above = rng.choice([[], [], [["Report for 2024"], []], [["# Made by a program"]], [["Station", "3195"], []]])
    rows = [*above, *rows, *rng.choice([[], [[], ["Source: a survey, 2024"]], [["* Provisional"]]])]
    if rng.random() < 0.05:
        return book(rows)
    text, quoting = io.StringIO(), rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
    csv.writer(text, delimiter=rng.choice(",;\t|"), quoting=quoting).writerows(rows)
    return text.getvalue().encode(rng.choice(["utf-8", "utf-16", "cp1252"]))


def check_seed(seed):
    rng = random.Random(seed)
    frame, step = invented(rng)
    found = read(saved(laid_out(frame, step, rng), rng))
    assert list(found.index) == list(frame.index) and list(found) == list(frame)
    np.testing.assert_array_equal(found.to_numpy(), frame.to_numpy())


@pytest.mark.parametrize("first", range(0, 250, 50))
def test_layouts(first):
    for seed in range(first, first + 50):
        check_seed(seed)
