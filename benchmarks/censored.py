"""What censoring costs: value and gradient against those of the same series uncensored.

    python benchmarks/censored.py [--quick]

No other state-space library handles censored values, so the peer is the plain likelihood.
"""

import argparse
import functools

import jax
import numpy as np
from timing import machine, milliseconds, race, table

import jaxss

AR1 = (
    jaxss.SARIMAX((1, 0, 0), constant=True) + jaxss.Noise(),
    {
        "mean": 30.0,
        "ar": np.array([0.9]),
        "innovation_var": 1.0,
        "noise_var": 2.0,
    },
)
STRUCTURAL = (
    jaxss.Trend() + jaxss.Seasonal(12) + jaxss.Noise(),
    {
        "level_var": 0.1,
        "slope_var": 1e-6,
        "seasonal_var": 0.01,
        "noise_var": 1.0,
    },
)
CASES = [("AR(1) + noise", *AR1, 500), ("AR(1) + noise", *AR1, 5000), ("trend + seasonal + noise", *STRUCTURAL, 500)]


def series(model, params, n, share):
    """A simulated series, and the same with its lowest `share` of values censored at one limit."""
    y = np.asarray(jaxss.simulate(jax.random.key(1), model.system(params), n).observations[:, 0])
    limit = np.quantile(y, share)
    return y, jaxss.Censored.from_flags(np.maximum(y, limit), below=y < limit)


def row(name, model, params, n):
    y, censored = jax.device_put(series(model, params, n, 0.2))
    params, system = jax.device_put(jax.tree.map(np.asarray, params)), model.system(params)
    slope = jax.jit(jax.value_and_grad(lambda params, y: jaxss.loglik(model.system(params), y)))
    plain, propagated, sampled = race(
        functools.partial(slope, params, y),
        functools.partial(slope, params, censored),
        functools.partial(jaxss.importance_loglik, jax.random.key(0), system, censored),
    )
    return [
        name,
        n,
        milliseconds(plain.best),
        milliseconds(propagated.best),
        f"{propagated.best / plain.best:.0f}",
        int(jaxss.impute(system, censored).iterations),
        f"{plain.first:.1f} s, {propagated.first:.1f} s",
        milliseconds(sampled.best),
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--quick", action="store_true", help="the first case only")
    cases = CASES[:1] if parser.parse_args().quick else CASES
    jax.config.update("jax_enable_x64", True)
    print(machine("jax"), end="\n\n")
    header = ["model", "n", "uncensored", "20% censored", "ratio", "sweeps", "first calls", "1000 sampled paths"]
    table(header, [row(*case) for case in cases])


if __name__ == "__main__":
    main()
