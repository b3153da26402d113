"""The time that `read` takes, against pandas told everything about the file.

python benchmarks/reading.py
"""

import functools
import io
import time

import numpy as np
import pandas as pd

import jaxss


def seconds(call, data):
    times = []
    while len(times) < 10 and sum(times) < 5:
        start = time.process_time()
        call(io.BytesIO(data))
        times.append(time.process_time() - start)
    return min(times)


def table(rows, columns, step="D"):
    values = np.random.default_rng(0).normal(500, 100, (rows, columns)).round(2)
    return pd.DataFrame(values, pd.date_range("1750", periods=rows, freq=step, name="date")).add_prefix("y")


def by_dates(file, **style):
    return pd.read_csv(file, index_col=0, parse_dates=True, **style)


def across(file):
    frame = pd.read_csv(file, index_col=0).T
    return frame.set_axis(pd.to_datetime(frame.index))


def files():
    """The name of each file, its bytes, and how pandas gets the same frame from it."""
    style = {"sep": ";", "decimal": ",", "date_format": "%d/%m/%Y"}
    yield "small, 600 x 5", table(600, 5).to_csv().encode(), by_dates
    yield "tall, 100,000 x 10", table(100_000, 10).to_csv().encode(), by_dates
    yield "the same, day first", table(100_000, 10).to_csv(**style).encode(), functools.partial(by_dates, **style)
    yield "tall, 500,000 hours", table(500_000, 1, "h").to_csv().encode(), by_dates
    long = table(1000, 334).stack().rename_axis(["date", "name"]).rename("value")
    yield "long, 334,000 rows", long.to_csv().encode(), lambda file: by_dates(file).pivot(columns="name")
    for rows, columns in (1000, 1000), (100, 10_000):
        yield f"wide, {rows:,} x {columns:,}", table(rows, columns).to_csv().encode(), by_dates
        yield "the same, dates across", table(rows, columns).T.to_csv().encode(), across
    for rows, columns in (600, 5), (10_000, 10):
        table(rows, columns).shift(60_000, "D").to_excel(file := io.BytesIO())
        yield f"workbook, {rows:,} x {columns}", file.getvalue(), functools.partial(pd.read_excel, index_col=0)


def main():
    for name, data, peer in files():
        found, expected = jaxss.read(io.BytesIO(data)), peer(io.BytesIO(data))
        assert (found.index == expected.index).all() and np.isclose(found.to_numpy().sum(), expected.to_numpy().sum())
        ours, theirs = seconds(jaxss.read, data), seconds(peer, data)
        print(f"{name}: read {ours:.3f} s, pandas {theirs:.3f} s, ratio {ours / theirs:.1f}")


if __name__ == "__main__":
    main()
