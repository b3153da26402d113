"""A checkpoint loses nothing, mends itself, and serves only the run that made it."""

import json

import numpy as np
import pytest

import jaxss
from jaxss.estimate.batches import program

ROWS = np.arange(20.0)


def square(row):
    return row**2, row > 3


@pytest.fixture
def computed(monkeypatch):
    """The chunks of more than one row. Single rows check that the function is still the same."""
    chunks, call = [], program.Program.__call__

    def noting(self, start, stop):
        chunks.extend([(start, stop)] * (stop - start > 1))
        return call(self, start, stop)

    monkeypatch.setattr(program.Program, "__call__", noting)
    return chunks


@pytest.fixture
def folder(tmp_path):
    jaxss.map_batch(square, ROWS, chunk_size=5, checkpoint=tmp_path / "new" / "run")
    return tmp_path / "new" / "run"


def resumed(folder, chunk_size=5):
    squares, flags = jaxss.map_batch(square, ROWS, chunk_size=chunk_size, threads=1, checkpoint=str(folder))
    np.testing.assert_array_equal(squares, ROWS**2)
    np.testing.assert_array_equal(flags, ROWS > 3, strict=True)


def test_only_what_is_lacking_is_computed_whatever_the_chunk_size(folder, computed):
    resumed(folder)
    assert computed == []
    for path in sorted(folder.iterdir())[1::2]:
        path.unlink()
    resumed(folder, 3)
    assert computed == [(5, 8), (8, 10), (15, 18), (18, 20)]
    resumed(folder, 7)
    assert len(computed) == 4


def flipped(content):
    at = content.index(np.float64(49).tobytes()) + 7
    return content[:at] + bytes([content[at] ^ 1]) + content[at + 1 :]


@pytest.mark.parametrize("damage", [lambda content: b"", lambda content: content[:-30], flipped])
def test_a_damaged_chunk_is_computed_again(folder, computed, damage):
    path = sorted(folder.iterdir())[1]
    path.write_bytes(damage(path.read_bytes()))
    (folder / f".{'a' * 32}.part").write_bytes(b"half a file")
    (folder / "notes.txt").write_text("mine")
    resumed(folder, 10)
    assert computed == [(5, 10)]
    assert len(list(folder.iterdir())) == 5 and (folder / "notes.txt").read_text() == "mine"


@pytest.mark.parametrize(
    ("function", "rows", "words"),
    [
        (square, ROWS + (ROWS == 7), "other data"),
        (square, ROWS[:15], "other data"),
        (lambda row: row**2, ROWS, "another model, function or options"),
        (lambda row: (row**3, row > 3), ROWS, "come out otherwise"),
    ],
)
def test_another_run_is_refused_and_changes_nothing(folder, function, rows, words):
    before = {path: path.read_bytes() for path in folder.iterdir()}
    with pytest.raises(ValueError, match=words):
        jaxss.map_batch(function, rows, checkpoint=folder)
    assert {path: path.read_bytes() for path in folder.iterdir()} == before


def test_files_are_plain_arrays_with_a_version(folder):
    path = min(folder.iterdir())
    with np.load(path, allow_pickle=False) as file:
        arrays = dict(file)
    about = json.loads(str(arrays["about"]))
    assert about["version"] == 1 and arrays["arr_0"].tolist() == [0, 1, 4, 9, 16]
    assert about["names"] == ["0", "1"] and arrays["rows"].tolist() == [0, 1, 2, 3, 4]
    np.savez(path, about=json.dumps(about | {"version": 2}))
    with pytest.raises(ValueError, match="newer jaxss"):
        resumed(folder)


def test_a_checkpoint_is_a_folder(folder):
    with pytest.raises(NotADirectoryError, match="is a file"):
        resumed(min(folder.iterdir()))
    with pytest.raises(TypeError, match="path of a folder"):
        jaxss.map_batch(square, ROWS, checkpoint=True)
