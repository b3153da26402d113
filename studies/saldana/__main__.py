"""Saldaña Zepeda's (2017) simulations and applications of models with an unknown number of regimes.

A run that was interrupted goes on where it stopped. docs/studies/saldana.md describes the tables.
"""

import argparse
import itertools
import warnings
from collections.abc import Sequence
from pathlib import Path

import jax
import pandas as pd

from examples import regimes_peso
from studies.running import Checkpoint, parser_for, write_table
from studies.saldana import applications, designs, jumps, mixtures, spurious


def run_designs(checkpoint: Checkpoint, args: argparse.Namespace) -> None:
    rows = {}
    for name, sets in zip(args.designs, itertools.cycle(args.sets)):
        runs = [("thesis", designs.LENGTHS[name]), ("thesis", designs.SHORT), ("default", designs.SHORT)]
        for seed, (priors, lengths) in itertools.product(range(sets), runs):
            design, sweeps = designs.simulate(name, seed), sum(lengths)
            found = checkpoint.piece(f"{name}-{priors}-{sweeps}-{seed}", designs.analyse, design, priors, lengths, seed)
            rows[name, priors, sweeps, seed] = found | checkpoint.piece(f"{name}-oracle-{seed}", designs.oracle, design)
    scores = designs.table(rows)
    write_table(scores, args.tables, "designs_by_data_set", show=False)
    write_table(designs.medians(scores), args.tables, "designs")


def run_jumps(checkpoint: Checkpoint, args: argparse.Namespace) -> None:
    cases = itertools.product(jumps.LAYOUTS, jumps.COUNTS, range(args.seeds))
    rows = {case: checkpoint.piece("jumps-{}-{}-{}".format(*case), jumps.analyse, *case) for case in cases}
    write_table(jumps.table(rows), args.tables, "jumps")


def run_mixtures(checkpoint: Checkpoint, args: argparse.Namespace) -> None:
    results = {("normals", m): checkpoint.piece(f"normals-{m}", mixtures.normals, m) for m in ("escobar-west", "neal")}
    results["regressions", "blocked"] = checkpoint.piece("regressions", mixtures.regressions)
    results["Old Faithful", "neal"] = checkpoint.piece("old-faithful", mixtures.old_faithful)
    write_table(mixtures.table(results), args.tables, "mixtures")


def run_spurious(checkpoint: Checkpoint, args: argparse.Namespace) -> None:
    write_table(spurious.table(), args.tables, "spurious")


def _write_findings(findings: dict[str, dict], folder: Path, name: str) -> None:
    write_table(pd.DataFrame(findings).astype(float).rename_axis("quantity"), folder, name)


def run_peso(checkpoint: Checkpoint, args: argparse.Namespace) -> None:
    if args.peso is None:
        print("\nThe peso is left out, since its rates do not come with jaxss. Name their file with --peso.")
        return
    rate = regimes_peso.read(args.peso)
    name = f"peso-{pd.util.hash_pandas_object(rate).sum():x}"  # Another file must not get this one's results.
    _write_findings({"peso": checkpoint.piece(name, applications.peso, rate)}, args.tables, "peso")


def run_pollution(checkpoint: Checkpoint, args: argparse.Namespace) -> None:
    findings = {name: checkpoint.piece(name, applications.pollution, name) for name in applications.POLLUTION}
    _write_findings(findings, args.tables, "pollution")


def run_gdp(checkpoint: Checkpoint, args: argparse.Namespace) -> None:
    _write_findings({"US GDP": checkpoint.piece("gdp", applications.gdp)}, args.tables, "gdp")


PARTS = {
    "spurious": run_spurious,
    "mixtures": run_mixtures,
    "jumps": run_jumps,
    "peso": run_peso,
    "pollution": run_pollution,
    "gdp": run_gdp,
    "designs": run_designs,
}


def main(arguments: Sequence[str] | None = None) -> None:
    parser = parser_for("saldana", __doc__)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("--designs", nargs="+", choices=designs.LENGTHS, default=list(designs.LENGTHS))
    parser.add_argument("--sets", nargs="+", type=int, default=[5], help="data sets for all designs, or for each")
    parser.add_argument("--seeds", type=int, default=10, help="data sets for each kind of plain jumps")
    parser.add_argument("--peso", type=Path, help="a file of daily rates, as examples/regimes_peso.py describes")
    args = parser.parse_args(arguments)
    if min(*args.sets, args.seeds) < 1:
        parser.error("--sets and --seeds must be at least 1")
    if len(args.sets) not in (1, len(args.designs)):
        parser.error(f"--sets takes one number, or one for each of {', '.join(args.designs)}")
    if args.peso is not None and not args.peso.is_file():
        parser.error(f"--peso: there is no file {args.peso}")

    checkpoint = Checkpoint(args.checkpoint)
    with jax.enable_x64(True), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The chains have not been shown to agree")  # The tables say so.
        for part in args.parts:
            PARTS[part](checkpoint, args)
    print(f"\nThe samplers took {sum(checkpoint.seconds.values()) / 60:.0f} minutes of CPU time.")


if __name__ == "__main__":
    main()
