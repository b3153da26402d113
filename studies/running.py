"""What the studies share: their common options, going on after an interruption, and their tables."""

import argparse
import json
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

ROOT = Path(__file__).parent


def parser_for(study: str, description: str | None) -> argparse.ArgumentParser:
    """A parser with the options of every study, whose folder in ``studies/`` is named `study`."""
    parser = argparse.ArgumentParser(
        f"python -m studies.{study}", description=description, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    folder = ROOT / study
    parser.add_argument("--tables", type=Path, default=folder / "tables", help="the folder to write the tables to")
    parser.add_argument(
        "--checkpoint", type=Path, default=folder / "checkpoint", help="the folder that keeps the finished work"
    )
    return parser


class Checkpoint:
    """A folder of the finished pieces of a study, so that a run which was killed goes on where it stopped.

    Code is not compared, so delete the folder after changing a study or jaxss.

    Attributes:
        seconds: for each piece asked for so far, the CPU time that it took, in this run or an earlier one.
    """

    def __init__(self, folder: Path, **settings: Any) -> None:
        """`settings` are the options on which the pieces depend. Pieces made with other settings are refused."""
        self.folder, self.settings = Path(folder), json.dumps(settings, sort_keys=True)
        self.seconds: dict[str, float] = {}

    def piece(self, name: str, compute: Callable[..., Mapping[str, ArrayLike]], *arguments: Any) -> dict[str, Any]:
        """The named arrays that ``compute(*arguments)`` returns. They are read back if this piece was done before."""
        path = self.folder / f"{name}.npz"
        if not path.exists():
            began = time.process_time()
            arrays: dict[str, Any] = {key: np.asarray(value) for key, value in compute(*arguments).items()}
            self.folder.mkdir(parents=True, exist_ok=True)
            unfinished = self.folder / f"{name}.part"
            with unfinished.open("wb") as file:
                np.savez(file, **arrays, _settings=self.settings, _seconds=time.process_time() - began)
            unfinished.replace(path)
        with np.load(path) as saved:
            if (settings := str(saved["_settings"])) != self.settings:
                raise SystemExit(
                    f"{path} was made with the settings {settings}, and this run has {self.settings}. "
                    "Name another folder with --checkpoint, or delete this one."
                )
            self.seconds[name] = float(saved["_seconds"])
            return {key: saved[key] for key in saved if key not in ("_settings", "_seconds")}


def write_table(table: pd.DataFrame, folder: Path, name: str, *, show: bool = True) -> None:
    """Save `table` as ``name.csv``, to five significant digits, and print it. An index is kept if it has names."""
    folder.mkdir(parents=True, exist_ok=True)
    named = any(table.index.names)
    table.to_csv(folder / f"{name}.csv", index=named, float_format="%.5g", lineterminator="\n")
    text = table.to_string(index=named, float_format="{:.4g}".format) if show else f"{len(table)} rows"
    print(f"\n{folder / name}.csv\n{text}", flush=True)


def read_table(study: str, name: str, index: list[str] | None = None) -> pd.DataFrame:
    """One of the tables of a study's full run, with these columns as its `index`."""
    return pd.read_csv(ROOT / study / "tables" / f"{name}.csv", index_col=index)
