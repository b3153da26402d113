"""Compare jaxss with its peers, and rewrite the tables and the figure of docs/performance.md.

    pip install ".[bench]" && python benchmarks/suite

It takes about a quarter of an hour on two cores, which should be otherwise idle. With words, it runs only the cases
whose title holds one of them, and leaves the page alone unless --keep has the others. With --fred-md it runs the cases
of docs/several-series.md instead.
"""

import argparse
import dataclasses
import json
import os
from pathlib import Path

import report
from cases import SECTIONS, SEVERAL_SERIES
from contest import Side, measure


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("words", nargs="*")
    parser.add_argument("--keep", type=Path, help="a JSON file that keeps the latest measurement of each case")
    parser.add_argument("--fred-md", type=Path, help="a CSV file of FRED-MD's untransformed monthly series")
    arguments = parser.parse_args()
    sections = SEVERAL_SERIES if arguments.fred_md else SECTIONS
    os.environ["JAXSS_FRED_MD"] = str(arguments.fred_md)
    os.environ.update(JAX_ENABLE_COMPILATION_CACHE="false", JAXSS_CACHE_DIR="off")
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # On shared cores, its threads slow the peers down severalfold.
    kept = json.loads(arguments.keep.read_text()) if arguments.keep and arguments.keep.exists() else {}
    names = {case: f"{case.title} ({case.peer})" for cases in sections.values() for case in cases}
    for case, name in names.items():
        if not arguments.words or any(word in name for word in arguments.words):
            sides = measure(case)
            print(report.row(case, *sides), flush=True)
            kept[name] = list(map(dataclasses.astuple, sides))
            if arguments.keep:
                arguments.keep.write_text(json.dumps(kept))
    if set(names.values()) <= set(kept):
        found = {case: (case, *(Side(*side) for side in kept[name])) for case, name in names.items()}
        rows = {title: [found[case] for case in cases] for title, cases in sections.items()}
        report.write_tables("several-series.md", rows) if arguments.fred_md else report.write(rows)


if __name__ == "__main__":
    main()
