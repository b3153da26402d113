"""Running the command in this process, in a folder of its own, with a cache that is not the user's."""

import dataclasses
import io
import shlex
import shutil
from importlib import resources

import pandas as pd
import pytest

from jaxss.cli.main import main


@dataclasses.dataclass
class Outcome:
    code: int
    raw: bytes
    err: str

    @property
    def out(self):
        return self.raw.decode()

    def table(self):
        assert self.code == 0, self.err
        return pd.read_csv(io.BytesIO(self.raw))

    def error(self):
        """The one line of a run that was refused."""
        lines = [line for line in self.err.splitlines() if line.startswith("jaxss: error: ")]
        assert self.code in (1, 2) and not self.raw and self.err.splitlines()[-1:] == lines, self
        return lines[0]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    """The working folder, which holds flow.csv, sales.csv, river.csv and economy.csv."""
    for name in ("HOME", "XDG_CACHE_HOME", "WIN_PD_OVERRIDE_LOCAL_APPDATA"):
        monkeypatch.setenv(name, str(tmp_path / "home"))
    monkeypatch.delenv("JAX_COMPILATION_CACHE_DIR", raising=False)
    (work := tmp_path / "work").mkdir()
    for ours, theirs in {
        "flow": "nile",
        "sales": "air-passengers",
        "river": "livermore-nh4",
        "economy": "us-macro",
    }.items():
        shutil.copyfile(str(resources.files("jaxss") / "datasets" / f"{theirs}.csv"), work / f"{ours}.csv")
    monkeypatch.chdir(work)
    return work


@pytest.fixture
def command(capsysbinary):
    def run(line):
        code = main(shlex.split(line))
        out, err = capsysbinary.readouterr()
        return Outcome(code, out, err.decode())

    return run
