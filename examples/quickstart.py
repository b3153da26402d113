"""Fit two real series, sample a posterior, and map the likelihood and the fit over batches.

python examples/quickstart.py [--quick] [--figure quickstart.png]
"""

import argparse
import time

import jax
import jax.numpy as jnp
import numpy as np
from matplotlib.figure import Figure

import jaxss
from jaxss import Level, Noise, Seasonal, Trend

jax.config.update("jax_enable_x64", True)
INK, ACCENT, GREY = "#1f5fa8", "#d1495b", "#555555"


def report(title, estimate):
    print(f"{title}: log-likelihood {estimate.loglik:.4f} after {estimate.iterations} iterations. {estimate.message}")
    for name, value in estimate.params.items():
        print(f"  {name:13} {value:.6g}")


def draw_band(axes, times, mean, variance, transform=np.asarray):
    spread = 1.96 * np.sqrt(variance)
    axes.fill_between(times, transform(mean - spread), transform(mean + spread), color=INK, alpha=0.2, linewidth=0)
    axes.plot(times, transform(mean), color=INK)


def main(quick, path):
    figure = Figure(figsize=(11, 7), layout="constrained")
    (river, airline), (surface, spread) = figure.subplots(2, 2)

    # Maximum likelihood, then the smoothed level.
    nile, local_level = jaxss.datasets.nile(), Level() + Noise()
    estimate = jaxss.mle(local_level, nile)
    report("Nile, local level", estimate)
    system = local_level.system(estimate.params)
    smoothed = jaxss.smooth(system, nile)
    river.plot(nile.index.year, nile, ".", color=GREY)
    draw_band(river, nile.index.year, smoothed.mean[:, 0], smoothed.cov[:, 0, 0])
    river.set(title="Nile: smoothed level with a 95% band", ylabel="flow at Aswan, $10^8$ m$^3$")

    # A seasonal model, then forecasts.
    passengers, seasonal = jaxss.datasets.air_passengers(), Trend() + Seasonal(12) + Noise()
    monthly = jaxss.mle(seasonal, np.log(passengers))
    report("Log airline passengers, trend and seasonal", monthly)
    ahead = jaxss.forecast(seasonal.system(monthly.params), np.log(passengers), 24)
    years = 1949 + np.arange(len(passengers) + 24) / 12
    airline.plot(years[:-24], passengers, color=GREY)
    draw_band(airline, years[-24:], ahead.mean[:, 0], ahead.cov[:, 0, 0], np.exp)
    airline.set(title="Airline passengers: forecast with a 95% band", ylabel="thousands a month")

    # The posterior of the Nile's variances.
    posterior = jaxss.nuts(jax.random.key(0), local_level, nile, draws=250 if quick else 1000)
    print("\nNile, NUTS", posterior.summary(), sep="\n")

    # The likelihood over a grid of parameters.
    level_var, noise_var = np.meshgrid(np.geomspace(50, 2e4, 100), np.geomspace(5e3, 3.5e4, 100))
    grid = {"level_var": level_var.ravel(), "noise_var": noise_var.ravel()}
    logliks = jax.jit(jax.vmap(lambda params: local_level.loglik(params, nile)))(grid)
    print(f"\nBest of {logliks.size:,} grid points: {logliks.max():.4f}")
    surface.plot(*(posterior.samples[name].ravel() for name in grid), ".", color=GREY, alpha=0.25, markersize=2)
    surface.set(xscale="log", xlim=(50, 2e4), ylim=(5e3, 3.5e4))
    drop = np.reshape(logliks - estimate.loglik, level_var.shape)
    surface.clabel(surface.contour(level_var, noise_var, drop, [-8, -4, -2, -0.5], colors=INK, linestyles="solid"))
    surface.plot(*(estimate.params[name] for name in grid), "o", color=ACCENT)
    surface.set(title="Nile: log-likelihood below its peak, and NUTS draws", xlabel="level_var", ylabel="noise_var")

    # The whole fit over simulated replicates.
    def refit(key):
        return jaxss.mle(local_level, jaxss.simulate(key, system, len(nile)).observations)

    start = time.perf_counter()
    fits = jax.block_until_ready(jax.jit(jax.vmap(refit))(jax.random.split(jax.random.key(1), 1000)))
    print(f"1,000 replicates simulated and fitted in {time.perf_counter() - start:.1f} s, compiling included")
    print(f"  {fits.converged.sum()} converged; {(fits.params['level_var'] == 0).sum()} put level_var at exactly zero")
    for name, values in fits.params.items():
        print(f"  {name:13} mean {jnp.mean(values):.0f}, standard deviation {jnp.std(values):.0f}")
    spread.hist(np.asarray(fits.params["level_var"]), 50, color=INK, alpha=0.8)
    spread.axvline(float(estimate.params["level_var"]), color=ACCENT, label="true value")
    spread.set(title="Estimates from 1,000 simulated Niles", xlabel="level_var", ylabel="replicates")
    spread.legend(frameon=False)

    for axes in figure.axes:
        axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(path, dpi=100)
    print(f"\nSaved {path}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="draw fewer posterior samples")
    parser.add_argument("--figure", default="quickstart.png", help="where to save the figure")
    arguments = parser.parse_args()
    main(arguments.quick, arguments.figure)
