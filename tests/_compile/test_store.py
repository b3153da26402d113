"""The store of programs saves time when it is sound, and costs only time when it is not."""

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxss._compile import programs, reports, store
from jaxss._support import cache_folder
from jaxss._support.algebra import symmetric
from tests.compiling import compilations

MATRIX = np.arange(4.0).reshape(2, 2)
posix = pytest.mark.skipif(os.name != "posix", reason="it needs the owners and modes of POSIX")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("JAXSS_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr(programs, "_loaded", type(programs._loaded)())
    return tmp_path / "cache" / "programs"


def compiles(matrix=MATRIX, function=symmetric):
    """Whether a new process would compile. The answer must be right either way."""
    programs._loaded.clear()
    with compilations() as names:
        np.testing.assert_array_equal(programs.run(function, matrix), (matrix + matrix.T) / 2)
    return bool(names)


def test_a_stored_program_is_not_compiled_again_and_no_setting_changes():
    before = dict(jax.config.values)
    assert compiles() and not compiles() and compiles(np.eye(3))
    assert jax.config.values == before


@pytest.mark.parametrize(
    "damage", [lambda b: b"", lambda b: b[:-9], lambda b: b[:99] + b"x" + b[100:], lambda b: b[::-1]]
)
def test_a_damaged_file_is_replaced(folder, damage):
    compiles()
    (path,) = folder.iterdir()
    path.write_bytes(damage(path.read_bytes()))
    assert compiles() and not compiles()


def test_another_programs_file_is_not_run(folder):
    compiles()
    (path,) = folder.iterdir()
    programs.run(cache_test_twin, MATRIX)
    path.write_bytes(next(other for other in folder.iterdir() if other != path).read_bytes())
    assert compiles()


def cache_test_twin(matrix):
    return matrix + 1


cache_test_twin.__module__ = "jaxss.elsewhere"


def test_another_installation_or_processor_does_not_share_it(monkeypatch):
    compiles()
    monkeypatch.setattr(store, "_processor", lambda: "another")
    monkeypatch.setattr(store, "_installation", store._installation.__wrapped__)
    assert compiles()


def test_a_users_code_is_never_stored(folder):
    assert compiles(function=lambda matrix: (matrix + matrix.T) / 2)
    assert not list(folder.iterdir())


@pytest.mark.parametrize("value", ["", "0", "off"])
def test_the_variable_turns_it_off(folder, monkeypatch, value):
    monkeypatch.setenv("JAXSS_CACHE_DIR", value)
    monkeypatch.chdir(folder.parents[1])
    assert compiles() and compiles() and not os.listdir()


def test_a_folder_that_cannot_be_made_or_written_is_done_without(folder):
    folder.parent.write_text("a file in the way")
    assert compiles() and compiles()
    folder.parent.unlink()
    compiles()
    (path,) = folder.iterdir()
    path.unlink()
    path.mkdir()
    assert compiles() and compiles()


@posix
def test_it_is_private_and_what_others_could_write_is_not_run(folder):
    compiles()
    (path,) = folder.iterdir()
    assert (folder.stat().st_mode & 0o777, path.stat().st_mode & 0o777) == (0o700, 0o600)
    path.chmod(0o666)
    assert compiles() and not compiles()
    folder.chmod(0o777)
    assert compiles() and compiles()


def test_the_programs_used_longest_ago_go_first(folder):
    folder.mkdir(parents=True)
    for age, name in enumerate(["a.program", "b.program", "c.program", "notes.txt", ".old.part"]):
        (folder / name).write_bytes(b"12345")
        os.utime(folder / name, (9000 - age, 9000 - age))
    cache_folder.prune(folder, "*.program", 10)
    assert sorted(os.listdir(folder)) == ["a.program", "b.program", "notes.txt"]


def test_readers_never_see_part_of_a_write():
    def use(number):
        store.write("one program", bytes([number]) * 100_000)
        return store.read("one program")

    with ThreadPoolExecutor(4) as pool:
        found = [content for content in pool.map(use, range(40)) if content is not None]
    assert found and all(content == content[:1] * 100_000 for content in found)


def test_only_so_many_programs_stay_in_memory(monkeypatch):
    monkeypatch.setattr(programs, "_MOST_IN_MEMORY", 2)
    for size in 1, 2, 3:
        programs.run(jnp.negative, np.ones(size))
    assert len(programs._loaded) == 2


def test_a_report_is_optimised_for_a_long_series_or_after_many_runs(monkeypatch):
    monkeypatch.setattr(reports, "run", lambda _function, effort: effort)
    efforts = [reports.run_for_report(test_a_users_code_is_never_stored, work=125_000) for _ in range(1000)]
    assert set(efforts[:100]) == {"brief"} and set(efforts[500:]) == {"full"}
    assert reports.run_for_report(print, work=5_000_000) == "full"


@pytest.mark.slow
def test_later_processes_run_what_was_stored_beside_jaxs_cache_and_with_lapack(folder, monkeypatch):
    """An executable from JAX's cache is broken when stored, and one that calls LAPACK crashes unless that is set up."""
    script = """
import numpy as np
from jaxss._compile.programs import run
from jaxss.models.scales import regress
print(run(regress, np.diag([1.0, 2.0]), np.array([3.0, 8.0])).round(9))
"""
    monkeypatch.setenv("JAX_COMPILATION_CACHE_DIR", str(folder.parents[1] / "jax"))
    monkeypatch.setenv("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")
    for clear in True, False, False:
        assert subprocess.check_output([sys.executable, "-c", script], text=True) == "[3. 4.]\n"
        (path,) = folder.iterdir()
        if clear:
            path.unlink()
