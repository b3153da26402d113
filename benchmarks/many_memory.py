"""The peak memory of `fit_many` as the number of series grows, each in a new process.

python benchmarks/many_memory.py
"""

import resource
import subprocess
import sys

import numpy as np
import pandas as pd

import jaxss

LENGTH, COUNTS = 144, (1_000, 10_000, 50_000)


def peak_megabytes(count):
    rng, values = np.random.default_rng(0), np.empty((count, LENGTH))
    for row in values:
        row[:] = rng.normal(size=LENGTH).cumsum() + rng.normal(size=LENGTH)
    assert jaxss.fit_many(jaxss.Level() + jaxss.Noise(), pd.DataFrame(values.T, copy=False)).converged.all()
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)


if __name__ == "__main__":
    if len(sys.argv) > 1:
        count = int(sys.argv[1])
        print(f"| {count:,} | {8e-6 * LENGTH * count:.0f} MB | {peak_megabytes(count):.0f} MB |")
    else:
        print("| Series | Data | Peak memory of the process |\n| --- | --- | --- |", flush=True)
        for count in COUNTS:
            subprocess.run([sys.executable, __file__, str(count)], check=True)
