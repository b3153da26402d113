"""`map_batch` on one device: what it returns, and that the division of the work changes nothing."""

import threading
import tracemalloc

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxss
from jaxss.estimate.batches import devices, mapping, program, running
from tests.oracle import condition

ROWS = np.random.default_rng(0).normal(size=(37, 5))


def summarise(row):
    return {"total": jnp.sin(row).sum(), "positive": row > 0}


def test_a_grid_of_likelihoods_equals_the_dense_answer():
    model, y = jaxss.Level() + jaxss.Noise(), ROWS[:12, 0]
    grid = {"level_var": [0.1, 0.5, 2.0], "noise_var": np.array([1.0, 2.0, 0.3])}
    found = jaxss.map_batch(lambda params: model.loglik(params, y), grid)
    systems = [jaxss.StateSpace(1.0, 1.0, *pair) for pair in zip(*grid.values(), strict=True)]
    np.testing.assert_allclose(found, [condition(system, y).loglik for system in systems], rtol=1e-10)


@pytest.mark.parametrize("key", [jax.random.key(3), jax.random.PRNGKey(3), jax.random.key(3, impl="rbg")])
def test_replicates_use_their_own_keys(key):
    keys = jax.random.split(key, 5)
    found = jaxss.map_batch(lambda key, shift: shift + jax.random.bits(key, (), np.uint8), keys, np.arange(5))
    np.testing.assert_array_equal(found, [i + int(jax.random.bits(keys[i], (), np.uint8)) for i in range(5)])


@pytest.mark.parametrize(("chunk_size", "threads"), [(1, 1), (1, 4), (5, 2), (36, 3), (1000, None)])
def test_the_division_changes_nothing(chunk_size, threads):
    found, usual = (
        jaxss.map_batch(summarise, ROWS, chunk_size=chunk_size, threads=threads),
        jaxss.map_batch(summarise, ROWS),
    )
    np.testing.assert_array_equal(found["total"], usual["total"])
    np.testing.assert_allclose(found["total"], np.sin(ROWS).sum(1), rtol=1e-13)
    np.testing.assert_array_equal(found["positive"], ROWS > 0, strict=True)


def test_a_chunk_may_be_larger_than_a_block():
    wide = np.arange(7.0 * 2**15).reshape(7, -1)
    np.testing.assert_array_equal(jaxss.map_batch(jnp.max, wide, chunk_size=5), wide[:, -1])


def test_each_row_is_computed_once_and_the_function_traced_once():
    seen, traces = [], []

    def note(row):
        traces.append(1)
        jax.debug.callback(lambda value: seen.append(int(value)), row)
        return row

    for count, chunk_size in (11, 4), (3, None):
        seen.clear()
        jaxss.map_batch(note, np.arange(count), chunk_size=chunk_size)
        assert sorted(seen) == list(range(count))
    assert len(traces) == 2  # Once in each call.


def test_a_changed_outside_value_is_not_stale():
    def scaled(row):
        return factor * row + table

    table = np.zeros(2)
    for factor, table[1] in (1.0, 0.0), (2.0, 0.0), (2.0, 5.0):
        np.testing.assert_array_equal(jaxss.map_batch(scaled, np.ones(3)), [factor + table] * 3)
    first, again = (mapping._traced(scaled, [None], (np.ones(()),)) for _ in range(2))
    assert first == again and hash(first) == hash(again)  # So an unchanged function is not compiled again.


def test_every_core_works_at_once(monkeypatch):
    monkeypatch.setattr(devices, "core_count", lambda: 3)
    meeting, call = threading.Barrier(3, timeout=60), program.Program.__call__
    monkeypatch.setattr(program.Program, "__call__", lambda *args: (meeting.wait(), call(*args))[1])
    assert len(jaxss.map_batch(summarise, ROWS[:6], chunk_size=2)["total"]) == 6


@pytest.mark.parametrize("wide", [False, True])
def test_threads_follow_the_callers_precision(wide, monkeypatch):
    meeting, call = threading.Barrier(2, timeout=60), program.Program.__call__
    monkeypatch.setattr(program.Program, "__call__", lambda *args: (meeting.wait(), call(*args))[1])
    jax.config.update("jax_enable_x64", not wide)
    try:
        with jax.enable_x64(wide):
            found = jaxss.map_batch(lambda i: 1 + i * 1e-10, [1, 2], chunk_size=1, threads=2)
    finally:
        jax.config.update("jax_enable_x64", True)
    np.testing.assert_allclose(found, [1 + 1e-10, 1 + 2e-10] if wide else [1, 1], rtol=1e-15)
    assert found.dtype == (np.float64 if wide else np.float32)


@pytest.mark.parametrize(("matrices", "threads"), [(1, 2), (30, 1)])
def test_large_stacks_for_lapack_get_one_thread(matrices, threads, monkeypatch):
    used, on_threads = [], running._on_threads
    monkeypatch.setattr(running, "_on_threads", lambda *args: (used.append(args[2]), on_threads(*args[:2], 1)))
    found = jaxss.map_batch(jnp.linalg.cholesky, np.tile(4 * np.eye(36), (2, matrices, 1, 1)), threads=2)
    assert used == [threads] and (found == 2 * np.eye(36)).all()


def test_an_error_in_a_thread_stops_the_rest(monkeypatch):
    begun, call = [], program.Program.__call__

    def failing(self, start, stop):
        begun.append(start)
        if start == 1:
            raise MemoryError("no room")
        return call(self, start, stop)

    monkeypatch.setattr(program.Program, "__call__", failing)
    with pytest.raises(MemoryError, match="no room"):
        jaxss.map_batch(summarise, np.zeros((20_000, 5)), chunk_size=1, threads=2)
    assert len(begun) < 20_000


def test_the_form_for_accelerators_gives_the_same(monkeypatch):
    for module in devices, program:
        monkeypatch.setattr(module, "platform_of", lambda mesh: "gpu")
    np.testing.assert_allclose(jaxss.map_batch(summarise, ROWS, chunk_size=8)["total"], np.sin(ROWS).sum(1), rtol=1e-13)


def test_memory_does_not_grow_with_the_input():
    peaks = []
    for count in 100, 100, 4000:  # The first compiles. The last would take 130 MB at once.
        rows = np.broadcast_to(np.ones(4096), (count, 4096))
        tracemalloc.start()
        assert (jaxss.map_batch(jnp.sum, rows, threads=1) == 4096).all()
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < peaks[1] + 2**20


def test_progress(capsys):
    jaxss.map_batch(summarise, ROWS, progress=True)
    assert "37/37" in capsys.readouterr().err
    jaxss.map_batch(summarise, ROWS)
    assert capsys.readouterr().err == ""


@pytest.mark.parametrize(
    ("call", "error", "words"),
    [
        (lambda: jaxss.map_batch(jnp.add, ROWS, ROWS[1:]), ValueError, "first axes of one length"),
        (lambda: jaxss.map_batch(jnp.add, ROWS, 2.0), ValueError, "close over"),
        (lambda: jaxss.map_batch(jnp.sum, jax.random.key(0)), ValueError, "first axes"),
        (lambda: jaxss.map_batch(jnp.sum, ROWS[:0]), ValueError, "at least 1"),
        (lambda: jaxss.map_batch(jnp.sum), ValueError, "first axes"),
        (lambda: jaxss.map_batch(ROWS, ROWS), TypeError, "function must be"),
        (lambda: jaxss.map_batch(jnp.sum, ["a", "b"]), TypeError, "real numbers"),
        (lambda: jaxss.map_batch(lambda row: None, ROWS), TypeError, "returned none"),
        (lambda: jaxss.map_batch(jax.random.key, np.arange(2)), TypeError, "key_data"),
        (lambda: jaxss.map_batch(jnp.sum, ROWS, chunk_size=0), ValueError, "chunk_size must be at least 1"),
        (lambda: jaxss.map_batch(jnp.sum, ROWS, threads=1.5), TypeError, "threads must be an integer"),
        (lambda: jaxss.map_batch(jnp.sum, ROWS, mesh=2), TypeError, "mesh must be"),
        (lambda: jaxss.map_batch(jnp.sum, ROWS, threads=2, mesh=jax.make_mesh((1,), ("a",))), ValueError, "not both"),
        (lambda: jax.jit(lambda rows: jaxss.map_batch(jnp.sum, rows))(ROWS), TypeError, "use jax.vmap"),
    ],
)
def test_bad_calls(call, error, words):
    with pytest.raises(error, match=words):
        call()
