"""What a family costs: Poisson counts against Gaussian noise on their logarithms, with the same components.

python benchmarks/counts.py
"""

import functools

import jax
import numpy as np
from timing import machine, milliseconds, race, table

import jaxss

N = 192
SIGNAL, PARAMS = jaxss.Level() + jaxss.Seasonal(12), {"level_var": 6e-4, "seasonal_var": 1e-5}


def main():
    jax.config.update("jax_enable_x64", True)
    rng, key = np.random.default_rng(0), jax.random.key(0)
    y = rng.poisson(9 * np.exp(np.cumsum(rng.normal(0, 0.025, N)) + 0.2 * np.cos(np.arange(N) * np.pi / 6))) * 1.0
    counts, gaussian = SIGNAL + jaxss.Poisson(), (SIGNAL + jaxss.Noise()).fix(noise_var=0.1)
    rows = []
    for name, transform in ("Value", jax.jit), ("Value and gradient", lambda f: jax.jit(jax.value_and_grad(f))):
        calls = [
            functools.partial(transform(model.loglik), PARAMS, data)
            for model, data in ((counts, y), (gaussian, np.log1p(y)))
        ]
        ours, plain = race(*calls)
        times = milliseconds(ours.best), milliseconds(plain.best)
        rows.append([name, *times, f"{ours.best / plain.best:.0f}", f"{ours.first:.1f} s and {plain.first:.1f} s"])
    (sampled,) = race(functools.partial(jaxss.importance_loglik, key, counts.system(PARAMS), y))
    rows.append(["`importance_loglik`, 1,000 draws", milliseconds(sampled.best), "", "", f"{sampled.first:.1f} s"])
    print(machine("jax"), end="\n\n")
    table(["", "Poisson", "Gaussian", "Ratio", "First call"], rows)


if __name__ == "__main__":
    main()
