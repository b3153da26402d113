"""Romero Martínez's comparison of X-11-ARIMA and the Kalman smoother on simulated quarterly series.

A run that was interrupted goes on where it stopped. docs/studies/romero_martinez.md describes the table.
"""

import itertools
from collections.abc import Sequence
from pathlib import Path

import jax
from tqdm import tqdm

from studies.romero_martinez import report
from studies.romero_martinez.simulation import CELLS, METHODS, decompose, simulate
from studies.running import Checkpoint, parser_for, write_table


def main(arguments: Sequence[str] | None = None) -> None:
    parser = parser_for("romero_martinez", __doc__)
    parser.add_argument("--replications", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--figure", type=Path, help="where to save a plot of the trend's recovery")
    options = parser.parse_args(arguments)
    if options.replications < 2:
        parser.error("--replications must be at least 2")
    jax.config.update("jax_enable_x64", True)
    checkpoint = Checkpoint(options.checkpoint, replications=options.replications, seed=options.seed)

    truths = {cell: simulate(cell, options.replications, options.seed) for cell in CELLS}
    results = {
        (method, cell): checkpoint.piece(f"{method}-{cell.v:.2f}-{cell.n}", decompose, method, truths[cell]["y"])
        for method, cell in tqdm(list(itertools.product(METHODS, CELLS)), disable=None)
    }
    table = report.figure_table(truths, results)
    write_table(table, options.tables, "figures", show=False)
    main_figures = table.loc[["trend_r2", "seasonal_fit", "relative_rss"], ["value", "published"]]
    print(main_figures.rename_axis(columns="source").stack().dropna().unstack(["v", "n"]).round(3).to_string())
    if options.figure:
        report.draw(table, options.figure)
    print(f"\nThe decompositions took {sum(checkpoint.seconds.values()) / 60:.1f} CPU-minutes.")


if __name__ == "__main__":
    main()
