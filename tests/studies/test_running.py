"""What the studies share: checkpoints and tables."""

import numpy as np
import pandas as pd
import pytest

from studies import running


def squares(count):
    return {"square": np.arange(count) ** 2}


def killed(_count):
    raise KeyboardInterrupt


def test_a_run_goes_on_where_it_was_killed(tmp_path):
    first = running.Checkpoint(tmp_path, seed=0)
    first.piece("done-0.75", squares, 3)
    with pytest.raises(KeyboardInterrupt):
        first.piece("undone", killed, 4)
    (tmp_path / "undone.part").write_bytes(b"half a file")
    second = running.Checkpoint(tmp_path, seed=0)
    assert second.piece("done-0.75", killed, 3)["square"].tolist() == [0, 1, 4]
    assert list(second.piece("undone", squares, 4)) == ["square"]
    assert second.seconds["done-0.75"] == first.seconds["done-0.75"]


def test_the_pieces_of_other_settings_are_refused(tmp_path):
    running.Checkpoint(tmp_path, seed=0).piece("piece", squares, 3)
    with pytest.raises(SystemExit, match=r'"seed": 0.*"seed": 1.*--checkpoint'):
        running.Checkpoint(tmp_path, seed=1).piece("piece", squares, 3)


def test_a_table_is_read_as_it_was_written(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(running, "ROOT", tmp_path)
    table = pd.DataFrame({"bias": [1 / 3, 2e-9]}, pd.Index([100, 500], name="n"))
    running.write_table(table, running.parser_for("toy", "").parse_args([]).tables, "bias")
    pd.testing.assert_frame_equal(running.read_table("toy", "bias", ["n"]), table, rtol=1e-4, atol=0)
    assert "0.3333" in capsys.readouterr().out
