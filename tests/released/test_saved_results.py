"""Saved adjustments, regimes, panels and restricted fits keep loading, with the numbers that they had."""

import json

import pytest

import jaxss
from tests.released.make_fits import FOLDER, plain
from tests.released.make_results import RESULTS


@pytest.mark.parametrize("name", RESULTS)
def test_a_result_loads_whole_and_can_be_saved_again(name, tmp_path):
    result, expected = jaxss.load(FOLDER / f"{name}.fit"), json.loads((FOLDER / f"{name}.json").read_text())
    result.save(tmp_path / "again.fit")
    for each in result, jaxss.load(tmp_path / "again.fit"):
        assert plain(RESULTS[name][1](each)) == expected
