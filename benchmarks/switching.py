"""Regime switching beside its peers: Hamilton's model against statsmodels, and a Gibbs sweep against NumPy.

python benchmarks/switching.py [hamilton] [sweep]
"""

import dataclasses
import sys
import warnings
from pathlib import Path

import jax
import numpy as np
from switching_numpy import Sweep
from timing import machine, milliseconds, race, table

import jaxss

sys.path.append(str(Path(__file__).resolve().parents[1]))
from studies.saldana.designs import model_for, simulate


def hamilton():
    import statsmodels.api as sm
    from statsmodels.tsa.regime_switching.tests.test_markov_autoregression import rgnp

    y, model = np.array(rgnp), jaxss.MarkovRegression(regimes=2, order=4)

    def peer():
        return float(sm.tsa.MarkovAutoregression(y, k_regimes=2, order=4, switching_ar=False).fit(cov_type="none").llf)

    names = "statsmodels, one start", "jaxss.fit, five starts"
    timings = race(peer, lambda: jaxss.fit(model, y).loglik, rounds=4)
    rows = [
        [name, milliseconds(t.best), f"{timings[0].best / t.best:.1f}x", milliseconds(t.first), f"{t.result:.4f}"]
        for name, t in zip(names, timings, strict=True)
    ]
    table(["Hamilton's model", "fit", "ratio", "first call", "log-likelihood"], rows)


def sweep():
    design, count = simulate("V1", 0), 100
    model, plain = model_for(design, "thesis"), Sweep(design.y, design.x, design.regimes, 30)

    def run(local_moves):
        chosen = dataclasses.replace(model, local_moves=local_moves)
        options = {"warmup": 0, "draws": 1, "thin": count, "chains": 1, "progress": False}
        return lambda: jaxss.dp_gibbs(jax.random.key(0), chosen, design.y, design.x, **options).means

    timings = race(lambda: [plain() for _ in range(5)], run(0), run(10), rounds=8, slot=0.2)
    names = "NumPy", "jaxss, the same sweep (`local_moves=0`)", "jaxss, with its local moves"
    each = [timing.best / sweeps for timing, sweeps in zip(timings, (5, count, count), strict=True)]
    rows = [
        [name, f"{1 / took:.0f}", f"{each[0] / took:.1f}x", f"{20_000 * took / 60:.1f} min", milliseconds(t.first)]
        for name, took, t in zip(names, each, timings, strict=True)
    ]
    table(["Design V1, one chain", "sweeps a second", "ratio", "20,000 sweeps", "first call"], rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print(machine("jax", "numpy", "statsmodels"), end="\n\n")
    for name in sys.argv[1:] or ["hamilton", "sweep"]:
        {"hamilton": hamilton, "sweep": sweep}[name]()
