"""Several CPU devices, and two real processes on loopback, give exactly what one device gives."""

import socket

import numpy as np
import pytest

import jaxss
from tests.estimate.batches import worker
from tests.oracle import condition
from tests.processes import python

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def alone():
    return worker.results(None)


def check(path, alone):
    with np.load(path) as file:
        found = dict(file)
    for name, expected in alone.items():
        np.testing.assert_array_equal(found[name], expected, err_msg=name, strict=True)
    return found


def test_one_device_is_right(alone):
    def dense(y, level_var, noise_var):
        return condition(jaxss.StateSpace(1.0, 1.0, level_var, noise_var), y).loglik

    assert alone["panel"][0] == pytest.approx(sum(dense(y, **worker.PARAMS) for y in worker.Y), rel=1e-11)
    np.testing.assert_allclose(
        alone["fits"][:, 2], [dense(y, *row[:2]) for y, row in zip(worker.Y, alone["fits"], strict=True)]
    )


def test_six_devices_on_two_axes(alone, tmp_path):
    with python(worker.__file__, tmp_path / "found.npz", 6) as process:
        assert process.wait(300) == 0
    found = check(tmp_path / "found.npz", alone)
    np.testing.assert_array_equal(found["in_context"], alone["panel"])
    np.testing.assert_array_equal(found["doubled"], 2 * worker.Y)


def test_two_processes_resume_what_one_began(alone, tmp_path):
    folders = [tmp_path / "first", tmp_path / "second"]  # As on two machines, of which each has lost other chunks.
    for folder, lost in zip(folders, [slice(1, 3), slice(2, 6)], strict=True):
        jaxss.fit_many(worker.MODEL, worker.Y.T, chunk_size=2, checkpoint=folder)
        for path in sorted(folder.iterdir())[lost]:
            path.unlink()
    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        port = free.getsockname()[1]
    commands = [(worker.__file__, tmp_path / f"{rank}.npz", 2, port, rank, folders[rank]) for rank in (0, 1)]
    with python(*commands[0]) as first, python(*commands[1]) as second:
        assert (first.wait(300), second.wait(60)) == (0, 0)
    for rank in 0, 1:
        assert "must make the same call" in str(check(tmp_path / f"{rank}.npz", alone)["refusal"])
        assert (folders[rank] / "chunk-000000002-000000005.npz").exists()
