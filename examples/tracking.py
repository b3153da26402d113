"""Track a boat by a radar whose range drops out for a while and now and then is wild.

    python examples/tracking.py [--quick] [figure.png]

The extended smoother takes every reading at face value. The particle smoother is given Student t errors, and so
discounts the wild ones. `--quick` uses fewer particles and paths.
"""

import argparse

import jax
import jax.numpy as jnp
import numpy as np
from matplotlib import pyplot

import jaxss

STEPS, OUTAGE, WILD = 100, slice(55, 70), [18, 19, 40, 82, 83]
DEVIATIONS = np.array([4.0, 0.012])  # Of the range in metres, and of the bearing in radians.


def sail(state, _, rudder):
    """East, north, heading and speed, one second on."""
    east, north, heading, speed = state
    return jnp.array([east + speed * jnp.cos(heading), north + speed * jnp.sin(heading), heading + rudder, speed])


def radar(state, *_):
    return jnp.array([jnp.sqrt(state[0] ** 2 + state[1] ** 2), jnp.arctan2(state[1], state[0])])


def heavy_tailed(y, signal, *_):
    return jax.scipy.stats.t.logpdf(y, 4, signal, DEVIATIONS)


def track(particles, draws):
    """The true positions, the readings, and each smoother's result."""
    system = jaxss.NonlinearSystem(
        sail,
        radar,
        state_cov=np.diag([0.7, 0.7, 0.03, 0.08]) ** 2,
        obs_cov=np.diag(DEVIATIONS**2),
        initial_mean=np.array([150.0, -120.0, 0.5, 5.0]),
        initial_cov=np.diag([5.0, 5.0, 0.1, 0.5]) ** 2,
        inputs=np.where(np.arange(STEPS) > 20, 0.028, 0.0),
    )
    truth = jaxss.simulate(jax.random.key(1), system, STEPS)
    y = np.array(truth.observations)
    y[WILD, 0] += 70
    y[OUTAGE, 0] = np.nan
    results = {
        "Extended": jaxss.smooth(system, y),
        "Particle": jaxss.particle_smooth(
            jax.random.key(2), system, y, particles=particles, draws=draws, obs_logpdf=heavy_tailed
        ),
    }
    return np.array(truth.states)[:, :2], y, results


def misses(truth, result):
    return np.linalg.norm(np.array(result.mean)[:, :2] - truth, axis=1)


def figure(truth, y, results):
    page, axes = pyplot.subplot_mosaic("ab;ac", figsize=(9, 4.6), width_ratios=[1.1, 1], layout="constrained")
    chart, errors, sizes = axes.values()
    chart.plot(y[:, 0] * np.cos(y[:, 1]), y[:, 0] * np.sin(y[:, 1]), ".", color="0.6", markersize=4, label="Radar")
    chart.plot(*truth.T, color="0.1", linewidth=1, linestyle="--", label="Truth", zorder=3)
    for (name, result), color in zip(results.items(), ["#d9731a", "#1f5fa8"], strict=True):
        chart.plot(*np.array(result.mean)[:, :2].T, color=color, linewidth=1.4, label=name)
        errors.plot(misses(truth, result), color=color)
    chart.set(title="Smoothed track", xlabel="East of the radar (m)", ylabel="North (m)", aspect="equal")
    chart.legend(frameon=False, loc="center left")
    errors.set(title="Distance from the truth (m)", ylim=0)
    sizes.plot(results["Particle"].ess, color="#1f5fa8", linewidth=1)
    sizes.set(
        title="Effective number of particles", xlabel="Seconds (shaded: bearing only; dotted: wild range)", ylim=0
    )
    for panel in errors, sizes:
        panel.axvspan(OUTAGE.start, OUTAGE.stop - 1, color="0.92")
        for second in WILD:
            panel.axvline(second, color="0.6", linewidth=0.7, linestyle=":")
    for panel in axes.values():
        panel.spines[["top", "right"]].set_visible(False)
    return page


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--quick", action="store_true")
    parser.add_argument("figure", nargs="?", default="tracking.png")
    options = parser.parse_args(arguments)
    jax.config.update("jax_enable_x64", True)
    truth, y, results = track(2000, 20) if options.quick else track(10_000, 100)
    errors = {name: np.sqrt(np.mean(misses(truth, result) ** 2)) for name, result in results.items()}
    for name, error in errors.items():
        print(f"{name} smoother: root mean square error of position {error:.1f} m")
    figure(truth, y, results).savefig(options.figure, dpi=110)
    return errors


if __name__ == "__main__":
    main()
