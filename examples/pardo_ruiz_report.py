"""The four criteria of Pardo Ruiz (2015), and the tables that set them beside the published figures."""

import numpy as np
import pandas as pd
from pardo_ruiz_design import HORIZONS, MODELS, true_params

PUBLISHED = {
    50: {"mean": (0.967, 1.031, 1.014), "error": (0.008, 0.044, 0.063), "distance": 1.179, "settled": 21.86},
    100: {"mean": (0.981, 1.009, 0.985), "error": (0.004, 0.035, 0.039), "distance": 1.057, "settled": 21.61},
    1000: {"mean": (0.998, 0.984, 1.026), "error": (0.001, 0.010, 0.011), "distance": 1.008, "settled": 19.91},
}
"""Maximum likelihood for the local level with phi = var_eps = var_eta = 1, from Pardo Ruiz (2015), chapter 4."""

STATES = {"level": 1, "trend": 2, "cycle": 4}
INDEX = ("model", "n", "coefficient", "state variance", "estimator")
RIVALS = ("ML", "uniform", "inverse gamma")  # EM finds the same maxima as ML, so it could only split its wins.


def estimation_distances(case, found, estimator):
    """Each estimate's Mahalanobis distance from the truth. All estimators share the covariance of the ML estimates."""
    model, (coefficient, variance) = MODELS[case[0]], case[2:]
    errors = found[estimator]["estimate"] - list(true_params(model, coefficient, variance).values())
    spread = found["ML"]["estimate"].std(0)
    unit = np.where(spread > 0, spread, np.inf)  # A variance that ML always puts at zero gives no yardstick.
    return (errors / unit @ np.linalg.pinv(np.cov(found["ML"]["estimate"].T / unit[:, None])) * errors / unit).sum(1)


def forecast_losses(own, horizon, count=None):
    """Five measures for each step ahead, over the first `count` replications. Smaller is better in all."""
    error, naive, actual = (np.abs(own[field][:count, :horizon]) for field in ("error", "naive_error", "actual"))
    rmse = np.sqrt((error**2).mean(0))
    return {
        "RMSE": rmse,
        "MAE": error.mean(0),
        "MAPE": 100 * (error / actual).mean(0),
        "Theil's U": rmse / np.sqrt((naive**2).mean(0)),
        "not beating no change": (error >= naive).mean(0),
    }


def scores_of(case, found, estimator):
    own = found[estimator]
    row = {"replications": len(own["loglik"]), "converged": own["converged"].mean(), "effort": np.median(own["effort"])}
    truth = true_params(MODELS[case[0]], *case[2:])
    for (name, true), values in zip(truth.items(), own["estimate"].T, strict=True):
        row |= {name: values.mean(), f"{name} s.e.": pd.Series(values).sem()}
        row[f"{name} RMSE"] = np.sqrt(((values - true) ** 2).mean())
    row |= {
        "estimation distance": estimation_distances(case, found, estimator).mean(),
        "median D": np.median(own["distance"]),
        "settled after": np.median(own["settled"]),
        "never settled": np.isinf(own["settled"]).mean(),
    }
    return row | {name: loss.mean() for name, loss in forecast_losses(own, HORIZONS[case[1]]).items()}


def winners(case, found):
    """The best of `RIVALS` by each criterion, on the replications that they all have."""
    count = min(len(found[estimator]["loglik"]) for estimator in RIVALS)
    steps = np.array([list(forecast_losses(found[e], HORIZONS[case[1]], count).values()) for e in RIVALS])
    losses = {
        "estimation": [estimation_distances(case, found, e)[:count].mean() for e in RIVALS],
        # At the true parameters D averages the number of states: it measures calibration, and small is no better.
        "filtering": [abs(np.log(np.median(found[e]["distance"][:count]) / STATES[case[0]])) for e in RIVALS],
        "convergence": [np.median(found[e]["settled"][:count]) for e in RIVALS],
        "forecasts": -(steps == steps.min(0)).sum((1, 2)),
    }
    return {
        name: RIVALS[np.argmin(loss)] if np.sum(loss == np.min(loss)) == 1 else "tie" for name, loss in losses.items()
    }


def local_level_table(results):
    rows = {}
    for n, published in PUBLISHED.items():
        if found := results.get(("level", n, 1.0, 1.0)):
            rows[n, "published"] = [*published["mean"], published["distance"]]
            for estimator, own in found.items():
                rows[n, f"{estimator} ({len(own['loglik'])})"] = [*own["estimate"].mean(0), np.median(own["distance"])]
    return pd.DataFrame(rows, index=[*MODELS["level"].parameters, "median D"]).T


def em_against_ml(results):
    """For each model, the shares of fits in which EM's log-likelihood is ML's to 0.001, higher, or lower."""
    gaps = [
        (case[0], gap)
        for case, found in results.items()
        for gap in found["EM"]["loglik"] - found["ML"]["loglik"][: len(found["EM"]["loglik"])]
    ]
    models, gaps = map(np.array, zip(*gaps, strict=True))
    shares = {"equal": np.abs(gaps) <= 1e-3, "EM higher": gaps > 1e-3, "ML higher": gaps < -1e-3}
    return pd.DataFrame(shares).groupby(models, sort=False).mean()


def show(title, table):
    if len(table):
        print(f"\n{title}\n{table.to_string(float_format='{:.4g}'.format)}")


def report(results):
    """Print the main tables, and return the scores of every scenario and estimator."""
    rows = {(*case, e): scores_of(case, found, e) for case, found in results.items() for e in found}
    scores = pd.DataFrame(rows.values(), pd.MultiIndex.from_tuples(rows, names=INDEX))
    estimators = set(scores.index.get_level_values("estimator"))
    groups = scores.groupby(["model", "estimator"], sort=False)
    criteria = ["effort", "estimation distance", "median D", "settled after", "Theil's U"]
    show("Local level with phi = var_eps = var_eta = 1: mean estimates (replications)", local_level_table(results))
    show(
        "The share of fits that converged, and medians over scenarios. Effort is in iterations or proposals.",
        groups[["converged"]].mean().join(groups[criteria].median()),
    )
    if "EM" in estimators:
        show("EM against ML", em_against_ml(results))
    if estimators >= set(RIVALS):
        won = [(case[0], *item) for case, found in results.items() for item in winners(case, found).items()]
        won = pd.DataFrame(won, columns=["model", "criterion", "winner"])
        show("Scenarios won", pd.crosstab([won.model, won.criterion], won.winner))
    return scores
