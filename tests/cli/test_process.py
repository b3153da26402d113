"""The command as a process: its help, its flags, its cache, Ctrl-C and a closed pipe."""

import os
import re
import shlex
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from jaxss.cli import arguments, cache

ROOT = Path(__file__).resolve().parents[2]
posix = pytest.mark.skipif(os.name != "posix", reason="it sends a signal or closes a pipe")


def start(*words, python=(), **options):
    environment = {name: value for name, value in os.environ.items() if not name.startswith(("JAX_", "TF_"))}
    environment |= {"PYTHONPATH": str(ROOT), "JAX_DISABLE_MOST_OPTIMIZATIONS": "1"}
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True} | options
    return subprocess.Popen([sys.executable, *python, "-m", "jaxss", *words], env=environment, **options)


def test_help_has_examples_and_imports_nothing_heavy():
    out, err = (process := start("forecast", "--help", python=["-X", "importtime"])).communicate()
    imported = {line.split("|")[-1].strip() for line in err.splitlines()}
    assert process.returncode == 0 and "jaxss forecast sales.csv --steps 12" in out
    assert "argparse" in imported and not {"jax", "numpy", "pandas", "scipy", "matplotlib"} & imported


@pytest.mark.parametrize("name", ["", "fit", "forecast", "adjust", "regimes"])
def test_the_examples_in_the_help_are_valid(command, name):
    examples = re.findall(r"^  jaxss (.*)", command(f"{name} --help").out, re.MULTILINE)
    assert examples and all(arguments.parse(shlex.split(line)).command.startswith(name) for line in examples)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("predict flow.csv", "invalid choice"),
        ("fit", "the file is missing"),
        ("fit --plot flow.csv", "put it before --plot"),
        ("forecast flow.csv --step 3", "has no flag --step (did you mean --steps?)"),
        ("forecast flow.csv --json", "--format json"),
        ("fit flow.csv --model level + noise", "put quotes around"),
        ("forecast flow.csv --steps 0", "--steps: expected a whole number from 1"),
        ("forecast flow.csv --level 95", "--level: expected a probability"),
        ("forecast flow.csv --level nan", "--level: expected a probability"),
        ("fit flow.csv --column a --all-columns", "not allowed with"),
        ("fit flow.csv --model hdp_hmm", "a model for jaxss regimes"),
        ("regimes flow.csv --model level", "regimes takes markov"),
        ("regimes flow.csv --regimes 2 --model markov", "not both"),
        ("adjust sales.csv --log --mode additive", "cannot go with"),
        ("adjust sales.csv --method x11 --regressor a", "need --method structural"),
        ("fit flow.csv --model level+poisson --log", "leave out --log"),
        ("adjust sales.csv --model level", "needs a seasonal term"),
    ],
)
def test_a_wrong_command_line_gives_one_line_and_code_2(command, line, cause):
    outcome = command(line)
    assert cause in outcome.error() and outcome.code == 2 and outcome.err.count("\n") == 1


def test_a_probability_may_be_typed_in_any_usual_way():
    assert {arguments.parse(["fit", "f", "--level", text]).level for text in ("0.8", "0,8", "80%")} == {0.8}


def test_the_cache_is_in_the_users_folder_unless_they_name_another(folder, monkeypatch):
    monkeypatch.delenv("JAXSS_CACHE_DIR")
    cache.enable(theirs := {"JAX_COMPILATION_CACHE_DIR": "mine", "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "2"})
    assert [*theirs.values()] == ["mine", "2", "-1"] and not (folder.parent / "home").exists()
    cache.enable(ours := {})
    assert [*ours.values()] == [str(cache.own_folder()), "0", "-1"]
    assert cache.own_folder().is_dir() and cache.own_folder().is_relative_to(folder.parent)
    monkeypatch.setenv("JAXSS_CACHE_DIR", str(folder / "moved"))
    assert cache.own_folder().parent == folder / "moved"
    monkeypatch.setenv("JAXSS_CACHE_DIR", "off")
    cache.enable(off := {})
    assert off == {}


def test_a_cache_folder_that_cannot_be_made_is_done_without(folder, monkeypatch):
    monkeypatch.delenv("JAXSS_CACHE_DIR")
    (folder.parent / "home").write_text("a file in the way")
    cache.enable(environment := {})
    assert environment == {}


def test_the_cache_drops_its_oldest_entries_and_its_damaged_ones(monkeypatch):
    monkeypatch.delenv("JAXSS_CACHE_DIR")
    cache.enable(environment := {})
    monkeypatch.setenv("JAX_COMPILATION_CACHE_DIR", environment["JAX_COMPILATION_CACHE_DIR"])
    for age, name in enumerate("abc"):
        (path := cache.own_folder() / f"jit_{name}-1-cache").write_bytes(b"12345")
        os.utime(path, (9000 - age, 9000 - age))
    cache.prune(cache.own_folder(), "*-cache", 10)
    assert cache.absorbs("Error reading persistent compilation cache entry for 'jit_a': cut short")
    assert cache.absorbs("Error writing persistent compilation cache entry for 'jit_b': read-only")
    assert not cache.absorbs("Not converged")
    assert [path.name for path in cache.own_folder().iterdir()] == ["jit_b-1-cache"]


@posix
def test_a_closed_pipe_is_left_in_silence():
    reading, writing = os.pipe()
    os.close(reading)
    process = start("--help", stdout=writing)
    os.close(writing)
    assert process.communicate()[1] == "" and process.returncode in (0, 141)


@posix
def test_ctrl_c_stops_at_once_and_leaves_nothing(folder):
    before = sorted(folder.iterdir())
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)  # A child would inherit an ignored signal.
    process = start("fit", "flow.csv", "--output", "a.csv")
    signal.signal(signal.SIGINT, handler)
    assert "fitting" in process.stderr.readline()
    process.send_signal(signal.SIGINT)
    assert process.communicate() == ("", "") and process.returncode == -signal.SIGINT
    assert sorted(folder.iterdir()) == before


@pytest.mark.slow
def test_a_second_run_compiles_nothing_and_mends_the_store_in_silence(folder, monkeypatch):
    monkeypatch.delenv("JAXSS_CACHE_DIR")

    def run():
        out, err = (process := start("forecast", "flow.csv", "--steps", "1", "--quiet")).communicate()
        assert (process.returncode, err) == (0, "")
        return out, {path: path.stat().st_ino for path in (folder.parent / "home").rglob("*.program")}

    first, entries = run()
    assert "1971-01-01,798.3" in first and len(entries) > 1
    assert run() == (first, entries)
    for path in entries:
        path.write_bytes(path.read_bytes()[:50])
    second, later = run()
    assert second == first and set(later) == set(entries) and max(path.stat().st_size for path in later) > 50
