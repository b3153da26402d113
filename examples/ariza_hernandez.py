"""The simulation study of Ariza Hernández (2010): an AR(1) with noise, censored below a fixed limit.

    python examples/ariza_hernandez.py [--quick] [--replicates 500] [--slow-replicates 10]

Each table cell is the bias, with the mean squared error in brackets. Direct ML, substitution of the limit and ML on
the uncensored series run on every replicate. The study's four estimators cost far more, so they run on the first few
series of length 500, and are compared with direct ML on those same series.
"""

import argparse

import jax
import jax.numpy as jnp
import numpy as np

import jaxss

TRUTH = {"mean": 30.0, "noise_var": 2.0, "ar": 0.9, "state_var": 1.0}
LIMITS = {0: -np.inf, 10: 26.61427, 20: 27.77274, 40: 29.33665}
SETTINGS = {
    "em": {"draws": 32},
    "mcem": {"draws": 50},
    "sem": {"draws": 32, "max_iterations": 60},
    "importance": {"draws": 100},
}
PUBLISHED = {
    (100, 0, "ML"): [(0.035, 0.927), (-0.160, 0.374), (-0.057, 0.011), (0.194, 0.390)],
    (100, 10, "EM"): [(0.211, 0.822), (-0.338, 0.416), (-0.059, 0.012), (-0.041, 0.259)],
    (100, 10, "MCEM"): [(0.140, 0.828), (-0.281, 0.395), (-0.059, 0.013), (0.062, 0.252)],
    (100, 10, "SEM"): [(0.143, 0.825), (-0.284, 0.406), (-0.059, 0.012), (0.068, 0.266)],
    (100, 10, "IS"): [(0.070, 0.877), (-0.054, 0.313), (-0.052, 0.011), (0.059, 0.229)],
    (100, 20, "EM"): [(0.330, 0.864), (-0.426, 0.525), (-0.068, 0.016), (-0.152, 0.275)],
    (100, 20, "MCEM"): [(0.231, 0.789), (-0.367, 0.477), (-0.063, 0.013), (-0.033, 0.222)],
    (100, 20, "SEM"): [(0.221, 0.810), (-0.388, 0.510), (-0.066, 0.015), (-0.018, 0.231)],
    (100, 20, "IS"): [(0.110, 0.866), (0.123, 0.522), (-0.045, 0.011), (-0.089, 0.210)],
    (500, 0, "ML"): [(0.010, 0.197), (-0.020, 0.059), (-0.011, 0.0009), (-0.032, 0.057)],
    (500, 10, "EM"): [(0.202, 0.205), (-0.242, 0.108), (-0.014, 0.0011), (-0.206, 0.080)],
    (500, 10, "MCEM"): [(0.085, 0.182), (-0.156, 0.079), (-0.0116, 0.0010), (-0.081, 0.048)],
    (500, 10, "SEM"): [(0.087, 0.184), (-0.157, 0.081), (-0.012, 0.0010), (-0.079, 0.049)],
    (500, 20, "EM"): [(0.339, 0.271), (-0.342, 0.168), (-0.017, 0.0014), (-0.319, 0.133)],
    (500, 20, "MCEM"): [(0.180, 0.190), (-0.246, 0.115), (-0.0138, 0.0011), (-0.172, 0.066)],
    (500, 20, "SEM"): [(0.181, 0.194), (-0.247, 0.117), (-0.014, 0.0012), (-0.169, 0.066)],
    (500, 40, "EM"): [(0.604, 0.506), (-0.484, 0.289), (-0.024, 0.0020), (-0.492, 0.266)],
    (500, 40, "MCEM"): [(0.427, 0.313), (-0.381, 0.203), (-0.0206, 0.0017), (-0.338, 0.1431)],
    (500, 40, "SEM"): [(0.425, 0.312), (-0.379, 0.202), (-0.021, 0.0017), (-0.334, 0.140)],
}


def build(params, _x):
    system = jaxss.StateSpace(params["ar"], 1.0, params["state_var"], params["noise_var"], obs_intercept=params["mean"])
    return jaxss.stationary(system)


MODEL = jaxss.Model(
    build,
    {
        "mean": jaxss.Real(units=1),
        "noise_var": jaxss.Positive(),
        "ar": jaxss.Interval(-1, 1, start=0.5),
        "state_var": jaxss.Positive(),
    },
)


def censor(y, limit):
    return jaxss.Censored.from_flags(jnp.maximum(y, limit), below=y < limit)


def outcome(estimate):
    return jnp.stack([estimate.params[name] - truth for name, truth in TRUTH.items()]), estimate.converged


@jax.jit
def direct(series, limit):
    return jax.vmap(lambda y: outcome(jaxss.mle(MODEL, censor(y, limit), start={"mean": y.clip(limit).mean()})))(series)


def by_method(method):
    def one(key, y, limit):
        start = {"mean": y.clip(limit).mean()}
        return outcome(
            jaxss.monte_carlo_mle(key, MODEL, censor(y, limit), method=method, start=start, **SETTINGS[method])
        )

    return jax.jit(jax.vmap(one, (0, 0, None)))


def print_row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def print_header(*cells):
    print()
    print_row(*cells)
    print_row(*["---"] * len(cells))


def cells(pairs):
    return [f"{bias:+.3f} ({error:.3f})" for bias, error in pairs]


def main_study(samples):
    """Print the table, and return the errors of each (n, percent censored, estimator)."""
    print_header("n", "censored", "estimator", *TRUTH, "not converged")
    errors = {}
    for n, series in samples.items():
        for percent, limit in LIMITS.items():
            runs = {"direct ML": direct(series, limit)}
            if percent:
                runs["substitution"] = direct(jnp.maximum(series, limit), -np.inf)
            for name, (error, converged) in jax.device_get(runs).items():
                errors[n, percent, name] = error
                pairs = zip(error.mean(0), (error**2).mean(0), strict=True)
                print_row(n, f"{percent}%", name, *cells(pairs), (~converged).sum())
            for (*design, name), pairs in PUBLISHED.items():
                if design == [n, percent]:
                    print_row(n, f"{percent}%", f"published {name}", *cells(pairs), "")
    return errors


def slow_study(key, series, errors):
    """Print how far each of the four estimators ends from direct ML: the mean difference, and its root mean square."""
    print_header("n", "censored", "estimator less direct ML", *TRUTH, "not converged")
    keys, n = jax.random.split(key, len(series)), series.shape[1]
    for method in SETTINGS:
        run = by_method(method)
        for percent in 10, 20, 40:
            error, converged = jax.device_get(run(keys, series, LIMITS[percent]))
            apart = error - errors[n, percent, "direct ML"][: len(series)]
            pairs = zip(apart.mean(0), np.sqrt((apart**2).mean(0)), strict=True)
            print_row(n, f"{percent}%", method, *cells(pairs), (~converged).sum())


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--replicates", type=int, default=500)
    parser.add_argument("--slow-replicates", type=int, default=10, help="for the study's four estimators")
    parser.add_argument("--quick", action="store_true", help="200 replicates of length 500, without those four")
    options = parser.parse_args(arguments)
    jax.config.update("jax_enable_x64", True)

    lengths, replicates = ([500], 200) if options.quick else ([100, 500], options.replicates)
    drawing, fitting = jax.random.split(jax.random.key(2010))
    system = MODEL.system(TRUTH)
    simulate = jax.jit(jax.vmap(lambda key: jaxss.simulate(key, system, 600).observations[:, 0]))
    series = simulate(jax.random.split(drawing, replicates))
    samples = {n: series[:, :100] if n == 100 else series[:, 100:] for n in lengths}
    errors = main_study(samples)
    if options.slow_replicates and not options.quick:
        slow_study(fitting, samples[500][: options.slow_replicates], errors)
    return errors


if __name__ == "__main__":
    main()
