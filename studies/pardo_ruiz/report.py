"""The tables of Pardo Ruiz's simulation."""

from typing import Any

import numpy as np
import pandas as pd

from studies.pardo_ruiz import criteria
from studies.pardo_ruiz.criteria import CRITERIA, Results
from studies.pardo_ruiz.design import ESTIMATORS, Scenario

INDEX = [*Scenario._fields, "estimator"]
RESAMPLES = 200
PUBLISHED_WINS = {"level": (13, 11, 0, 3), "trend": (15, 5, 1, 6), "cycle": (18, 6, 0, 3)}
"""The scenarios in which each of `ESTIMATORS` estimates best, counted from the thesis's Tables 4.14 to 4.24."""


def _table(rows: dict[Any, dict[str, Any]], index: list[str]) -> pd.DataFrame:
    return pd.DataFrame(rows.values(), pd.MultiIndex.from_tuples(rows, names=index))


def estimate_table(study: dict[Scenario, Results]) -> pd.DataFrame:
    """The mean of each parameter's estimates, its Monte Carlo error, and their root mean squared error."""
    rows = {}
    for scenario, results in study.items():
        for estimator, own in results.items():
            for (name, true), values in zip(scenario.truth.items(), own["estimate"].T, strict=True):
                rows[*scenario, estimator, name] = {
                    "mean": values.mean(),
                    "stderr": values.std(ddof=1) / np.sqrt(len(values)),
                    "rmse": np.sqrt(((values - true) ** 2).mean()),
                }
    return _table(rows, [*INDEX, "parameter"])


def criterion_table(study: dict[Scenario, Results]) -> pd.DataFrame:
    """Each estimator's figures by the four criteria. The forecasts' are means over the steps ahead."""
    rows = {}
    for scenario, results in study.items():
        for estimator, own in results.items():
            distances = pd.Series(criteria.estimation_distances(scenario, results, estimator))
            rows[*scenario, estimator] = {
                "replications": len(distances),
                "estimation_distance": distances.mean(),
                "estimation_stderr": distances.sem(),
                "median_filtering_distance": np.median(own["distance"]),
                "median_convergence_time": np.median(own["settled"]),
                "never_converge": np.isinf(own["settled"]).sum(),
                **{name: loss.mean() for name, loss in criteria.forecast_losses(own).items()},
            }
    return _table(rows, INDEX)


def winner_tables(study: dict[Scenario, Results]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Each scenario's winners, and how many scenarios of each model an estimator wins.

    A winner's support is its share of the wins in bootstrap samples of the replications, which also give the counts'
    Monte Carlo errors. ML and EM seek the same maximum, so their wins are also counted together.
    """
    rng = np.random.default_rng(0)
    won = {scenario: criteria.winners(scenario, results) for scenario, results in study.items()}
    again = {scenario: criteria.resampled_winners(rng, scenario, study[scenario], RESAMPLES) for scenario in study}

    scenarios: dict[Any, dict[str, Any]] = {scenario: {} for scenario in study}
    for scenario, row in scenarios.items():
        for criterion, shares, support in zip(CRITERIA, won[scenario], again[scenario].mean(0), strict=True):
            row[criterion] = " = ".join(np.array(ESTIMATORS)[shares > 0])
            row[f"{criterion}_support"] = support[shares > 0].sum()

    groups = {name: [i] for i, name in enumerate(ESTIMATORS)} | {"ML or EM": [0, 1]}
    counts = {}
    for model in dict.fromkeys(scenario.model for scenario in study):
        wins, resampled = (np.sum([each[s] for s in study if s.model == model], 0) for each in (won, again))
        for i, criterion in enumerate(CRITERIA):
            for name, members in groups.items():
                counts[model, criterion, name] = {
                    "wins": wins[i, members].sum(),
                    "stderr": resampled[:, i, members].sum(1).std(ddof=1),
                    "published": np.take(PUBLISHED_WINS[model], members).sum() if criterion == "estimation" else np.nan,
                }
    return _table(scenarios, list(Scenario._fields)), _table(counts, ["model", "criterion", "estimator"])


def _by_model(study: dict[Scenario, Results], estimator: str, field: str) -> pd.Series:
    """One field of every replication, labelled by its model."""
    parts = {scenario: pd.Series(results[estimator][field]) for scenario, results in study.items()}
    return pd.concat(parts, names=[*Scenario._fields, "replication"])


def em_table(study: dict[Scenario, Results]) -> pd.DataFrame:
    """For each model, the fits in which EM's log-likelihood is ML's to 0.001, higher or lower, and the failures."""
    gap = _by_model(study, "EM", "loglik") - _by_model(study, "ML", "loglik")
    counts = {"fits": gap.notna(), "equal": gap.abs() <= 1e-3, "em_higher": gap > 1e-3, "ml_higher": gap < -1e-3}
    counts |= {f"{name.lower()}_not_converged": ~_by_model(study, name, "converged") for name in ("ML", "EM")}
    return pd.DataFrame(counts).groupby("model", sort=False).sum()


def filter_table(study: dict[Scenario, Results]) -> pd.DataFrame:
    """How far the information filter's states lie from the Kalman filter's, as a share of the largest observation."""
    gaps = pd.concat([_by_model(study, estimator, "filter_gap") for estimator in ESTIMATORS])
    groups = gaps.groupby("model", sort=False)
    columns = {"fits": groups.size(), "refused": groups.size() - groups.count()}
    return pd.DataFrame(columns | {"median_gap": groups.median(), "largest_gap": groups.max()})


def sampler_table(study: dict[Scenario, Results], checks: dict[tuple[Scenario, str], Results]) -> pd.DataFrame:
    """For the first replication of each scenario, how far other samplers' posterior means lie from those used.

    A gap is the largest over the parameters, in posterior standard deviations.
    """
    rows = {}
    for (scenario, prior), others in checks.items():
        mean, deviation = (study[scenario][prior][field][0] for field in ("estimate", "deviation"))
        rows[*scenario, prior] = {
            **{f"{name}_gap": (abs(found["estimate"] - mean) / deviation).max() for name, found in others.items()},
            "metropolis_ess": others["metropolis"]["ess"].min(),
            "metropolis_r_hat": others["metropolis"]["r_hat"].max(),
        }
    return _table(rows, INDEX)
