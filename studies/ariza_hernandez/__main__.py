"""Ariza Hernández's (2010) four estimators for censored series: his simulation, and the ammonium series.

A run that was interrupted goes on where it stopped. docs/studies/ariza_hernandez.md describes the tables.
"""

import itertools
from collections.abc import Sequence

import jax
from tqdm import tqdm

from studies.ariza_hernandez import ammonium, simulation
from studies.running import Checkpoint, parser_for, write_table


def main(arguments: Sequence[str] | None = None) -> None:
    parser = parser_for("ariza_hernandez", __doc__)
    parser.add_argument("--replicates", type=int, default=500)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args(arguments)
    if options.replicates < 2:
        parser.error("--replicates must be at least 2")
    jax.config.update("jax_enable_x64", True)
    checkpoint = Checkpoint(options.checkpoint, replicates=options.replicates, seed=options.seed)

    fits = {
        estimator: checkpoint.piece(f"ammonium-{estimator}", ammonium.estimates, estimator, options.seed)
        for estimator in simulation.MONTE_CARLO
    }
    write_table(ammonium.estimate_table(fits), options.tables, "ammonium")
    write_table(ammonium.chain_table(fits["SEM"]["chain"]), options.tables, "ammonium_chain")

    cells = itertools.product(simulation.LENGTHS, simulation.LIMITS, simulation.ESTIMATORS)
    results = {}
    for cell in tqdm([(n, percent, name) for n, percent, name in cells if percent or name == "ML"], disable=None):
        name = "{}-{}-{}".format(*cell)
        results[cell] = checkpoint.piece(name, simulation.estimates, *cell, options.replicates, options.seed)
    write_table(simulation.bias_table(results), options.tables, "bias")
    print(f"\nThe estimates took {sum(checkpoint.seconds.values()) / 60:.1f} CPU-minutes.")


if __name__ == "__main__":
    main()
