"""The time that `read` takes, against pandas told everything about the file.

python benchmarks/reading.py
"""

import io
import time

import numpy as np
import pandas as pd

import jaxss


def seconds(call, data):
    times = []
    while len(times) < 5 and sum(times) < 1:
        start = time.process_time()
        call(io.BytesIO(data))
        times.append(time.process_time() - start)
    return min(times)


def main():
    for kind, rows, columns in ("csv", 600, 5), ("csv", 100_000, 10), ("xlsx", 600, 5), ("xlsx", 10_000, 10):
        values = np.random.default_rng(0).normal(500, 100, (rows, columns)).round(2)
        frame = pd.DataFrame(values, pd.date_range("1750", periods=rows, name="fecha")).add_prefix("y")
        if kind == "csv":
            style = {"sep": ";", "decimal": ",", "date_format": "%d/%m/%Y"}
            frame.to_csv(file := io.BytesIO(), **style)
            peer = seconds(
                lambda f, style=style: pd.read_csv(f, index_col=0, parse_dates=True, **style), file.getvalue()
            )
        else:
            frame.shift(60_000, "D").to_excel(file := io.BytesIO())
            peer = seconds(lambda f: pd.read_excel(f, index_col=0), file.getvalue())
        ours = seconds(jaxss.read, file.getvalue())
        print(f"{kind} {rows} x {columns}: read {ours:.3f} s, pandas {peer:.3f} s, ratio {ours / peer:.1f}")


if __name__ == "__main__":
    main()
