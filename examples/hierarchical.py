"""Pool 100 short series in one hierarchical NumPyro model, and compare it with a separate fit of each.

    python examples/hierarchical.py [--quick] [--figure hierarchical.png]

Each series is a simulated local level with its own two variances. Their logarithms come from one normal population,
whose mean and spread are learned too. The Kalman filter integrates the levels out, so NUTS moves in 204 dimensions
and not in thousands. Alone, a short series often puts a variance at zero; pooled, it borrows from the others.
"""

import argparse

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
from numpyro.infer import MCMC, NUTS

import jaxss

MODEL = jaxss.Level() + jaxss.Noise()
NAMES = list(MODEL.parameters)
SERIES, LONGEST = 100, 40
CENTRE, SPREAD = np.log([0.25, 1.0]), np.array([0.8, 0.6])


def simulate(rng):
    """The true variances, and a frame of series that have between 20 and 40 values."""
    variances = np.exp(CENTRE + SPREAD * rng.normal(size=(SERIES, 2)))
    steps, noise = np.sqrt(variances.T[:, None]) * rng.normal(size=(2, LONGEST, SERIES))
    frame = pd.DataFrame(steps.cumsum(0) + noise)
    return pd.DataFrame(variances, columns=NAMES), frame.where(
        frame.index.to_numpy()[:, None] < rng.integers(20, 41, SERIES)
    )


def population(y):
    """The hierarchical model of y, which has one row for each series."""
    centre = numpyro.sample("centre", dist.Normal(0, 3).expand([2]).to_event())
    spread = numpyro.sample("spread", dist.HalfNormal(1).expand([2]).to_event())
    with numpyro.plate("series", len(y)):
        offset = numpyro.sample("offset", dist.Normal().expand([2]).to_event())
        variances = numpyro.deterministic("variances", jnp.exp(centre + spread * offset))
        numpyro.factor("y", jax.vmap(MODEL.loglik)(dict(zip(NAMES, variances.T, strict=True)), y))


def draw(truth, estimates, path):
    import matplotlib.pyplot as plt

    figure, panels = plt.subplots(1, 2, figsize=(8, 3.8), layout="constrained")
    for axes, name in zip(panels, NAMES, strict=True):
        for (label, table), marker in zip(estimates.items(), "xo", strict=True):
            axes.plot(truth[name] ** 0.5, table[name] ** 0.5, marker, markersize=4, alpha=0.7, label=label)
        axes.axline((0.5, 0.5), slope=1, color="grey", linewidth=0.8)
        axes.set(title=f"Standard deviation of the {name.removesuffix('_var')}", xlabel="True", ylabel="Estimated")
    panels[0].legend()
    figure.savefig(path, dpi=130)
    plt.close(figure)


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--quick", action="store_true", help="one short chain")
    parser.add_argument("--figure", default="hierarchical.png", help="where to write the plot")
    options = parser.parse_args(arguments)
    jax.config.update("jax_enable_x64", True)
    truth, frame = simulate(np.random.default_rng(0))

    draws, chains = (100, 1) if options.quick else (500, 4)
    kernel = NUTS(population, init_strategy=numpyro.infer.init_to_median, max_tree_depth=5 if options.quick else 10)
    sampler = MCMC(kernel, num_warmup=draws, num_samples=draws, num_chains=chains, chain_method="sequential")
    sampler.run(jax.random.key(0), frame.to_numpy().T)
    samples = sampler.get_samples(group_by_chain=True)
    for name, true in ("centre", CENTRE), ("spread", SPREAD):
        summary = pd.DataFrame(numpyro.diagnostics.summary(np.asarray(samples[name]))["Param:0"], NAMES)
        print(f"\nThe {name} of the log variances:", summary.assign(true=true).round(2), sep="\n")

    pooled = pd.DataFrame(np.median(samples["variances"], (0, 1)), columns=NAMES)
    estimates = {"Separate": jaxss.fit_many(MODEL, frame).params, "Pooled": pooled}
    errors = pd.DataFrame({label: ((table**0.5 - truth**0.5) ** 2).mean() ** 0.5 for label, table in estimates.items()})
    print("\nRoot mean square error of the standard deviations:", errors.round(3), sep="\n")
    draw(truth, estimates, options.figure)
    print(f"Wrote {options.figure}")
    return samples, errors


if __name__ == "__main__":
    main()
