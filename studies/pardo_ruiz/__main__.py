"""Pardo Ruiz's (2015) comparison of maximum likelihood, EM and two priors: his simulation, and the velocity of money.

A run that was interrupted goes on where it stopped. docs/studies/pardo_ruiz.md describes the tables.
"""

from collections.abc import Sequence
from pathlib import Path

import jax
import pandas as pd
from tqdm import tqdm

import jaxss
from studies.pardo_ruiz import criteria, design, estimators, report, velocity
from studies.pardo_ruiz.criteria import Results
from studies.pardo_ruiz.design import ESTIMATORS, HORIZONS, MODELS, PRIORS, SCENARIOS, Scenario
from studies.running import Checkpoint, parser_for, write_table


def run_scenario(checkpoint: Checkpoint, scenario: Scenario, replications: int, seed: int) -> Results:
    """Every estimator's estimates and scores."""
    series, states = design.simulate(scenario, replications, seed)
    results = {}
    for estimator in ESTIMATORS:
        name = f"{scenario.label}-{estimator}"
        found = checkpoint.piece(name, estimators.estimates, scenario, estimator, series[:, : scenario.n], seed)
        arguments = scenario.model, scenario.n, found["estimate"], series, states
        results[estimator] = found | checkpoint.piece(f"{name}-scores", criteria.scores, *arguments)
    return results


def check_sampler(checkpoint: Checkpoint, scenario: Scenario, prior: str, seed: int) -> Results:
    """The posterior of the first replication again: with other random numbers, and by Metropolis."""
    first, name = design.simulate(scenario, 1, seed)[0][:, : scenario.n], f"{scenario.label}-{prior}"
    return {
        "repeat": checkpoint.piece(f"{name}-repeat", estimators.posterior_means, scenario, prior, first, seed, 1),
        "metropolis": checkpoint.piece(f"{name}-metropolis", estimators.by_metropolis, scenario, prior, first[0], seed),
    }


def run_simulation(checkpoint: Checkpoint, tables: Path, chosen: list[Scenario], replications: int, seed: int) -> None:
    study: dict[Scenario, Results] = {}
    checks: dict[tuple[Scenario, str], Results] = {}
    for scenario in tqdm(chosen, unit="scenario", disable=None):
        study[scenario] = run_scenario(checkpoint, scenario, replications, seed)
        if scenario.n < 1000 or scenario.model == "level":  # Metropolis takes too long for the others.
            checks |= {(scenario, prior): check_sampler(checkpoint, scenario, prior, seed) for prior in PRIORS}
    write_tables(study, checks, tables)


def write_tables(study: dict[Scenario, Results], checks: dict[tuple[Scenario, str], Results], tables: Path) -> None:
    by_scenario, counts = report.winner_tables(study)
    write_table(report.estimate_table(study), tables, "estimates", show=False)
    write_table(report.criterion_table(study), tables, "criteria", show=False)
    if checks:
        write_table(report.sampler_table(study, checks), tables, "samplers", show=False)
    write_table(by_scenario, tables, "winners", show=False)
    write_table(counts, tables, "wins")
    write_table(report.em_table(study), tables, "em_against_ml")
    write_table(report.filter_table(study), tables, "filters")


def run_velocity(checkpoint: Checkpoint, tables: Path, name: str, money: pd.Series, seed: int) -> None:
    data = pd.util.hash_pandas_object(money).sum()  # Another file of M2 must not get this one's results.
    results = {
        e: checkpoint.piece(f"velocity-{name}-{data:x}-{e}", velocity.analyse, e, money, seed) for e in ESTIMATORS
    }
    write_table(velocity.estimate_table(results), tables, f"velocity_{name}")
    write_table(velocity.forecast_table(results), tables, f"velocity_{name}_forecasts")


def main(arguments: Sequence[str] | None = None) -> None:
    parser = parser_for("pardo_ruiz", __doc__)
    models = ["velocity", *MODELS]
    parser.add_argument("--models", nargs="+", choices=models, default=models)
    parser.add_argument("--lengths", nargs="+", type=int, choices=HORIZONS, default=list(HORIZONS))
    parser.add_argument("--replications", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--m2", type=Path, help="FRED's monthly series M2SL as a CSV file, for the velocity of M2")
    options = parser.parse_args(arguments)
    if options.replications < 10:
        parser.error("--replications must be at least 10, to estimate the covariance of eight parameters")
    try:
        stocks = {"m1": jaxss.datasets.us_macro()["m1"]} | ({"m2": velocity.read_m2(options.m2)} if options.m2 else {})
    except (OSError, ValueError) as error:
        parser.error(f"--m2: {error}")
    jax.config.update("jax_enable_x64", True)
    checkpoint = Checkpoint(options.checkpoint, replications=options.replications, seed=options.seed)

    if "velocity" in options.models:
        for name, money in stocks.items():
            run_velocity(checkpoint, options.tables, name, money, options.seed)
    if chosen := [s for s in SCENARIOS if s.model in options.models and s.n in options.lengths]:
        run_simulation(checkpoint, options.tables, chosen, options.replications, options.seed)
    print(f"\nThe estimates and scores took {sum(checkpoint.seconds.values()) / 60:.1f} CPU-minutes.")


if __name__ == "__main__":
    main()
