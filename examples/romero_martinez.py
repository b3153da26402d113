"""Romero Martínez's comparison of X-11-ARIMA and the Kalman smoother, as one vmapped program.

    python examples/romero_martinez.py [--quick] [--figure PATH]

The study is the thesis "El método X-11 ARIMA y el filtro de Kalman en el ajuste estacional de series de tiempo". Its
quarterly series are y = T + S + I, with

    T[t] = 0.99 T[t-1] + N(0, 1)        S[t] = 0.99 S[t-4] + N(0, v)        I[t] ~ N(0, 0.01)

for three values of v and three lengths. It asks how well each method recovers T, and what happens to a regression
on T when the estimate stands in for it.
"""

import argparse

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from tqdm import tqdm

import jaxss

SEASONAL_VARIANCES, LENGTHS = (0.110912, 0.428372, 0.666467), (40, 80, 116)
CELLS = pd.MultiIndex.from_product([np.round(SEASONAL_VARIANCES, 2), LENGTHS], names=["v", "n"])
METHODS = ("X-11-ARIMA", "smoother")
MODEL = jaxss.Level() + jaxss.Seasonal(4) + jaxss.Noise()

TITLES = {
    "r2": "Squared correlation of the true and the estimated trend",
    "fit": "1 - (squared error of the trend) / (sum of its squares), which is our reading of a garbled definition",
    "slope_bias": "Regression on the estimated trend: relative bias of the slope",
    "rss_cost": "Regression: relative rise in the residual sum of squares, per unit of (slope / noise)^2",
    "error_cost": "Regression: relative rise in the coefficients' squared error, per unit of (slope / noise)^2",
    "unextended": "Share of the series for which no ARIMA model is accepted",
    "m3": "M3",
    "m4": "M4",
    "m7": "M7",
}
# The thesis's figures from 200 replications, in the order of CELLS. It calls the three of the regression a2, h3 and k3.
PUBLISHED = {
    ("r2", "X-11-ARIMA"): [0.932, 0.958, 0.967, 0.897, 0.924, 0.931, 0.874, 0.902, 0.907],
    ("r2", "smoother"): [0.918, 0.956, 0.969, 0.850, 0.911, 0.934, 0.812, 0.884, 0.912],
    ("fit", "X-11-ARIMA"): [0.979, 0.981, 0.984, 0.952, 0.949, 0.953, 0.931, 0.925, 0.930],
    ("fit", "smoother"): [0.980, 0.988, 0.990, 0.953, 0.966, 0.971, 0.934, 0.951, 0.958],
    ("slope_bias", "X-11-ARIMA"): [-0.008, -0.008, -0.002, -0.044, -0.037, -0.029, -0.066, -0.057, -0.050],
    ("slope_bias", "smoother"): [-0.054, -0.016, -0.008, -0.093, -0.049, -0.031, -0.130, -0.070, -0.047],
    ("rss_cost", "X-11-ARIMA"): [0.227, 0.252, 0.277, 0.306, 0.418, 0.530, 0.348, 0.518, 0.692],
    ("rss_cost", "smoother"): [0.336, 0.337, 0.346, 0.629, 0.681, 0.736, 0.803, 0.893, 0.988],
    ("error_cost", "X-11-ARIMA"): [0.95, 3.5, 6.3, 2.5, 9.8, 20.6, 3.2, 12.6, 28.4],
    ("error_cost", "smoother"): [1.8, 4.2, 7.8, 5.1, 14.6, 29.4, 7.5, 21.9, 45.1],
    ("unextended", "X-11-ARIMA"): np.divide([187, 179, 179, 191, 184, 183, 191, 186, 184], 200),
    ("m3", "X-11-ARIMA"): [0.47, 0.48, 0.49, 0.63, 0.67, 0.66, 0.72, 0.77, 0.75],
    ("m4", "X-11-ARIMA"): [0.57, 0.90, 1.07, 0.61, 0.99, 1.15, 0.62, 1.02, 1.18],
    ("m7", "X-11-ARIMA"): [0.26, 0.23, 0.20, 0.20, 0.19, 0.17, 0.19, 0.19, 0.17],
}


def simulate(rng, replications):
    """Series and their trends, (cells, replications, 116). NaN pads the shorter ones, so all share one program."""
    variances, lengths = np.repeat(SEASONAL_VARIANCES, 3)[:, None], np.tile(LENGTHS, 3)[:, None, None]
    shape = len(CELLS), replications
    # The variance of the first four seasonal values is illegible in the thesis; this is the stationary one.
    start = rng.normal(size=(4, *shape)) * np.sqrt(variances / (1 - 0.99**2))
    trend, seasonal = [np.zeros(shape)], list(start - start.mean(0))
    for _ in range(max(LENGTHS)):
        trend.append(0.99 * trend[-1] + rng.normal(size=shape))
        seasonal.append(0.99 * seasonal[-4] + np.sqrt(variances) * rng.normal(size=shape))
    trend = np.where(np.arange(max(LENGTHS)) < lengths, np.stack(trend[1:], -1), np.nan)
    return trend + np.stack(seasonal[4:], -1) + 0.1 * rng.normal(size=trend.shape), trend


@jax.jit
@jax.vmap
def estimate(y):
    """Both methods' trends of one series, and X-11-ARIMA's own reports."""
    longer = jaxss.x11_extend(y, period=4, mode="additive", backcast=True)
    x11 = jaxss.x11_adjust(
        longer.series,
        period=4,
        mode="additive",
        seasonal_filter="x11default",
        backcasts=longer.backcasts,
        forecasts=longer.forecasts,
    )
    fitted = jaxss.mle(MODEL, y)
    level = jaxss.smooth(MODEL.system(fitted.params), y, cov=False).mean[:, 0]
    reports = {"unextended": longer.choice < 0, **{f"m{i}": x11.quality.m[i - 1] for i in (3, 4, 7)}}
    return jnp.stack([x11.trend[4:-4], level]), reports, fitted.converged & (x11.status == 0)


def score(trend, estimated):
    """One cell's figures for one method, from (replications, n) arrays.

    Let z = b0 + b1 T + sigma e. Regressing z on the estimate moves the coefficients by b1 times those of the
    estimate's error on the estimate, and adds b1^2 times that regression's residual sum of squares. Both are set
    against what the noise e alone gives when T is known, whose expectations are exact.
    """
    error, n = trend - estimated, trend.shape[1]
    design, true_design = (np.stack([np.ones_like(x), x], -1) for x in (estimated, trend))
    shift = np.linalg.pinv(design) @ error[..., None]
    return {
        "r2": np.mean([np.corrcoef(pair)[0, 1] ** 2 for pair in zip(trend, estimated, strict=True)]),
        "fit": 1 - (error**2).sum() / (trend**2).sum(),
        "slope_bias": shift[:, 1].mean(),
        "rss_cost": ((error - (design @ shift)[..., 0]) ** 2).sum(1).mean() / (n - 2),
        "error_cost": (shift**2).sum() / (np.linalg.pinv(true_design) ** 2).sum(),
    }


def study(replications, seed=0):
    """Our figures, with the columns of PUBLISHED, and the share of the series on which both methods succeeded."""
    y, trend = simulate(np.random.default_rng(seed), replications)
    with jax.enable_x64(True):
        found = [jax.device_get(estimate(cell)) for cell in tqdm(y, unit="cell", disable=None)]
    trends, reports, succeeded = jax.tree.map(lambda *cells: np.stack(cells), *found)
    rows = []
    for cell, (_, n) in enumerate(CELLS):
        rows.append({(name, METHODS[0]): values[cell].mean() for name, values in reports.items()})
        for i, method in enumerate(METHODS):
            scores = score(trend[cell, :, :n], trends[cell, :, i, :n])
            rows[-1] |= {(name, method): value for name, value in scores.items()}
    return pd.DataFrame({key: [row[key] for row in rows] for key in PUBLISHED}, CELLS), succeeded.mean()


def report(ours):
    published = pd.DataFrame(PUBLISHED, CELLS)
    for name, title in TITLES.items():
        table = pd.concat({"ours": ours[name], "published": published[name]}, axis=1).swaplevel(axis=1)
        print(f"\n{title}\n{table.sort_index(axis=1).T.to_string(float_format='%.3f')}")

    def smoother_ahead(figures, name, sign):
        return int((sign * (figures[name]["smoother"] - figures[name]["X-11-ARIMA"]) > 0).sum())

    gap = (ours["r2"] - published["r2"]).abs().max()
    print(f"\nOur squared correlations differ from the published ones by up to {gap.iloc[0]:.3f} for X-11-ARIMA")
    print(f"and by up to {gap.iloc[1]:.3f} for the smoother. Of the nine cells, the smoother")
    for name, sign, claim in (
        ("r2", 1, "follows the trend more closely"),
        ("rss_cost", -1, "adds less to the regression's residuals"),
        ("error_cost", -1, "adds less to its coefficients' error"),
    ):
        counts = (smoother_ahead(figures, name, sign) for figures in (ours, published))
        print("  {} in {} here, and in {} in the thesis".format(claim, *counts))


def draw(ours, path):
    from matplotlib import pyplot

    page, panels = pyplot.subplots(1, 3, figsize=(7.5, 2.9), sharey=True, layout="constrained")
    for axes, v in zip(panels, CELLS.levels[0], strict=True):
        for method, color in zip(METHODS, ("#1f5fa8", "#d9731a"), strict=True):
            axes.plot(LENGTHS, ours["r2", method][v], "o-", color=color, markersize=4, label=method)
            theirs = pd.Series(PUBLISHED["r2", method], CELLS)[v]
            axes.plot(LENGTHS, theirs, "o:", color=color, markersize=4, mfc="white", label=f"{method}, published")
        axes.set(title=f"v = {v}", xlabel="Quarters", xticks=LENGTHS)
        axes.spines[["top", "right"]].set_visible(False)
    panels[0].set_ylabel("Squared correlation with the trend")
    panels[0].legend(frameon=False, fontsize=8, loc="lower left")
    page.savefig(path, dpi=120)


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--quick", action="store_true", help="40 replications, not 200")
    parser.add_argument("--figure", default="romero_martinez.png", help="where to save the figure")
    options = parser.parse_args(arguments)
    replications = 40 if options.quick else 200
    ours, succeeded = study(replications)
    print(f"{replications} replications in each cell; both methods succeeded on {succeeded:.1%} of the series.")
    report(ours)
    draw(ours, options.figure)
    return ours


if __name__ == "__main__":
    main()
