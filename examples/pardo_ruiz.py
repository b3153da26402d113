"""Pardo Ruiz's (2015) comparison of maximum likelihood, EM and two Bayesian priors, on three structural models.

Each model has 27 scenarios of 100 replications. A replication is one pure function (simulate, estimate, filter,
score), which `jaxss.map_batch` maps over scenarios and replications on every core. The full study takes many hours,
nearly all of it in the Markov chains; with --checkpoint, it goes on where it was interrupted.

    python examples/pardo_ruiz.py --quick
    python examples/pardo_ruiz.py --bayes 0 --table scores.csv
"""

import argparse
import itertools
from pathlib import Path

import jax
import numpy as np
from pardo_ruiz_design import ESTIMATORS, HORIZONS, MODELS, program, scenarios
from pardo_ruiz_report import report

import jaxss

QUICK = {"lengths": [50, 100], "replications": 10, "em": 2, "bayes": 2, "longest": 1000}


@jax.jit
def keys_of(seed, rows):
    """A key for each row of (replication, n, coefficient, variance): the data do not depend on the batch."""

    def key_of(row):
        key = jax.random.key(seed)
        for number in (100 * row).round().astype(int):
            key = jax.random.fold_in(key, number)
        return key

    return jax.vmap(key_of)(rows)


def study(models, lengths, counts, *, longest=110_000, seed=0, checkpoint=None):
    """``results[model, n, coefficient, variance][estimator][field]``, each with one row for a replication.

    `counts` holds the number of replications for each of `ESTIMATORS`.
    """
    groups = {100: [n for n in lengths if n <= 100], 1000: [n for n in lengths if n > 100]}
    compiled, results = 1 + int(np.flatnonzero(counts).max()), {}
    for name, length in itertools.product(models, [length for length, members in groups.items() if members]):
        run, cases = program(MODELS[name], length, compiled), scenarios(groups[length])
        rows = np.array([(i, *case) for count in counts for i in range(count) for case in cases])
        choices = np.repeat(np.arange(len(counts)), len(cases) * np.array(counts))
        arrays = choices, np.full(len(rows), longest), keys_of(seed, rows), rows[:, 1:]
        found = jaxss.map_batch(run, *arrays, chunk_size=10, checkpoint=checkpoint and checkpoint / f"{name}-{length}")
        for choice, (i, (n, *values)) in itertools.product(np.flatnonzero(counts), enumerate(cases.tolist())):
            own = {field: array[choices == choice][i :: len(cases)] for field, array in found.items()}
            results.setdefault((name, int(n), *values), {})[ESTIMATORS[choice]] = own
    return results


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--quick", action="store_true", help=f"change the defaults to {QUICK}")
    parser.add_argument("--models", nargs="+", choices=MODELS, default=list(MODELS))
    parser.add_argument("--lengths", nargs="+", type=int, choices=HORIZONS, default=list(HORIZONS))
    parser.add_argument("--replications", type=int, default=100, help="for maximum likelihood")
    parser.add_argument("--em", type=int, help="fewer replications for EM")
    parser.add_argument("--bayes", type=int, help="fewer replications for each prior")
    parser.add_argument("--longest", type=int, default=110_000, help="the most proposals in a chain, after its warm-up")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--table", help="where to save the scores of every scenario and estimator, as CSV")
    parser.add_argument("--checkpoint", type=Path, help="a folder in which to keep the finished replications")
    if parser.parse_args(arguments).quick:
        parser.set_defaults(**QUICK)
    options = parser.parse_args(arguments)
    most = options.replications
    counts = [most if count is None else min(count, most) for count in (most, options.em, options.bayes, options.bayes)]
    if most < 10 or min(counts) < 0:
        parser.error("--replications must be at least 10, to estimate a covariance; --em and --bayes at least 0")

    jax.config.update("jax_enable_x64", True)
    lengths, models = sorted(set(options.lengths)), list(dict.fromkeys(options.models))
    results = study(models, lengths, counts, longest=options.longest, seed=options.seed, checkpoint=options.checkpoint)
    scores = report(results)
    if options.table:
        scores.to_csv(options.table)
    return results


if __name__ == "__main__":
    main()
