"""The first call, growth with the length of the series, and memory with a long season.

    python benchmarks/scaling.py

First calls and memory are measured in fresh processes, after their imports, with no compilation cache.
"""

import os
import resource
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
from likelihood import STRUCTURAL, VARIANCES, dynamax_loglik
from timing import machine, milliseconds, race, seconds, table

import jaxss

MONTHLY = STRUCTURAL["trend + monthly seasonal"][0]
AIRLINE = np.log(jaxss.datasets.air_passengers().to_numpy())


def first_mle():
    mle = jaxss.mle
    return seconds(lambda: mle(MONTHLY, AIRLINE))[0]


def first_dynamax():
    both = jax.jit(jax.value_and_grad(lambda params, y: dynamax_loglik(MONTHLY.system(params), y)))
    return seconds(lambda: both(VARIANCES, AIRLINE))[0]


def daily_megabytes():
    both = jax.jit(jax.value_and_grad((jaxss.Trend() + jaxss.Seasonal(365) + jaxss.Noise()).loglik))
    assert np.isfinite(both(VARIANCES, np.random.default_rng(0).normal(size=1100))[0])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


def in_fresh_process(function):
    code = f"import scaling; print(scaling.{function.__name__}())"
    environment = os.environ | {"JAX_ENABLE_COMPILATION_CACHE": "false"}
    return float(subprocess.check_output([sys.executable, "-c", code], cwd=Path(__file__).parent, env=environment))


def main():
    print(machine("jax", "dynamax"), "\n")
    ours, theirs = np.min([[in_fresh_process(first_mle), in_fresh_process(first_dynamax)] for _ in range(2)], 0)
    print(f"First mle call {ours:.2f} s; first dynamax value and gradient {theirs:.2f} s; ratio {ours / theirs:.2f}")
    print(f"Period 365, 1,100 points, value and gradient: peak {in_fresh_process(daily_megabytes):.0f} MB in all\n")
    functions, rows = [jax.jit(MONTHLY.loglik), jax.jit(jax.value_and_grad(MONTHLY.loglik))], []
    for n in (10**3, 10**4, 10**5, 10**6):
        y = jax.device_put(np.random.default_rng(0).normal(size=n))
        timings = race(*(lambda f=f, y=y: f(VARIANCES, y) for f in functions), rounds=2)
        rows.append([f"{n:,}", *(f"{milliseconds(t.best)} ({1e9 * t.best / n:.0f} ns a point)" for t in timings)])
    table(["points", "value", "value and gradient"], rows)


if __name__ == "__main__":
    main()
